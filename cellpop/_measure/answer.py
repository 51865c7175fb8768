"""Decide whether the PDE can stand in for the cells. No other module decides that.

The discrepancy is the relative L1 distance of the IBM's mean from the converged PDE at the last
saved time. Its interval takes in the noise of that mean and the error that the PDE has left.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cellpop._columns import CAUSE_NAMES, CAUSES, NO, UNCLEAR, YES
from cellpop._expressions.formula import Formula
from cellpop._formatting import percent
from cellpop._measure.advice import advice, more_cells, more_realisations
from cellpop._measure.discrepancy import distances, flat, least_distance, split
from cellpop._measure.ensemble import Ensemble
from cellpop._measure.fronts import is_extinct
from cellpop._measure.patterns import Scatter, scatter
from cellpop._measure.statistics import shared_risk, student
from cellpop._model.model import Model
from cellpop._model.start import Sampled, initial_values
from cellpop._refinement.convergence import Convergence
from cellpop._storage.result_chunks import ResultChunk, as_text

_SINGLE_MARGIN = 3  # a single realisation's margin, over its distance from the mean field
_START_BOXES = 20_000  # quadrature points for the integral of an initial density
_DETERMINISTIC = ("lattice_bias", "step_error", "start_bias")
_NOISY = ("sampling_noise", "noise_or_bias")
_NUMBERS = ("discrepancy", "discrepancy_low", "discrepancy_high")


def _answer_chunks(
    row: dict[str, Any], population: str, cause: str, count: int
) -> Iterator[ResultChunk]:
    """Yield one point's row of answers.csv, and its population and cause for summary.nc.

    `row` has the answer, its note and the discrepancy. `count` is the number of realisations.
    """
    remarks = {"population": as_text(population), "main_cause": cause, "realisations": str(count)}
    yield ResultChunk("answers", {}, row, remarks)
    yield ResultChunk(None, {}, {"answer_population": population, "answer_cause": cause})


def no_answer(reason: str, realisations: int) -> Iterator[ResultChunk]:
    """Return the chunks of an `unclear` answer, for a point where nothing could be compared."""
    row = {"answer": UNCLEAR, "answer_note": reason} | dict.fromkeys(_NUMBERS, np.nan)
    return _answer_chunks(row, "", "", realisations)


def _quadrature_error(start: Formula | Sampled, model: Model) -> float:
    """Return the relative error in an initial density's mass from sampling it on the sites.

    It is 0 if the PDE starts from the formula itself.
    """
    if model.pde.start == "exact":
        return 0.0
    grid = model.grid
    fine = 1 + int((_START_BOXES / grid.size) ** (1 / len(grid.shape)))
    sites, boxes = (
        np.average(values, weights=np.broadcast_to(grid.sizes(refine), values.shape))
        for refine in (1, fine)
        for values in [initial_values(start, grid, refine)]
    )
    return float(abs(sites / boxes - 1)) if boxes > 0 else 0.0


@dataclass
class Comparison:
    """The comparison of the IBM's ensemble with the converged PDE at one point.

    `discrepancy`, its confidence limits `low` and `high`, the `margin` for noise and the PDE's
    `error` have an entry for each population and then their total. `history` is the discrepancy at
    each saved time. Without a converged PDE the study's own is used, and its error is infinite.
    """

    ibm: Ensemble
    means: dict[str, np.ndarray]  # by role, each (time, population then total, *space)
    convergence: Convergence | None  # the error estimates of means["pde_limit"], if that ran
    fronts: np.ndarray | None  # the converged PDE's front distances, (population, time)
    unrefined: str  # why there is no converged PDE, if there is none
    tolerance: float

    def __post_init__(self) -> None:
        model, count = self.ibm.model, self.ibm.realisations
        self.model, self.limit = model, f"{100 * self.tolerance:g}%"
        self.cells = {role: flat(mean) * model.grid.volumes for role, mean in self.means.items()}
        self.pde = self.cells.get("pde_limit", self.cells["pde"])
        # Where neither method has a whole cell left, a relative distance means little.
        numbers = np.maximum(self.cells["ibm"].sum(axis=-1), self.pde.sum(axis=-1))
        self.present = numbers >= 1 - 1e-9
        self.populations = int(self.present[-1, :-1].sum())
        scale = np.maximum(self.pde.sum(axis=-1), self.present)
        self.history = np.abs(self.cells["ibm"] - self.pde).sum(axis=-1) / scale
        self.discrepancy, self.scale = self.history[-1], scale[-1]
        sums = [total[-1] * model.grid.volumes for total in self.ibm.group_sums]
        if count > 1:
            found = distances(self.cells["ibm"][-1], self.pde[-1], sums, count)
            margin = (found["l1_high"] - found["l1"]) * self.pde[-1].sum(axis=-1) / self.scale
            hint = self.cells.get("mean_field", self.pde)[-1]
            with shared_risk(self.populations):
                least = least_distance(sums, count, self.pde[-1], hint) / self.scale
        else:
            margin = _SINGLE_MARGIN * self._between("ibm", "mean_field")
            least = self.discrepancy - margin
        errors = [self.convergence.errors[n] if self.convergence else math.inf for n in model.names]
        self.error = np.array([*errors, max(errors)])
        self.margin = np.nan_to_num(margin, nan=math.inf)
        self.low = np.fmax(np.minimum(least, self.discrepancy) - self.error, 0)
        self.high = self.discrepancy + self.margin + self.error

    def _between(self, first: str, second: str) -> np.ndarray:
        """Return the L1 distance between two runs' means at the last time, for each population.

        `first` and `second` are keys of `means`, such as "ibm". The distance is relative to the
        PDE's mass, has the total's last, and is NaN if either did not run.
        """
        ends = [self.cells.get(role, np.nan * self.pde)[-1] for role in (first, second)]
        return np.abs(ends[0] - ends[1]).sum(axis=-1) / self.scale

    @cached_property
    def scatters(self) -> list[Scatter]:
        """The scatter of single realisations about the IBM's mean, for each population."""
        volumes, numbers = self.model.grid.volumes, self.cells["ibm"].sum(axis=-1)
        growth = np.maximum(numbers[-1] / np.where(numbers >= 1, numbers, np.inf).min(axis=0), 1)
        in_bins = self.model.averages.sums
        return [
            scatter(
                [in_bins(frame[row] * volumes) for frame in self.ibm.last_frames],
                in_bins(self.means["ibm"][-1, row] * volumes),
                in_bins(self.pde[-1, row].reshape(self.model.grid.shape)),
                growth[row],
                self.ibm.realisations,
            )
            for row in range(len(self.model.names))
        ]

    @cached_property
    def missed_extinction(self) -> float:
        """The share of realisations in which all cells die out, if the PDE misses that; else 0.

        The PDE misses it if it has cells left while that share is surely over the tolerance. The
        means may agree all the same.
        """
        numbers, total = self.ibm.numbers(), self.pde[:, -1].sum(axis=-1)
        missed = numbers["extinct_low"][-1, -1] > self.tolerance
        survives = total[-1] > 0 and not is_extinct(total[-1], total.max(), whole=False)
        return float(numbers["extinct_share"][-1, -1]) if missed and survives else 0.0

    def chunks(self) -> Iterator[ResultChunk]:
        """Decide the answer (yes, no or unclear), and yield it with its interval and note.

        The row describes the one population that decides the answer. It is also no if single
        realisations stray too far from their mean, or if the PDE misses an extinction.
        """
        size, margin, _ = np.array(self.scatters, float).T
        counts, by_population = self.present[-1, :-1], np.nan_to_num(self.discrepancy[:-1])
        over = counts & (np.maximum(self.low[:-1], size - margin) > self.tolerance)
        unsure = counts & (np.maximum(self.high[:-1], size + margin) > self.tolerance)
        deciding = next((mask for mask in (over, unsure, counts) if mask.any()), ~counts)
        row = int(np.where(deciding, np.maximum(by_population, size * unsure), -1).argmax())
        in_total = unsure.any() and not over.any() and self.low[-1] > self.tolerance
        answer = NO if over.any() or in_total or self.missed_extinction else YES
        answer = UNCLEAR if answer == YES and (unsure.any() or not counts.any()) else answer
        cause, sentences = self._explain(answer, row)
        if share := self.missed_extinction:
            # They lower the mean by their share at most, and leave the mean field's errors alone.
            if not over[row] or (2 * share > self.low[row] and cause not in _DETERMINISTIC):
                cause, sentences = "extinction", []
            when = f"in {percent(share)} of the realisations"
            sentences.append(f"The PDE misses that no cell is left {when}.")
        caveats = " ".join(self._caveats()) if answer == YES else ""
        if in_total:
            sentences.append(f"The total is over {self.limit} off, so some population is too.")
        if self.model.bins:
            sentences.append(f"It compares averages over {self.model.averages}.")
        known = np.isfinite(self.high[row])
        interval = (self.low[row], self.high[row]) if known else (np.nan, np.nan)
        values = {"answer": answer, "answer_note": " ".join(filter(None, [*sentences, caveats]))}
        values |= dict(zip(_NUMBERS, (self.discrepancy[row], *interval), strict=True))
        yield from _answer_chunks(values, self.model.names[row], cause, self.ibm.realisations)
        others = {"total_discrepancy": self.discrepancy[-1], "answer_caveats": caveats}
        freedom = len(self.ibm.group_sums) - 1
        others["discrepancy_error"] = self.margin[row] / student(freedom)
        if self.convergence:
            others["converged_refine"] = self.convergence.refines[-1]
            others["converged_error"] = self.error[row]
        yield ResultChunk(None, {}, others)

    def _caveats(self) -> Iterator[str]:
        """Yield a sentence on each difference that exceeds the tolerance despite a yes."""
        model = self.model
        widest = np.where(self.present, self.history, 0)[:, :-1].max(axis=1)
        if widest.max() > self.tolerance:
            when = f"{percent(widest.max())} at t = {model.times[widest.argmax()]:g}"
            yield f"Earlier in the run the discrepancy is larger: {when}."
        spread = self.ibm.moments["cells"].deviation[:-1, -1] / self.scale[:-1]
        spread = np.where(self.present[-1, :-1], np.nan_to_num(spread), 0)
        if spread.max() > self.tolerance:
            yield (
                f"Only the mean is that close: the number in {model.names[spread.argmax()]}"
                f" varies between realisations by {percent(spread.max())} (standard deviation)."
            )
        yield from self._of_fronts()
        if self.convergence and self.convergence.front_warning:
            yield f"The PDE's {self.convergence.front_warning}."
        lost = [_quadrature_error(population.initial, model) for population in model.populations]
        if max(lost) > self.tolerance:
            yield (
                "Both start from the formula's values on the sites, whose sum for "
                f"{model.names[np.argmax(lost)]} is {percent(max(lost))} from its integral."
            )

    def _of_fronts(self) -> Iterator[str]:
        """Yield a caveat if the IBM's and the PDE's fronts differ, or only one has a front.

        Behind a large colony, a front that is far off is a small share of the cells.
        """
        assert self.fronts is not None
        ibm, names = self.ibm.moments["distance"], self.ibm.transects.names
        cells, pde = (front[:, -1] - front[:, 0] for front in (ibm.mean, self.fronts))
        allowed = np.maximum(self.tolerance * np.abs(pde), self.model.grid.spacing / 2)
        excess = np.nan_to_num(np.abs(cells - pde) - np.nan_to_num(ibm.margin[:, -1]) - allowed)
        if excess[row := excess.argmax()] > 0:
            yield (
                f"The fronts differ by more: that of {names[row]} has moved by {cells[row]:+.3g} "
                f"in the IBM, and by {pde[row]:+.3g} in the refined PDE."
            )
        always, in_pde = ibm.count[:, -1] == self.ibm.realisations, np.isfinite(self.fronts[:, -1])
        alone = np.where(in_pde, ibm.count[:, -1] == 0, always) & self.present[-1, : len(names)]
        if alone[row := alone.argmax()]:
            has, lacks = ("refined PDE", "IBM") if in_pde[row] else ("IBM", "refined PDE")
            yield f"At the end, {names[row]} has a front in the {has}, but none in the {lacks}."

    def _explain(self, answer: str, row: int) -> tuple[str, list[str]]:
        """Return the main cause for population `row`, and sentences with the reason and advice.

        The cause is a key such as "grid_error", or "" if under one cell is left. Some of the
        sentences may be empty.
        """
        if not self.present[-1, row]:
            return "", ["Under one cell is left on average, so the discrepancy says little."]
        size, margin, at_fronts = self.scatters[row]
        decisive = size - margin > self.tolerance
        alone = self.low[row] <= self.tolerance if decisive else self.high[row] <= self.tolerance
        if answer != YES and (alone or (decisive and size > self.discrepancy[row])):
            sentence = (
                f"Beyond counting noise, a realisation is about {percent(size)} from the mean"
            )
            noise_note = "" if decisive else self._noise_note()
            if at_fronts:
                sentence += ", as whole cells put its fronts elsewhere."
                return "stochastic_bias", [
                    sentence,
                    noise_note,
                    more_cells(self.model, self.pde[-1, row]),
                ]
            return "patterns", [f"{sentence}: its patterns cancel in the mean.", noise_note]
        # The PDE's error may hide the whole discrepancy, or only outweigh the noise.
        error, noise = self.error[row], self.margin[row]
        if math.isinf(error) or (answer == UNCLEAR and error > self.discrepancy[row] + noise):
            return "grid_error", [self._grid_note(row)]
        parts = self._split(row, answer)
        cause, sentences = str(parts["main_cause"]), []
        if answer == UNCLEAR and error > noise:
            sentences.append(self._grid_note(row))
        elif answer == UNCLEAR and cause not in _NOISY:
            sentences.append(self._noise_note())
        is_thin = self.convergence and self.convergence.front_warning
        if answer == YES and self.discrepancy[row] < 2 * error and (is_thin or cause not in _NOISY):
            return "grid_error", [
                "The discrepancy is too near the PDE's own error to tell its cause."
            ]
        if cause in CAUSE_NAMES:
            assert self.convergence
            remedy = advice(parts, self.model, self.ibm.realisations, self.convergence)
            sentences.append(f"The main cause is {CAUSE_NAMES[cause]}. {remedy}")
        elif "mean_field" not in self.cells:
            sentences.append("With mean_field among the methods, this would also give the cause.")
        return cause, sentences

    def _split(self, row: int, answer: str) -> dict[str, Any]:
        """Return the last discrepancy of population `row`, split into causes for `advice`.

        The converged PDE takes the place of the study's own.
        """
        cells = {role: values[-1:, row] for role, values in self.cells.items()}
        pde = cells["pde_limit"]
        if "pde_reference_cells" in cells and "pde_reference" in cells:
            shift = pde - cells["pde_reference"]
            cells["pde_reference_cells"] = cells["pde_reference_cells"] + shift
        cells |= dict.fromkeys(("pde", "pde_check", "pde_reference"), pde)
        spread = flat(self.ibm.moments["density"].deviation)[-1:, row] * self.model.grid.volumes
        parts = {k: v[0] for k, v in split(cells, spread, self.ibm.realisations).items()}
        # The worst of many populations looks biased by chance, which only the interval allows for.
        if parts["main_cause"] == "stochastic_bias" and self.populations > 2 and not self.low[row]:
            parts["main_cause"] = "noise_or_bias"
        mean_field_l1 = self._between("mean_field", "pde_limit")[row]
        if answer == NO and parts["main_cause"] in _NOISY:
            # Noise is already allowed for, so the rest is the mean field's or that of whole cells.
            largest = max(CAUSES[2:], key=parts.__getitem__)
            parts["main_cause"] = largest if mean_field_l1 > self.low[row] else "stochastic_bias"
        return parts | {"l1": self.discrepancy[row], "mean_field_l1": mean_field_l1, "cells": pde}

    def _noise_note(self) -> str:
        """Return a sentence that says that noise leaves the answer open."""
        more = more_realisations(self.ibm.realisations)
        return f"Noise could put it on either side of {self.limit}; {more:,} realisations may tell."

    def _grid_note(self, row: int) -> str:
        """Return a sentence on the PDE's remaining grid error for population `row`."""
        if not (found := self.convergence):
            return f"The PDE is not shown to have converged, as {self.unrefined}."
        finest, factor = found.refines[-1], found.refines[-1] // found.refines[0]
        if math.isfinite(self.error[row]):
            sentence = f"At refine {finest} the PDE may still err by {percent(self.error[row])}"
        else:
            sentence = f"Up to refine {finest} the PDE is not shown to converge"
        if found.failure:
            return f"{sentence}, and {found.failure}."
        if found.reason:
            return f"{sentence}: {found.reason}."
        capped = ", and a finer grid is past the cap on cost" if found.capped else ""
        return f"{sentence}{capped}. With pde.reference {max(4, 2 * factor)} it is refined further."
