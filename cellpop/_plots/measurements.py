"""Figures of what was measured: fronts, speeds, numbers of cells, discrepancies and interfaces.

Each public function returns its figure, or None for a study to which that does not apply.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cellpop._columns import CAUSES, PARTICLE
from cellpop._methods import METHODS, PARTICLES
from cellpop._model.terms import exchange_cells
from cellpop._plots import style
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import pretty
from cellpop._plots.trends import Panel, Series, by_method, draw_trends, spans_decades

_MOST_POPULATIONS, _MOST_MEASURES = 6, 12
_COLOURS = dict(
    zip(("l1", *CAUSES, "ibm_to_mean_field"), [style.INK, *style.DISTINCT], strict=True)
)
_SPEED = ("speed", "speed_low", "speed_high", "settled")


def _is_sweep(results: Results) -> bool:
    return bool(results.shown_parameters)


def _at_end_or_over_time(results: Results, data: xr.Dataset) -> xr.Dataset:
    """Return the data at each point's last time for a sweep, and otherwise at all times."""
    return results.at_end(data) if _is_sweep(results) else data


def _when(results: Results) -> str:
    """Return a title's ending that names the last time for a sweep, and otherwise ""."""
    ends = np.unique(results.summary["last_saved_time"])
    last = style.time_label(results, ends[0]) if len(ends) == 1 else "the last time"
    return f" at {last}" if _is_sweep(results) else ""


def _name_of_worst(results: Results) -> str:
    """Return "the worst population", after its name if that is the same at every point."""
    names = set(results.worst["population"].to_numpy().tolist())
    whose = f"{pretty(names.pop())}, " if len(names) == 1 else ""
    return f"{whose}the worst population"


def _per_population(results: Results, data: xr.Dataset, label: str, *names: str) -> list[Panel]:
    """Return a panel for each population shown, with a series for each method.

    `names` are the variable, then those of its interval and filled markers, as `by_method` takes.
    `label` names the vertical axis. The list is empty if `data` lacks the variable.
    """
    if names[0] not in data:
        return []
    data = data[[name for name in names if name in data]]
    several = len(results.populations) > 1
    return [
        Panel(
            style.axis_label(
                label + (f", {pretty(population)}" if several else ""), data[names[0]]
            ),
            by_method(results, data.sel(population=population), *names),
        )
        for population in results.shown_populations(_MOST_POPULATIONS)
    ]


def fronts(results: Results) -> Figure | None:
    """Draw each population's mean front position against time."""
    names = ("mean_position", "position_low", "position_high")
    panels = _per_population(results, results.summary, "front position", *names)
    return draw_trends(results, "Position of the front", panels)


def roughness(results: Results) -> Figure | None:
    """Draw the roughness of each population's front against time."""
    panels = _per_population(results, results.summary, "roughness", "mean_roughness")
    return draw_trends(results, "Roughness of the front", panels)


def gap(results: Results) -> Figure | None:
    """Draw the size of the gap that is still open against time."""
    panels = _per_population(results, results.summary, "size of the gap", "mean_gap")
    return draw_trends(results, "Closing of the gap", panels)


def cells(results: Results) -> Figure | None:
    """Draw each population's mean number of cells against time."""
    names = ("mean_cells", "cells_low", "cells_high")
    panels = _per_population(results, results.numbers, "number of cells", *names)
    # Under a treatment the mean falls far below one cell, and may grow back from there.
    least = 1e-6 if results.spec.events else 1
    for panel in panels:
        counts = np.concatenate([[], *(series.arrays[0][series.known] for series in panel.series)])
        if counts.size and counts.max() > 300 * counts.min() >= 300 * least:
            panel.logarithmic, panel.limits = True, (counts.min() / 2, None)
        else:
            panel.limits = (0, None)
    return draw_trends(results, "Number of cells", panels)


def measures(results: Results) -> Figure | None:
    """Draw the study's own measures against time."""
    if "measure" not in results.summary.dims:
        return None
    names = ["value", "value_low", "value_high"]
    panels = [
        Panel(
            style.literal(pretty(name)),
            by_method(results, data, *names),
            spans_decades(data[names[0]]),
        )
        for name in results.summary["measure"].to_numpy()[:_MOST_MEASURES]
        for data in [results.summary[names].sel(measure=name)]
    ]
    return draw_trends(results, "The study's own measures", panels)


