"""Sentences for the studies that have particles, follow a mode or ask more of their fit."""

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
    """Their widest gap at the last time."""
    if not results.has("particle_l1"):
        return
    final = results.final.sel(population=results.populations).isel(point=points)
    gaps = final["particle_l1"].transpose("point", "population").fillna(-1).to_numpy()
    i, row = np.unravel_index(gaps.argmax(), gaps.shape)
    if gaps[i, row] < 0:
        return
    gap = f"{'up to ' * (len(points) > 1)}{percent(gaps[i, row], digits=3)} from the PDE"
    whose = f" in {results.populations[row]}" * (len(results.populations) > 1)
    where = f", at {at(points[i])}" * (len(points) > 1)
    noise = particle_noise(final["cells_per_particle"].to_numpy()[i])
    yield f"The particles' mean is {gap}{whose}{where}{'; ' * bool(noise)}{noise}."


def of_mode(results: Results, point: int) -> Iterator[str]:
    if not results.has("mode_growth"):
        return
    own = results.summary.isel(point=point)
    *rates, formula = own["mode_growth"].to_numpy()
    parts = [
        f"{rate:.3g} in the {METHODS[name].label}" + f" ({note})" * bool(note)
        for name, rate, note in zip(
            results.methods, rates, own["mode_note"].to_numpy(), strict=False
        )
        if name in results.compared and np.isfinite(rate)
    ]
    if parts:
        against = f", against {formula:.3g} by the formula" * bool(np.isfinite(formula))
        yield f"The mode's growth rate is {' and '.join(parts)}{against}."


def of_fits(results: Results, point: int) -> Iterator[str]:
    """With the profiles' intervals, where there are any."""
    rows = (
        [row for row in results.fits[point] if np.isfinite(row["estimate"])] if results.fits else []
    )
    if results.fits and not rows:
        yield "The fit gives no estimate."
    for method in dict.fromkeys(row["method"] for row in rows):
        parts = []
        for row in (own := [row for row in rows if row["method"] == method]):
            ends = [row[f"{'profile_' * bool(row['curve'])}{end}"] for end in ("low", "high")]
            interval = " to ".join(f"{end:.4g}" if np.isfinite(end) else "no limit" for end in ends)
            remarks = ", ".join(
                filter(
                    None,
                    [
                        interval * bool(np.isfinite(ends).any() or row["curve"]),
                        "shared" * row["shared"],
                    ],
                )
            )
            parts.append(
                f"{pretty(row['parameter'])} = {row['estimate']:.4g}"
                + f" ({remarks})" * bool(remarks)
            )
        aic = f"with AIC {own[0]['aic']:.1f}"
        yield f"The {METHODS[method].label}'s fit gives {', '.join(parts)}, {aic}."


def _ranked(results: Results) -> list[tuple[float, list[int]]]:
    """The points that were fitted together, with the first fitted method's AIC, from the least."""
    groups = groups_of(results.spec, results.points)
    scores = np.array([results.fits[group[0]][0]["aic"] for group in groups])
    return [(scores[i], groups[i]) for i in np.argsort(scores, kind="stable")]


def better_law(results: Results, at: Callable[..., str]) -> str:
    """Which point of a swept fit has the least AIC. Empty unless two have one."""
    ranked = [one for one in _ranked(results) if np.isfinite(one[0])] if results.fits else []
    if len(ranked) < 2:
        return ""
    (least, (best, *_)), (second, (rival, *_)) = ranked[:2]
    own = [plain_name(name) for sets in results.spec.conditions.values() for name in sets or ()]
    one, other = (at(point, but=[CONDITION, *own]) for point in (best, rival))
    if second - least < _ALIKE:
        return f"the data support {one} and {other} alike, as their AIC differ by under {_ALIKE}"
    return f"the better law is {one}, whose AIC is {second - least:.1f} below that of {other}"


def of_swept_fits(results: Results, at: Callable[..., str]) -> Iterator[str]:
    """The better law, then the estimates of the best few points."""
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
