"""The report's sentences on particles, on the growth of a mode, and on fits."""

from collections.abc import Callable, Iterator

import numpy as np

from cellpop._config.schema import CONDITION
from cellpop._formatting import particle_noise, percent
from cellpop._methods import METHODS
from cellpop._plots.plot_data import Results
from cellpop._plots.symbols import pretty
from cellpop._study.fit_setup import groups_of
from cellpop._text import plain_name

_MOST_FITS = 6
_ALIKE = 2  # a difference in AIC within which the data support both laws (Burnham and Anderson)


def of_particles(results: Results, points: list[int], at: Callable[[int], str]) -> Iterator[str]:
    """Yield a sentence on the particles' largest last-time discrepancy among these points.

    `at` gives a point's parameters as text. Nothing is yielded if the study has no particles.
    """
    if not results.has("particle_l1"):
        return
    final = results.final.sel(population=results.populations).isel(point=points)
    discrepancies = final["particle_l1"].transpose("point", "population").fillna(-1).to_numpy()
    i, row = np.unravel_index(discrepancies.argmax(), discrepancies.shape)
    if discrepancies[i, row] < 0:
        return
    bound = "up to " if len(points) > 1 else ""
    size = f"{bound}{percent(discrepancies[i, row], digits=3)} from the PDE"
    whose = f" in {results.populations[row]}" if len(results.populations) > 1 else ""
    where = f", at {at(points[i])}" if len(points) > 1 else ""
    noise = particle_noise(final["cells_per_particle"].to_numpy()[i])
    yield f"The particles' mean is {size}{whose}{where}{'; ' if noise else ''}{noise}."


def of_mode(results: Results, point: int) -> Iterator[str]:
    """Yield a sentence on the mode's growth rate at a point, if the study measures one."""
    if not results.has("mode_growth"):
        return
    summary = results.summary.isel(point=point)
    *rates, formula = summary["mode_growth"].to_numpy()
    parts = [
        f"{rate:.3g} in the {METHODS[name].label}" + (f" ({note})" if note else "")
        for name, rate, note in zip(
            results.methods, rates, summary["mode_note"].to_numpy(), strict=False
        )
        if name in results.compared and np.isfinite(rate)
    ]
    if parts:
        against = f", against {formula:.3g} by the formula" if np.isfinite(formula) else ""
        yield f"The mode's growth rate is {' and '.join(parts)}{against}."


def of_fits(results: Results, point: int) -> Iterator[str]:
    """Yield a sentence with each fitted method's estimates and AIC at a point.

    The intervals are the profile likelihood's where there is one, and otherwise linearised.
    """
    rows = (
        [row for row in results.fits[point] if np.isfinite(row["estimate"])] if results.fits else []
    )
    if results.fits and not rows:
        yield "The fit gives no estimate."
    for method in dict.fromkeys(row["method"] for row in rows):
        parts = []
        for row in (method_rows := [row for row in rows if row["method"] == method]):
            ends = [row[f"{'profile_' if row['curve'] else ''}{end}"] for end in ("low", "high")]
            interval = " to ".join(f"{end:.4g}" if np.isfinite(end) else "no limit" for end in ends)
            details = ", ".join(
                filter(
                    None,
                    [
                        interval if np.isfinite(ends).any() or row["curve"] else "",
                        "shared" if row["shared"] else "",
                    ],
                )
            )
            parts.append(
                f"{pretty(row['parameter'])} = {row['estimate']:.4g}"
                + (f" ({details})" if details else "")
            )
        aic = f"with AIC {method_rows[0]['aic']:.1f}"
        yield f"The {METHODS[method].label}'s fit gives {', '.join(parts)}, {aic}."


def _ranked(results: Results) -> list[tuple[float, list[int]]]:
    """Return (AIC, point numbers) for each group that was fitted together, from the lowest AIC.

    The AIC is that of the first fitted method.
    """
    groups = groups_of(results.spec, results.points)
    scores = np.array([results.fits[group[0]][0]["aic"] for group in groups])
    return [(scores[i], groups[i]) for i in np.argsort(scores, kind="stable")]


def better_law(results: Results, at: Callable[..., str]) -> str:
    """Return a clause on which point of a swept fit has the lowest AIC; "" unless two have one.

    `at(point, but=names)` gives a point's swept values as text. If the best two are within 2, the
    clause says that the data support them alike.
    """
    ranked = [entry for entry in _ranked(results) if np.isfinite(entry[0])] if results.fits else []
    if len(ranked) < 2:
        return ""
    (least, (best, *_)), (second, (rival, *_)) = ranked[:2]
    of_conditions = [
        plain_name(name) for sets in results.spec.conditions.values() for name in sets or ()
    ]
    winner, runner_up = (at(point, but=[CONDITION, *of_conditions]) for point in (best, rival))
    if second - least < _ALIKE:
        return (
            f"the data support {winner} and {runner_up} alike, "
            f"as their AIC differ by under {_ALIKE}"
        )
    return (
        f"the better law is {winner}, whose AIC is {second - least:.1f} below that of {runner_up}"
    )


def of_swept_fits(results: Results, at: Callable[..., str]) -> Iterator[str]:
    """Yield sentences on a swept fit: which has the lowest AIC, then the best points' estimates.

    `at(point, but=names)` gives a point's swept values as text.
    """
    if not results.fits:
        return
    if better := better_law(results, at):
        yield f"{better[0].upper()}{better[1:]}."
    points = [point for _, group in _ranked(results) for point in group]
    for point in points[:_MOST_FITS]:
        for text in of_fits(results, point):
            yield f"For {at(point)}: {text[0].lower()}{text[1:]}"
    if len(points) > _MOST_FITS:
        yield f"The other {len(points) - _MOST_FITS:,} points' estimates are in fit.csv."