def extinction(results: Results) -> Figure | None:
    """Draw the share of extinct realisations over time and, for a sweep, at the end."""
    names = [n for n in ("extinct_share", "extinct_low", "extinct_high") if n in results.numbers]
    data, panels = results.numbers[names], []
    shown = results.shown_populations(len(results.populations) + 1)
    random = [method.label for method in METHODS.values() if method.random]
    for population in dict.fromkeys((["total"] if len(results.populations) > 1 else []) + shown):
        of_population = data.sel(population=population)
        if not (of_population["extinct_share"].to_numpy() > 0).any():
            continue
        whose = f", {pretty(population)}" if len(results.populations) > 1 else ""
        views = [(of_population, "")] + (
            [(results.at_end(of_population), _when(results))] if _is_sweep(results) else []
        )
        for view, when in views:
            # Only whole cells die out by chance.
            series = [curve for curve in by_method(results, view, *names) if curve.name in random]
            if not when and not any((curve.arrays[0] > 0).any() for curve in series):
                break
            colour = {"colour": style.GREY} if when else {}
            series = [replace(curve, broad=False, **colour) for curve in series]  # type: ignore[arg-type]
            label = style.literal(f"share extinct{when}{whose}")
            panels.append(Panel(label, series, limits=(-0.02, 1.02)))
    return draw_trends(results, "Chance of extinction", panels[:_MOST_POPULATIONS])


def speeds(results: Results) -> Figure | None:
    """Draw each population's front speed over a sweep, and its distance from any theory."""
    if not _is_sweep(results):
        return None
    data = results.summary[list(_SPEED)]
    theory = data["speed"].isel(method=-1, drop=True)
    relative = data.assign({k: 100 * (data[k] / theory.where(theory != 0) - 1) for k in _SPEED[:3]})
    distances = _per_population(results, relative, "distance from theory", *_SPEED)
    panels = []
    for speed, distance, name in zip(
        _per_population(results, data, "front speed", *_SPEED),
        distances,
        results.shown_populations(_MOST_POPULATIONS),
        strict=False,
    ):
        whose = f", {pretty(name)}" if len(results.populations) > 1 else ""
        label = style.literal(f"distance from theory{whose} (%)")
        simulated = [series for series in distance.series if series.name != style.NAMES["theory"]]
        panels += [speed, Panel(label, simulated, zero_line=True)]
    return draw_trends(results, "Speed of the front", panels, paired=True)


def discrepancy(results: Results) -> Figure | None:
    """Draw the discrepancy and the front's lag: over time, or over a sweep at the last time."""
    names = ["l1", "l1_low", "l1_high", "l2", "front_lag"]
    worst, total = (
        _at_end_or_over_time(results, data)
        for data in (results.worst[names], results.summary[names].sel(population="total"))
    )
    several = len(results.populations) > 1
    colour, whose = style.METHOD_COLOURS["ibm"], f", {_name_of_worst(results)}" if several else ""
    norms = [
        Series(f"L1{whose}", worst["l1"], colour, low=worst["l1_low"], high=worst["l1_high"]),
        Series(f"L2{whose}", worst["l2"], "0.45", "--", "s"),
    ]
    if several:
        norms.append(Series("L1, total density", total["l1"], style.INK, "-.", "D"))
    lag = Series("PDE front − IBM front", total["front_lag"], style.METHOD_COLOURS["pde"], ":", "^")
    lags, who = [lag], "the IBM's mean and the PDE"
    if results.has("particle_l1"):
        particles = results.summary[[PARTICLE + name for name in names]]
        particles = _at_end_or_over_time(
            results, particles.rename({PARTICLE + name: name for name in names})
        )
        last = results.final["particle_l1"].sel(population=results.populations).fillna(-1)
        widest = particles.isel(population=last.argmax("population").drop_vars("time"))
        look = PARTICLES.colour, PARTICLES.dashes, PARTICLES.marker
        whose, band = (
            ", the worst population" if several else "",
            (widest["l1_low"], widest["l1_high"]),
        )
        norms.append(Series(f"particles: L1{whose}", widest["l1"], *look, *band))
        behind = particles["front_lag"].sel(population="total")
        lags.append(Series("PDE front − particles' front", behind, *look))
        norms, lags = ([series for series in some if series.known.any()] for some in (norms, lags))
        who = "the cells' mean and the PDE"
    return draw_trends(
        results,
        f"Discrepancy between {who}{_when(results)}",
        [
            Panel("relative discrepancy", norms, limits=(0, None)),
            Panel(style.axis_label("front lag", total["front_lag"]), lags),
        ],
    )


