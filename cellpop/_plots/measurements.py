"""Figures of fronts, speeds, discrepancies and interfaces; None where one does not apply."""

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure

from cellpop._columns import CAUSES
from cellpop._plots import style
from cellpop._plots.results import Results
from cellpop._plots.trends import Panel, Series, against_parameters, against_time, by_method

_MOST_POPULATIONS = 6
_COLOURS = dict(
    zip(
        ("l1", *CAUSES, "ibm_to_mean_field"),
        ["0.15", *sns.color_palette("colorblind", 7)],
        strict=True,
    )
)


def _varied(results: Results) -> bool:
    return len(results.points) > 1


def _trend(results: Results, rows: list[Panel]) -> Figure | None:
    rows = [row for row in rows if any(one.values.notnull().any() for one in row[1])]
    if not rows:
        return None
    return (against_time if "time" in rows[0][1][0].values.dims else against_parameters)(
        results, rows
    )


def _at_end_or_over_time(results: Results, data: xr.Dataset) -> xr.Dataset:
    return results.at_end(data) if _varied(results) else data


def _name_of_worst(results: Results) -> str:
    names = set(results.worst["population"].to_numpy().tolist())
    return f"{names.pop()}, the worst population" if len(names) == 1 else "the worst population"


def _per_population(results: Results, words: str, name: str, *extras: str) -> list[Panel]:
    return [
        (
            style.axis_label(f"{words}, {population}", results.summary[name]),
            by_method(results, results.summary.sel(population=population), name, *extras),
        )
        for population in results.populations[:_MOST_POPULATIONS]
    ]


def fronts(results: Results) -> Figure | None:
    return _trend(
        results,
        _per_population(
            results, "front position", "mean_position", "position_low", "position_high"
        ),
    )


def roughness(results: Results) -> Figure | None:
    return _trend(results, _per_population(results, "roughness", "mean_roughness"))


def gap(results: Results) -> Figure | None:
    return _trend(results, _per_population(results, "size of the gap", "mean_gap"))


def speeds(results: Results) -> Figure | None:
    if not _varied(results):
        return None
    return _trend(
        results,
        _per_population(results, "front speed", "speed", "speed_low", "speed_high", "settled"),
    )


def discrepancy(results: Results) -> Figure | None:
    worst, total = (
        _at_end_or_over_time(results, data)
        for data in (results.worst, results.summary.sel(population="total"))
    )
    several = len(results.populations) > 1
    colour, whose = style.METHOD_COLOURS["ibm"], f", {_name_of_worst(results)}" * several
    norms = [
        Series(f"L1{whose}", worst["l1"], colour, low=worst["l1_low"], high=worst["l1_high"]),
        Series(f"L2{whose}", worst["l2"], "0.45", "--", "s"),
    ]
    if several:
        norms.append(Series("L1, total density", total["l1"], "0.15", "-.", "D"))
    lag = [
        Series("PDE front − IBM front", total["front_lag"], style.METHOD_COLOURS["pde"], ":", "^")
    ]
    figure = _trend(
        results,
        [
            ("relative distance, IBM mean to PDE", norms),
            (style.axis_label("front lag", total["front_lag"]), lag),
        ],
    )
    if figure:
        figure.axes[0].set_ylim(bottom=0)
    return figure


def _parts(data: xr.Dataset, names: tuple[str, ...]) -> list[Series]:
    words = {"l1": "IBM mean to PDE", "ibm_to_mean_field": "IBM mean to mean field"}
    dashes = ["-", ":", "-.", "--", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2))]
    return [
        Series(
            words.get(name, name.replace("_", " ")),
            data[name].where(data[name] > 1e-14),
            _COLOURS[name],
            dash,
            marker,
        )
        for name, dash, marker in zip(names, dashes, "os^vDPX", strict=True)
        if (data[name] > 1e-14).any()
    ]


def split(results: Results) -> Figure | None:
    worst = _at_end_or_over_time(results, results.worst)
    # One realisation cannot tell noise from bias, so the two are shown together.
    random = "stochastic_bias" if results.has("sampling_noise") else "ibm_to_mean_field"
    figure = _trend(
        results, [("relative L1 distance", _parts(worst, ("l1", CAUSES[0], random, *CAUSES[2:])))]
    )
    for ax in figure.axes if figure else ():
        ax.set_yscale("log")
        if len(results.populations) > 1:
            ax.set_title(style.literal(_name_of_worst(results)))
    return figure


def convergence(results: Results) -> Figure | None:
    if not results.has("fitted_order"):
        return None
    total, x = (
        results.final.sel(population="total"),
        np.sort(results.values(results.swept[0])),
    )
    series = _parts(total, ("l1", CAUSES[0], "ibm_to_mean_field", *CAUSES[2:]))
    fits = [results.summary.sel(quantity=one.values.name) for one in series]
    for one, fit in zip(series, fits, strict=True):
        one.name += f", order {fit['fitted_order'].item():.2f}"
        one.dashes = ""
    figure = against_parameters(results, [("relative L1 distance", series)])
    for one, fit in zip(series, fits, strict=True):
        figure.axes[0].plot(
            x,
            fit["order_prefactor"].item() * x ** fit["fitted_order"].item(),
            color=one.colour,
            linewidth=0.9,
        )
    figure.axes[0].set_yscale("log")
    return figure


def interfaces(results: Results) -> Figure | None:
    if len(results.populations) < 2:
        return None
    name = (results.growing or results.populations)[0]
    data = _at_end_or_over_time(results, results.summary).sel(population=name)
    kinks = by_method(results, data, "kink")
    theorem = data["kink_theory"].sel({"method": results.methods[0]})
    if kinks and theorem.notnull().any():
        kinks.append(
            Series("theory", theorem, style.METHOD_COLOURS["theory"], style.DASHES["theory"], "")
        )
    return _trend(
        results,
        [
            ("segregation index", by_method(results, data, "segregation")),
            (
                style.literal(f"share of other cells overtaken by {name}"),
                by_method(results, data, "overtaken"),
            ),
            (style.axis_label("pressure kink", data["kink"]), kinks),
        ],
    )


def misfit(results: Results) -> Figure | None:
    if not (_varied(results) and results.has("rmse")):
        return None
    return _trend(
        results,
        [
            (
                style.axis_label("root mean square misfit", results.summary["rmse"]),
                by_method(results, results.summary, "rmse"),
            )
        ],
    )
