"""Put a study's answer, whether the PDE can stand in for the cells, into plain sentences."""

from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import groupby

import numpy as np

from cellpop._columns import CAUSE_NAMES, OF_THE_ANSWER, TABLES
from cellpop._formatting import counted, percent
from cellpop._measure.speeds import MET_A_WALL
from cellpop._measure.theory import LINEAR
from cellpop._methods import IBM, METHODS
from cellpop._plots.plot_data import Results
from cellpop._plots.symbols import pretty
from cellpop._report.extra_findings import better_law, of_fits, of_mode, of_particles, of_swept_fits
from cellpop._report.sweep_findings import of_measures, of_sensitivity, of_thresholds

_NOT_COMPARED = "not compared"
# Causes that are no part of the discrepancy between the means.
_MISSED = {
    "patterns": "single realisations form patterns",
    "extinction": "no cell is left in some realisations",
}
_MOST_LISTED = 4


class Findings:
    """The sentences and phrases that report a study's stored answers. They decide nothing.

    `worst` is the number of the point with the largest discrepancy.
    """

    def __init__(self, results: Results) -> None:
        self.results, self.tolerance = results, results.spec.report.tolerance
        self.limit = f"{100 * self.tolerance:g}%"
        names = (*TABLES["answers"].variables, *OF_THE_ANSWER.variables)
        self.columns = {name: results.summary[name].to_numpy() for name in names}
        self.discrepancies = self.columns["discrepancy"]
        self.answers = np.where(
            self.columns["answer_population"] == "", _NOT_COMPARED, self.columns["answer"]
        )
        self.compared = bool((self.answers != _NOT_COMPARED).any())
        self.worst = int(np.nan_to_num(self.discrepancies, nan=-1).argmax())

    def at(self, point: int, but: Collection[str] = ()) -> str:
        """Return a point's swept values as text, such as "β = 2, D = 10", except those in `but`."""
        results = self.results
        names = [name for name in results.swept if name not in but]
        return ", ".join(
            f"{pretty(k)} = {results.format_value(k, results.values(k)[point])}" for k in names
        )

    @property
    def answer(self) -> str:
        """The answer that all points share, or else the count of yes, as in "at 3 of 5 points"."""
        if len(set(self.answers)) == 1:
            return str(self.answers[0])
        good, unclear = (int((self.answers == answer).sum()) for answer in ("yes", "unclear"))
        return f"at {good:,} of {len(self.answers):,} points" + (
            f", {unclear:,} unclear" if unclear else ""
        )

    def discrepancy(self, point: int) -> str:
        """Return a point's discrepancy as a percentage with any interval, or "" if it has none."""
        value, low, high = (
            self.columns[f"discrepancy{end}"][point] for end in ("", "_low", "_high")
        )
        if np.isnan(value):
            return ""
        interval = f" ({percent(low, digits=3)} to {percent(high, digits=3)})"
        return percent(value, digits=3) + (interval if np.isfinite(low) else "")

    def total_discrepancy(self, point: int) -> str:
        """Return a point's discrepancy in total density as a percentage; "" for one population."""
        total = self.columns["total_discrepancy"][point]
        return percent(total) if len(self.results.populations) > 1 and np.isfinite(total) else ""

    def cause(self, point: int) -> str:
        """Return the main cause of a point's discrepancy in words, or "" if none is known."""
        return CAUSE_NAMES.get(self.columns["answer_cause"][point], "")

    @cached_property
    def _speeds(self) -> dict[str, np.ndarray]:
        """The leading front's `speed` and `settled`, each (point, method) with theory last."""
        data = self.results.summary[["speed", "settled"]].sel(population=self.results.leader)
        return {
            key: data[key].transpose("point", "method").to_numpy() for key in ("speed", "settled")
        }

    def against_theory(self, points: list[int]) -> str:
        """Return as text each method's largest departure from the theoretical front speed.

        It lists each method's label with a signed percentage, over these points, and is "" with no
        theory.
        """
        speed, settled = (self._speeds[key][points] for key in ("speed", "settled"))
        parts = []
        for column, name in enumerate(self.results.methods):
            off = speed[:, column] / speed[:, -1] - 1
            if name in self.results.compared and np.isfinite(off).any():
                i = int(np.nanargmax(np.abs(off)))
                note = "" if settled[i, column] else " (not settled)"
                parts.append(f"{METHODS[name].label} {percent(off[i], signed=True)}{note}")
        return ", ".join(parts)

    @cached_property
    def _of_questions(self) -> list[str]:
        return [*of_thresholds(self.results, self.at), *of_sensitivity(self.results, self.at)]

    @property
    def headline(self) -> str:
        """The study's findings in one line, for the terminal."""
        if self._of_questions:
            first = self._of_questions[0].partition(". ")[0].rstrip(".")
            return first[0].lower() + first[1:]
        better = better_law(self.results, self.at)
        if not self.compared:
            fitted = (
                f"{better or 'the estimates are in fit.csv'}; " if self.results.spec.fit else ""
            )
            note = self.columns["answer_note"][0]
            return fitted + note[0].lower() + note[1:-1]
        lead = "discrepancy up to" if len(self.discrepancies) > 1 else "discrepancy"
        size = f"{lead} {percent(self.discrepancies[self.worst])}"
        if total := self.total_discrepancy(self.worst):
            size += f" in {self.columns['answer_population'][self.worst]} ({total} in total)"
        cause = ""
        if self.cause(self.worst) and self.columns["answer_cause"][self.worst] not in _MISSED:
            cause = f", mainly from {self.cause(self.worst)}"
        for name in (name for name in _MISSED if name in self.columns["answer_cause"]):
            cause += f"; the PDE misses that {_MISSED[name]}"
        caveat = ", with caveats" if any(self.columns["answer_caveats"]) else ""
        return (
            f"{better}; " if better else ""
        ) + f"{size}{cause}; within {self.limit}: {self.answer}{caveat}"

    def of_study(self) -> list[str]:
        """Return the sentences that sum up the whole study."""
        if len(self.discrepancies) == 1:
            return self.of_point(0)
        sentences = [self._where() if self.compared else self.columns["answer_note"][0]]
        if self.compared:
            sentences += self._of_discrepancy(
                self.worst, f"The discrepancy is largest at {self.at(self.worst)}, where the"
            )
            sentences += self._of_caveats()
        sentences = [*self._of_questions, *of_swept_fits(self.results, self.at), *sentences]
        sentences += of_particles(self.results, self.results.points, self.at)
        if speeds := self.against_theory(self.results.points):
            sentences.append(f"The front speeds furthest from theory are: {speeds}.")
            if (self.results.summary["wave_note"] == LINEAR).any():
                sentences.append(
                    "Theory gives the linear speed, which a front pushed from behind exceeds."
                )
        return sentences + list(self._of_extinction(self.results.points))

    def of_point(self, point: int) -> list[str]:
        """Return the sentences on one point: its fit, answer, speed, mode and extinction."""
        limit = self.limit
        opening = {
            "yes": f"The PDE can stand in for the cells, to within {limit}.",
            "no": f"The PDE cannot stand in for the cells to within {limit}.",
            "unclear": f"It is unclear if the PDE can stand in for the cells to within {limit}.",
        }.get(self.answers[point])
        note = self.columns["answer_note"][point]
        sentences = [opening, *self._of_discrepancy(point, "The")] if opening else [note]
        return [
            *of_fits(self.results, point),
            *sentences,
            *of_particles(self.results, [point], self.at),
            *self._of_speed(point),
            *of_mode(self.results, point),
            *of_measures(self.results, point),
            *self._of_extinction([point]),
        ]

    def _where(self) -> str:
        """Return the sentence that says at which points the PDE can stand in for the cells."""
        results, good = self.results, self.answers == "yes"
        claim = f"The PDE can stand in for the cells, to within {self.limit},"
        if good.all():
            return f"{claim} at all {len(good):,} points."
        where = f"at {good.sum():,} of {len(good):,} points"
        if len(results.swept) == 1 and good.any():
            values, order = results.values(results.swept[0]), results.points
            runs = [list(run) for holds, run in groupby(order, good.__getitem__) if holds]
            spans = [
                " to ".join(dict.fromkeys(f"{values[run[i]]:.4g}" for i in (0, -1))) for run in runs
            ]
            if results.words:
                spans = [results.format_value(results.swept[0], kind) for kind in values[good]]
            where += (
                f" ({pretty(results.swept[0])} = {', '.join(spans)})"
                if len(spans) <= _MOST_LISTED
                else ""
            )
        others = {"no": "it cannot", "unclear": "it is unclear", _NOT_COMPARED: "a run failed"}
        counts = {text: int((self.answers == answer).sum()) for answer, text in others.items()}
        for cause, missed in _MISSED.items():
            counts[f"it misses that {missed}"] = int(
                ((self.columns["answer_cause"] == cause) & (self.answers == "no")).sum()
            )
            counts["it cannot"] -= counts[f"it misses that {missed}"]
        return (
            f"{claim} {where}{''.join(f'; at {n:,}, {text}' for text, n in counts.items() if n)}."
        )

    def _of_caveats(self) -> Iterator[str]:
        """Yield the caveats of the first point that has any, not counting the point `worst`."""
        caveats = self.columns["answer_caveats"]
        if points := [
            point for point in self.results.points if caveats[point] and point != self.worst
        ]:
            others = f", as at {len(points) - 1:,} more in answers.csv" if len(points) > 1 else ""
            yield f"At {self.at(points[0])} the yes has a caveat{others}. {caveats[points[0]]}"

    def _of_discrepancy(self, point: int, opening: str) -> Iterator[str]:
        """Yield a sentence on a point's discrepancy that starts with `opening`, then its note."""
        end = self.results.summary["last_saved_time"].to_numpy()[point]
        pde = "refined PDE" if np.isfinite(self.columns["converged_refine"][point]) else "PDE"
        if not self.columns["converged_error"][point] <= self.tolerance and pde != "PDE":
            pde = "PDE on the finest grid, which has not converged,"
        text = f"{opening} IBM's mean is {self.discrepancy(point)} from the {pde} at t = {end:g}"
        if total := self.total_discrepancy(point):
            whose = self.columns["answer_population"][point]
            text += f" in {whose}, the worst population, and {total} in the total"
        if self.discrepancy(point):
            yield f"{text}."
        yield from filter(None, [self.columns["answer_note"][point]])

    def _of_speed(self, point: int) -> Iterator[str]:
        """Yield sentences on a point's front speed by each method and in theory."""
        speed, settled = (self._speeds[key][point] for key in ("speed", "settled"))
        parts = [
            f"{speed[i]:.4g} in the {METHODS[name].label}{'' if settled[i] else ' (not settled)'}"
            for i, name in enumerate(self.results.methods)
            if name in self.results.compared and np.isfinite(speed[i])
        ]
        # A few dying cells have a foremost one, but no front to speak of; nor has a full domain.
        notes = self.results.summary["speed_note"].sel(population=self.results.leader)[point]
        free = (speed[:-1] > 0).all() and not notes.str.startswith(MET_A_WALL).any()
        if parts and (np.isfinite(speed[-1]) or free):
            theory = f", against {speed[-1]:.4g} in theory" if np.isfinite(speed[-1]) else ""
            yield f"The front moves at {' and '.join(parts)}{theory}."
            if theory and (note := self.results.summary["wave_note"].to_numpy()[point]):
                yield f"Of the theory: {note}."

    def _of_extinction(self, points: list[int]) -> Iterator[str]:
        """Yield sentences for the populations that the IBM most often loses at these points.

        They leave the PDE to the answer's note, as one on the study's own grid may wrongly persist.
        """
        results = self.results
        if IBM.name not in results.methods:
            return
        names = results.populations + (["total"] if len(results.populations) > 1 else [])
        final = results.final["extinct_share"].sel({"population": names, "method": IBM.name})
        shares = final.isel(point=points).transpose(..., "population").fillna(0).to_numpy()
        highest = shares.max(axis=0)
        rows = sorted(np.flatnonzero(highest), key=lambda n: (names[n] != "total", -highest[n]))
        for row in sorted(rows[:_MOST_LISTED]):
            i = shares[:, row].argmax()
            where = f" at {self.at(points[i])}" if len(points) > 1 else ""
            whose = (
                "No cell is left"
                if names[row] == "total"
                else f"Population {names[row]} ends with no cells"
            )
            yield f"{whose} in {percent(shares[i, row])} of the realisations{where}."
        if others := len(rows[_MOST_LISTED:]):
            yield f"numbers.csv has {counted(others, 'more population')}, lost no more often."