def _parts(data: xr.Dataset, names: tuple[str, ...]) -> list[Series]:
    """Return a series for each named part of the discrepancy that is above rounding error.

    `names` must be seven variables, whose order gives each its dashes and marker.
    """
    labels = {"l1": "IBM mean to PDE", "ibm_to_mean_field": "IBM mean to mean field"}
    dashes = ["-", ":", "-.", "--", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2))]
    series = []
    for name, dash, marker in zip(names, dashes, "os^vDPX", strict=True):
        if name in data and (shown := data[name].to_numpy() > 1e-14).any():
            values = data[name].copy(data=np.where(shown, data[name], np.nan))
            series.append(
                Series(labels.get(name, pretty(name)), values, _COLOURS[name], dash, marker)
            )
    return series


def split(results: Results) -> Figure | None:
    """Draw the parts of the worst population's discrepancy, over time or over a sweep."""
    worst = _at_end_or_over_time(
        results, results.worst[[k for k in _COLOURS if k in results.worst]]
    )
    # One realisation cannot tell noise from bias, so the two are shown together.
    random = "stochastic_bias" if results.has("sampling_noise") else "ibm_to_mean_field"
    series = _parts(worst, ("l1", CAUSES[0], random, *CAUSES[2:]))
    whose = f" in {_name_of_worst(results)}" if len(results.populations) > 1 else ""
    return draw_trends(
        results,
        f"Causes of the discrepancy{_when(results)}{whose}",
        [Panel("relative L1 discrepancy", series, logarithmic=True)],
    )


def convergence(results: Results) -> Figure | None:
    """Draw the parts of the discrepancy against the swept parameter, with fitted power laws."""
    if not results.has("fitted_order"):
        return None
    total, x = results.final.sel(population="total"), np.sort(results.values(results.swept[0]))
    series = _parts(total, ("l1", CAUSES[0], "ibm_to_mean_field", *CAUSES[2:]))
    fits = [results.summary.sel(quantity=part.values.name) for part in series]
    for curve, fit in zip(series, fits, strict=True):
        if np.isfinite(order := fit["fitted_order"].item()):
            curve.name += f",\norder {order:.2f}".replace("-", "−")
        curve.dashes = ""
    figure = draw_trends(
        results,
        f"Orders of convergence{_when(results)}",
        [Panel("relative L1 discrepancy", series, logarithmic=True)],
    )
    for curve, fit in zip(series, fits, strict=True):
        assert figure
        y = fit["order_prefactor"].item() * x ** fit["fitted_order"].item()
        figure.axes[0].plot(x, y, color=curve.colour, linewidth=0.8)
    return figure


def interfaces(results: Results) -> Figure | None:
    """Draw the segregation, overtaking and pressure kink of the first growing population."""
    if len(results.populations) < 2 or exchange_cells(results.spec.populations):
        return None
    name = (results.growing or results.populations)[0]
    data = results.summary[["segregation", "overtaken", "kink", "kink_theory"]]
    data = _at_end_or_over_time(results, data).sel(population=name)
    pushed = results.uses_pressure(evenly_spaced(results.points, 9))
    kinks = by_method(results, data, "kink") if pushed else []
    theorem = data["kink_theory"].sel({"method": results.methods[0]})
    if kinks and theorem.notnull().any():
        kinks.append(
            Series("theory", theorem, style.METHOD_COLOURS["theory"], style.DASHES["theory"], "")
        )
    return draw_trends(
        results,
        f"Interface between {pretty(name)} and the other populations{_when(results)}",
        [
            Panel("segregation index", by_method(results, data, "segregation")),
            Panel("share of others overtaken", by_method(results, data, "overtaken")),
            Panel(style.axis_label("pressure kink", data["kink"]), kinks),
        ],
    )


def misfit(results: Results) -> Figure | None:
    """Draw each method's root mean square misfit to the observations over a sweep."""
    if not (_is_sweep(results) and results.has("rmse")):
        return None
    label = style.axis_label("root mean square misfit", results.summary["rmse"])
    panel = Panel(label, by_method(results, results.summary, "rmse"))
    return draw_trends(results, "Distance from the observations", [panel])
