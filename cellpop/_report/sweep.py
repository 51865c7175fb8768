"""The page's view of a sweep, point by point."""

from typing import Any

import numpy as np

from cellpop._methods import IBM, METHODS, PARTICLES
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._report.findings import Findings

_MOST_STEPPED, _NODES = 30, 250
_COLOURS = ("#d1383a", "#2c7bb6", "#2e9e5b", "#9467bd", "#c98a1b")


def sweep(findings: Findings) -> dict[str, Any] | None:
    """Return the template's data for a sweep, or None if the study has a single point.

    It has up to about 30 points to step through.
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
    return {"points": points, "count": len(results.points), "first": stepped.index(findings.worst)}


def _sketch(results: Results, point: int) -> dict[str, Any] | None:
    """Return a point's last densities along x, as polylines in a unit square; None if it has none.

    Other axes are averaged.
    """
    end = results.summary["last_saved_time"].to_numpy()[point]
    names = results.populations[: len(_COLOURS)]
    density = results.profile("density", point, time=end, method=results.compared, population=names)
    if not density.size or not results.axes:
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
    label = f"{'mean ' if len(results.spec.axes) > 1 else ''}density at t = {end:g}"
    return {
        "lines": lines,
        "across": {"name": results.axes[0], "low": f"{x[0]:g}", "high": f"{x[-1]:g}"},
        "up": {"name": label, "low": "0", "high": f"{top:.3g}"},
    }
