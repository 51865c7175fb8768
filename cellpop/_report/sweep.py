"""The page's view of a sweep: where the discrepancy is within the tolerance, and each point."""

from itertools import combinations, islice
from typing import Any

import numpy as np

from cellpop._formatting import percent
from cellpop._methods import IBM, METHODS, PARTICLES
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import pretty
from cellpop._report.findings import Findings

_MOST_STEPPED, _MOST_ACROSS, _MOST_DOTS, _MOST_PAIRS = 30, 30, 3000, 3
_NODES = 250
_COLOURS = ("#d1383a", "#2c7bb6", "#2e9e5b", "#9467bd", "#c98a1b")


def sweep(findings: Findings) -> dict[str, Any] | None:
    """Return the template's data for a sweep, or None if the study has a single point.

    It has a grid or scatter plots of the answers, and up to about 30 points to step through.
    """
    results = findings.results
    if len(results.points) == 1:
        return None
    stepped = evenly_spaced(results.points, _MOST_STEPPED)
    if findings.worst not in stepped:
        stepped = [point for point in results.points if point in {*stepped, findings.worst}]
    points = [
        {
            "number": int(point),
            "at": findings.at(point),
            "sentences": findings.of_point(point),
            "sketch": _sketch(results, point),
        }
        for point in stepped
    ]
    grid = _grid(findings, set(stepped)) if findings.compared else None
    return {
        "points": points,
        "count": len(results.points),
        "first": stepped.index(findings.worst),
        "grid": grid,
        "scatters": _scatters(findings) if findings.compared and not grid else [],
    }


def _grid(findings: Findings, stepped: set[int]) -> dict[str, Any] | None:
    """Return a table of discrepancies over one parameter or a full grid of two; else None.

    It is also None with over 30 values of a parameter. `stepped` are the points that have views of
    their own on the page, to which their entries link.
    """
    results = findings.results
    levels = [np.unique(results.values(name)) for name in results.swept]
    shape = [len(values) for values in levels]
    if len(shape) > 2 or np.prod(shape) != len(results.points) or max(shape) > _MOST_ACROSS:
        return None
    entries: list[dict[str, Any]] = [
        {
            "number": int(point) if point in stepped else None,
            "answer": str(findings.answers[point]),
            "discrepancy": percent(findings.discrepancies[point]),
        }
        for point in results.points
    ]
    across = shape[-1]
    first, last = results.swept[0], results.swept[-1]
    heads = [f"{pretty(first)} = {results.format_value(first, value)}" for value in levels[0]]
    heads = heads if shape[1:] else ["discrepancy"]
    rows = [(head, entries[i * across : (i + 1) * across]) for i, head in enumerate(heads)]
    if len(shape) == 1 and len(results.populations) > 1:
        totals = [
            {"number": None, "answer": "", "discrepancy": findings.total_discrepancy(p)}
            for p in results.points
        ]
        rows.append(("in total density", totals))
    return {
        "name": pretty(last),
        "columns": [results.format_value(last, value) for value in levels[-1]],
        "rows": rows,
    }


def _axis(name: str, values: np.ndarray) -> tuple[dict[str, str], np.ndarray]:
    """Return a scatter plot's axis labels, and each value's place on the axis from 0 to 1."""
    low, high = values.min(), values.max()
    logarithmic = low > 0 and np.median(values) < 0.3 * high
    scaled = np.log(values) if logarithmic else values
    labels = {
        "name": pretty(name) + (" (log scale)" if logarithmic else ""),
        "low": f"{low:.3g}",
        "high": f"{high:.3g}",
    }
    return labels, (scaled - scaled.min()) / (np.ptp(scaled) or 1)


def _scatters(findings: Findings) -> list[dict[str, Any]]:
    """Return scatter plots of the answers over pairs of parameters.

    With only one parameter, the discrepancy is plotted against it.
    """
    results = findings.results
    axes = [_axis(name, results.values(name)) for name in results.swept]
    for name, (labels, _) in zip(results.swept, axes, strict=True):
        if name in results.words:
            labels |= {end: results.format_value(name, int(labels[end])) for end in ("low", "high")}
    if len(axes) == 1:
        axes.append(_axis("discrepancy", np.nan_to_num(findings.discrepancies)))
    shown = np.random.default_rng(0).permutation(len(results.points))[:_MOST_DOTS]
    return [
        {
            "across": across,
            "up": up,
            "dots": [(round(x[i], 3), round(y[i], 3), str(findings.answers[i])) for i in shown],
        }
        for (across, x), (up, y) in islice(combinations(axes, 2), _MOST_PAIRS)
    ]


def _sketch(results: Results, point: int) -> dict[str, Any] | None:
    """Return a point's last densities along x, as polylines in a unit square; None if it has none.

    Other axes are averaged.
    """
    end = results.summary["last_saved_time"].to_numpy()[point]
    names = results.populations[: len(_COLOURS)]
    density = results.profile("density", point, time=end, method=results.compared, population=names)
    if not density.size or results.spec.well_mixed:
        return None
    x, values = density[results.axes[0]].to_numpy(), density.mean(results.axes[1:]).to_numpy()
    top, nodes = np.nanmax(values) or 1.0, evenly_spaced(range(len(x)), _NODES)
    across = (x[nodes] - x[0]) / (x[-1] - x[0])
    lines = [
        {
            "label": f"{name}, {METHODS[method].label}",
            "colour": colour,
            "kind": {IBM.name: "thick", PARTICLES.name: "dotted"}.get(method, "dashed"),
            "nodes": " ".join(
                f"{a:.3f},{b:.3f}" for a, b in zip(across, row[nodes] / top, strict=True)
            ),
        }
        for method, rows in zip(results.compared, values, strict=True)
        for name, colour, row in zip(names, _COLOURS, rows, strict=False)
        if np.isfinite(row).all()
    ]
    label = f"{'mean ' if len(results.axes) > 1 else ''}density at t = {end:g}"
    return {
        "lines": lines,
        "across": {"name": results.axes[0], "low": f"{x[0]:g}", "high": f"{x[-1]:g}"},
        "up": {"name": label, "low": "0", "high": f"{top:.3g}"},
    }
