"""A study's answer in plain sentences: can the PDE stand in for the cells?"""

import json
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from cellpop._columns import CAUSES
from cellpop._methods import IBM, MEAN_FIELD, METHODS, PDE
from cellpop._plots.names import pretty
from cellpop._plots.results import Results
from cellpop._report.advice import NAMES, advice, steady_part
from cellpop._report.remarks import of_fits, of_mode, of_particles
from cellpop._wording import percent

_ROW: tuple[str, ...] = (
    "l1",
    "l1_low",
    "l1_high",
    "main_cause",
    "pde_step_error",
    "population",
    *CAUSES,
)
_ROW += ("ibm_to_mean_field",)
_MOST_LISTED = 4


class Findings:
    """The gap is the relative L1 distance, for the worst population at the last saved time."""

    def __init__(self, results: Results) -> None:
        self.results, self.tolerance = results, results.spec.report.tolerance
        self.limit = f"{100 * self.tolerance:g}%"
        worst = results.at_end(results.worst)
        self.columns = {name: worst[name].to_numpy() for name in _ROW}
        self.gone = results.gone(worst).to_numpy()
        self.gaps = self.columns["l1"]
        self.compared = bool(np.isfinite(self.gaps).any())
        self.worst = int(np.nan_to_num(self.gaps, nan=-1).argmax())

    def row(self, point: int) -> dict[str, Any]:
        return {name: column[point] for name, column in self.columns.items()}

    def at(self, point: int) -> str:
        own = self.results
        return ", ".join(f"{pretty(k)} = {own.word(k, own.values(k)[point])}" for k in own.swept)

    @cached_property
    def answers(self) -> np.ndarray:
        """For each point: yes, no, unclear (noise could put it either side), or not compared."""
        low, high, cause = (self.columns[name] for name in ("l1_low", "l1_high", "main_cause"))
        over, noisy = (
            self.gaps > self.tolerance,
            np.isin(cause, ("sampling_noise", "noise_or_bias")),
        )
        # Noise widens the gap, so it can only make a good point look bad.
        noisy &= ~(steady_part(self.columns) > self.tolerance)
        unclear = np.where(over, noisy | (low <= self.tolerance), high > self.tolerance) | self.gone
        cases = [np.isnan(self.gaps), self._missed_cures > 0, unclear, over]
        return np.select(cases, ["not compared", "no", "unclear", "no"], "yes")

    @cached_property
    def _missed_cures(self) -> np.ndarray:
        """For each point, the chance that all cells die out, if that is surely over the tolerance
        and the PDE has cells left. The means may agree all the same."""
        if not (self.compared and self.results.has("extinct_low")):
            return np.zeros(len(self.gaps))
        total = self.results.final[["extinct_share", "extinct_low"]].sel(population="total")
        ibm, pde = (total.sel({"method": method.name}) for method in (IBM, PDE))
        missed = (ibm["extinct_low"] > self.tolerance) & (pde["extinct_share"] == 0)
        return ibm["extinct_share"].where(missed, 0).to_numpy()

    @property
    def answer(self) -> str:
        if len(set(self.answers)) == 1:
            return str(self.answers[0])
        good, unclear = (int((self.answers == word).sum()) for word in ("yes", "unclear"))
        return f"at {good:,} of {len(self.answers):,} points" + f", {unclear:,} unclear" * bool(
            unclear
        )

    def gap(self, point: int) -> str:
        row = self.row(point)
        if np.isnan(row["l1"]):
            return ""
        gap, low, high = (percent(row[name], digits=3) for name in ("l1", "l1_low", "l1_high"))
        return f"{gap} ({low} to {high})" if np.isfinite(row["l1_low"]) else gap

    def total_gap(self, point: int) -> str:
        """Empty if there is only one population."""
        results = self.results
        total = results.final["l1"].sel(population="total").to_numpy()[point]
        return percent(total) if len(results.populations) > 1 and np.isfinite(total) else ""

    def cause(self, point: int) -> str:
        return NAMES.get(self.columns["main_cause"][point], "")

    @cached_property
    def _speeds(self) -> dict[str, np.ndarray]:
        """Of the leading front: (point, method), with theory last."""
        data = self.results.summary[["speed", "settled"]].sel(population=self.results.leader)
        return {
            key: data[key].transpose("point", "method").to_numpy() for key in ("speed", "settled")
        }

    def against_theory(self, points: list[int]) -> str:
        """Each method's furthest speed from theory, among these points."""
        speed, settled = (self._speeds[key][points] for key in ("speed", "settled"))
        parts = []
        for column, name in enumerate(self.results.methods):
            off = speed[:, column] / speed[:, -1] - 1
            if name in self.results.compared and np.isfinite(off).any():
                i = int(np.nanargmax(np.abs(off)))
                note = "" if settled[i, column] else " (not settled)"
                parts.append(f"{METHODS[name].label} {percent(off[i], signed=True)}{note}")
        return ", ".join(parts)

    @property
    def headline(self) -> str:
        if not self.compared:
            fitted = "the estimates are in fit.csv; " * bool(self.results.spec.fit)
            return fitted + self._why_not_compared()
        gap = f"{'gap up to' if len(self.gaps) > 1 else 'gap'} {percent(self.gaps[self.worst])}"
        if total := self.total_gap(self.worst):
            gap += f" in {self.columns['population'][self.worst]} ({total} in total)"
        cause = f", mainly from {self.cause(self.worst)}" * bool(self.cause(self.worst))
        if cured := self._missed_cures.max():
            share = f"{'up to ' * (len(self.gaps) > 1)}{percent(cured)}"
            cause += f"; the PDE misses that all cells die out in {share} of the runs"
        return f"{gap}{cause}; within {self.limit}: {self.answer}"

    def _why_not_compared(self) -> str:
        if {IBM.name, PDE.name} <= set(self.results.methods):
            return "the IBM and the PDE could not be compared, as a run failed or no cells are left"
        return "the IBM and the PDE are not compared, as the study does not run both"

    def of_study(self) -> list[str]:
        if len(self.gaps) == 1:
            return self.of_point(0)
        sentences = [self._where()] if self.compared else [_sentence(self._why_not_compared())]
        if self.compared:
            sentences += self._of_gap(
                self.worst, f"It is widest at {self.at(self.worst)}, where the"
            )
            sentences += self._of_earlier(self.results.points)
        if self.results.fits and len(self.gaps) == len(self.results.spec.conditions):
            fits = (
                f"For {self.at(p)}: {text[0].lower()}{text[1:]}"
                for p in self.results.points
                for text in of_fits(self.results, p)
            )
            sentences = [*fits, *sentences]
        sentences += of_particles(self.results, self.results.points, self.at)
        if speeds := self.against_theory(self.results.points):
            sentences.append(f"The front speeds furthest from theory are: {speeds}.")
        return sentences + list(self._of_extinction(self.results.points))

    def of_point(self, point: int) -> list[str]:
        limit = self.limit
        opening = {
            "yes": f"The PDE can stand in for the cells, to within {limit}.",
            "no": f"The PDE cannot stand in for the cells to within {limit}.",
            "unclear": f"The answer is unclear: with less noise, the gap might cross {limit}.",
        }.get(self.answers[point])
        if self._missed_cures[point]:
            opening = "The PDE cannot stand in for the cells, as it misses their dying out."
        sentences = (
            [opening, *self._of_gap(point, "The"), *self._of_earlier([point])]
            if opening
            else [_sentence(self._why_not_compared())]
        )
        return [
            *self._of_fit(point),
            *sentences,
            *of_particles(self.results, [point], self.at),
            *self._of_speed(point),
            *of_mode(self.results, point),
            *self._of_extinction([point]),
        ]

    def _where(self) -> str:
        results, good = self.results, self.answers == "yes"
        claim = f"The gap between the IBM and the PDE is under {self.limit}"
        if self._missed_cures.any():
            claim = f"The PDE can stand in for the cells, to within {self.limit},"
        if good.all():
            return f"{claim} at all {len(good):,} points, so the PDE can stand in for the cells."
        where = f"at {good.sum():,} of {len(good):,} points"
        if len(results.swept) == 1 and good.any():
            values, order = results.values(results.swept[0]), results.points
            runs = [list(run) for holds, run in groupby(order, good.__getitem__) if holds]
            spans = [
                " to ".join(dict.fromkeys(f"{values[run[i]]:.4g}" for i in (0, -1))) for run in runs
            ]
            if results.words:
                spans = [results.word(results.swept[0], kind) for kind in values[good]]
            where += f" ({pretty(results.swept[0])} = {', '.join(spans)})" * (
                len(spans) <= _MOST_LISTED
            )
        others = {
            "unclear": "noise leaves it unclear",
            "not compared": "a run failed or has no cells",
        }
        counts = {text: int((self.answers == word).sum()) for word, text in others.items()}
        counts["it misses that all cells may die out"] = int((self._missed_cures > 0).sum())
        return (
            f"{claim} {where}{''.join(f'; at {n:,}, {text}' for text, n in counts.items() if n)}."
        )

    def _of_earlier(self, points: list[int]) -> Iterator[str]:
        """The widest gap before the end, at those of the points that end within the tolerance."""
        results = self.results
        gaps = results.summary["l1"].where(~results.gone(results.summary))
        gaps = gaps.fillna(0).max("population").transpose("point", "time")
        widest = np.where((self.gaps <= self.tolerance)[points, None], gaps.to_numpy()[points], 0)
        if widest.max() > self.tolerance:
            i, time = np.unravel_index(widest.argmax(), widest.shape)
            opening = f"At {self.at(points[i])} it ends within {self.limit}, but earlier"
            opening = opening if len(points) > 1 else "Earlier"
            when = f"t = {gaps['time'].to_numpy()[time]:g}"
            yield f"{opening} in the run the gap is wider: {percent(widest.max())} at {when}."

    def _of_gap(self, point: int, opening: str) -> Iterator[str]:
        results, row = self.results, self.row(point)
        end = results.summary["last_saved_time"].to_numpy()[point]
        text = f"{opening} IBM's mean is {self.gap(point)} from the PDE at t = {end:g}"
        if total := self.total_gap(point):
            text += f" in {row['population']}, the worst population, and {total} in the total"
        yield text + "."
        if self.gone[point]:
            yield "Under one cell is left on average, so that says little."
        elif self.cause(point):
            model = json.loads(results.profiles["model"][point].item())
            remedy = advice(row, model, int(results.summary.attrs["realisations"]))
            yield f"The main cause is {self.cause(point)}. {remedy}"
        elif MEAN_FIELD.name not in results.methods:
            yield "With mean_field among the methods, this would also give the cause."

    def _of_speed(self, point: int) -> Iterator[str]:
        speed, settled = (self._speeds[key][point] for key in ("speed", "settled"))
        parts = [
            f"{speed[i]:.4g} in the {METHODS[name].label}{'' if settled[i] else ' (not settled)'}"
            for i, name in enumerate(self.results.methods)
            if name in self.results.compared and np.isfinite(speed[i])
        ]
        # A few dying cells have a foremost one, but no front to speak of; nor has a full domain.
        notes = self.results.summary["speed_note"].sel(population=self.results.leader)[point]
        free = (speed[:-1] > 0).all() and not notes.str.startswith("met a wall").any()
        if parts and (np.isfinite(speed[-1]) or free):
            theory = f", against {speed[-1]:.4g} in theory" * bool(np.isfinite(speed[-1]))
            yield f"The front moves at {' and '.join(parts)}{theory}."
            if theory and (note := self.results.summary["wave_note"].to_numpy()[point]):
                yield f"Of the theory: {note}."

    def _of_fit(self, point: int) -> Iterator[str]:
        if self.results.fits:
            yield from of_fits(self.results, point)
        if self.results.fits or not self.results.has("estimate"):
            return
        fit = self.results.summary[["estimate", "low", "high"]].isel(point=point).to_dataframe()
        parts = [
            f"{pretty(str(name))} = {row.estimate:.4g}"
            + f" ({row.low:.4g} to {row.high:.4g})" * bool(np.isfinite(row.low))
            for name, row in fit.iterrows()
            if np.isfinite(row.estimate)
        ]
        yield f"The fit gives {', '.join(parts)}." if parts else "The fit gives no estimate."

    def _of_extinction(self, points: list[int]) -> Iterator[str]:
        results = self.results
        if IBM.name not in results.methods:
            return
        names = results.populations + ["total"] * (len(results.populations) > 1)
        final = results.final["extinct_share"].sel(population=names).transpose(..., "population")
        final = final.isel(point=points).fillna(0)
        shares = final.sel({"method": IBM.name}).to_numpy()
        for row in np.flatnonzero(shares.any(axis=0))[-_MOST_LISTED:]:
            i = shares[:, row].argmax()
            where = f" at {self.at(points[i])}" * (len(points) > 1)
            whose = "All cells end" if names[row] == "total" else f"Population {names[row]} ends"
            said = f"{whose} extinct in {percent(shares[i, row])} of the realisations{where}"
            survives = PDE.name in results.methods and not final.sel({"method": PDE.name})[i, row]
            yield said + ", which the PDE does not show" * survives + "."


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
