"""Measure the growth rate of a sinusoidal perturbation of a planar front, and its theory."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cellpop._analysis.initial_region import leaders
from cellpop._analysis.ranges import ModelRanges
from cellpop._errors import CellpopError
from cellpop._measure.fronts import OK, Fronts
from cellpop._measure.speeds import slope
from cellpop._measure.statistics import Moments
from cellpop._model.model import Model
from cellpop._model.start import initial_values
from cellpop._storage.result_chunks import ResultChunk
from cellpop._study.front_mode import Mode
from cellpop._theory.travelling_wave import TravellingWave, growing_and_resting, mobility_of

_TRACE = 1e-3  # of the peak density, below which a site does not count in full
_RESOLVED = 0.1  # the largest κ χ at which the lattice resolves the pressure
_STEEP = 1.0  # the largest amplitude times wavenumber that counts as small
_FLAT = 1e-6  # of a spacing: an amplitude that is only rounding
_UNSTEADY, _NO_CHANGE = 0.3, 0.05  # between the halves: a share of the rate, and of an e-folding
_FORMULA = "the formula for incompressible cells and a thick resting layer"


class ModeAmplitude:
    """Measures the amplitude and the exponential growth rate of one mode of a planar front."""

    def __init__(self, model: Model, mode: Mode, wave: TravellingWave | None) -> None:
        self.model, self.mode, self.wave = model, mode, wave
        self.times = np.array(model.times)[mode.window]
        self.growing = np.isin(model.names, [population.name for population in leaders(model)])
        self.ratio, self.kappa = _ratio_and_kappa(model)
        start = np.array(
            [initial_values(population.initial, model.grid) for population in model.populations]
        )
        self.seeded = abs(self.amplitudes(start[None, None]).item()) > _FLAT * model.grid.spacing

    def amplitudes(self, density: np.ndarray) -> np.ndarray:
        """Return the mode's Fourier coefficient in the growing cells' depth ∫ ρ₁ / ρ dx.

        The shape is (realisation, time). It is complex if the front is periodic. Where all cells
        grow, the depth is ∫ ρ / max ρ dx.
        """
        grid, across = self.model.grid, 1 - self.mode.axis
        growing, total = density[:, :, self.growing].sum(axis=2), density.sum(axis=2)
        peak = total.mean(axis=2 + across).max(axis=-1)[..., None, None]
        share = growing / (peak if self.growing.all() else np.maximum(total, _TRACE * peak))
        depth = share.sum(axis=2 + self.mode.axis) * grid.spacing
        phase = self.mode.wavenumber * grid.spacing * (np.arange(grid.shape[across]) + 0.5)
        shape = np.exp(-1j * phase) if grid.periodic[across] else np.cos(phase)
        return 2 * (depth * shape).mean(axis=-1)

    def measure(self, density: np.ndarray, fronts: Fronts) -> dict[str, np.ndarray]:
        """Return each realisation's amplitudes and growth rate, and the signs of a poor rate.

        Those are `mode_change`, the rate's change between the halves of the fitting window, and
        three flags in `mode_faults`: a wall met or the front lost, a change of sign, and a zero
        amplitude.
        """
        found, window = self.amplitudes(density), self.mode.window
        size, inside = np.abs(found), found[:, window]
        logs = np.log(np.where(size > _FLAT * self.model.grid.spacing, size, np.nan))[:, window]
        middle = len(self.times) // 2
        late, early = slice(middle, None), slice(middle + 1)
        lost = (fronts.status[:, : len(self.growing)][:, self.growing] != OK)[..., window]
        arrived = (fronts.touching & ~fronts.touching[..., :1])[..., window]
        faults = [
            (lost.any(axis=(1, 2)) | arrived.any(axis=(1, 2))),
            ((inside[:, 1:] * inside[:, :-1].conj()).real < 0).any(axis=1),
            np.isnan(logs).any(axis=1),
        ]
        return {
            "mode_amplitude": size,
            "mode_growth": slope(self.times, logs),
            "mode_change": slope(self.times[late], logs[:, late])
            - slope(self.times[early], logs[:, early]),
            "mode_faults": np.transpose(faults).astype(float),
        }

    def chunks(self, method: str, moments: Mapping[str, Moments]) -> Iterator[ResultChunk]:
        """Yield a method's mean amplitude over time, and its row of modes.csv.

        `moments` holds the statistics of `measure`'s results. The rate is NaN if the start lacks
        the mode.
        """
        rate, size = moments["mode_growth"], moments["mode_amplitude"].mean
        yield ResultChunk(
            None, {"method": method, "time": self.model.times}, {"mode_amplitude": size}
        )
        if self.seeded:
            yield self.row(method, rate.mean, rate.margin, "; ".join(self._warnings(moments)))
        else:  # noise would fill it, and pass for growth
            yield self.row(method, np.nan, np.nan, "the amplitude is 0 at the start: seed the mode")

    def _warnings(self, moments: Mapping[str, Moments]) -> Iterator[str]:
        """Yield each reason why the measured growth rate may be unreliable."""
        faults = (
            "cells met a wall, or the front was lost",
            "the amplitude changes sign, so noise or another mode outweighs it",
            "the amplitude is 0: seed the mode in the start, with more than a cell",
        )
        shares = moments["mode_faults"].mean
        yield from (text for text, share in zip(faults, shares, strict=True) if share > 0)
        rate, change = moments["mode_growth"].mean, moments["mode_change"]
        allowed = max(_UNSTEADY * abs(rate), _NO_CHANGE / np.ptp(self.times))
        if abs(change.mean) > allowed + np.nan_to_num(change.margin):
            yield f"not exponential: the rate changes by {change.mean:+.2g} between the two halves"
        if moments["mode_amplitude"].mean[self.mode.window].max() * self.mode.wavenumber > _STEEP:
            yield "no longer small: amplitude times wavenumber exceeds 1"
        if (coarse := self.kappa * self.model.grid.spacing) > _RESOLVED * (1 + 1e-6):
            yield f"not resolved: kappa times the spacing is {coarse:.2g}, over {_RESOLVED}"

    def theory(self) -> ResultChunk:
        """Return the row of modes.csv for the theoretical growth rate, which may be NaN.

        σ = c k (M q − q + κ) / (M q + k), with q² = k² + κ², for the wave speed c, the wavenumber
        k, and M and κ as in `_ratio_and_kappa`.
        """
        k, ratio, kappa = self.mode.wavenumber, self.ratio, self.kappa
        if not self.wave:
            return self.row("theory", np.nan, np.nan, "no formula, as no travelling wave applies")
        if not self.wave.stable:
            return self.row("theory", np.nan, np.nan, "no formula, as the populations mix")
        q, ratio = math.hypot(k, kappa), ratio if self.wave.theorem == 2 else 0.0
        rate = self.wave.speed * k * (ratio * q - q + kappa) / (ratio * q + k)
        return self.row("theory", rate, np.nan, _FORMULA)

    def row(self, method: str, rate: Any, margin: Any, note: str) -> ResultChunk:
        """Return a row of modes.csv, whose interval is `rate` ± `margin`."""
        rates = {"": rate, "_low": rate - margin, "_high": rate + margin}
        values = {f"mode_growth{end}": value for end, value in rates.items()}
        values |= {"wavenumber": self.mode.wavenumber, "mobility_ratio": self.ratio}
        return ResultChunk(
            "modes", {"method": method}, values | {"kappa": self.kappa, "mode_note": note}
        )


def _ratio_and_kappa(model: Model) -> tuple[float, float]:
    """Return the mobility ratio M = μ₁ / μ₂ and the inverse length κ = √(|G′(P)| / μ₁).

    μ₁ and μ₂ are the mobilities of the growing and the resting cells, G is the growth rate and P
    the homeostatic pressure. M is NaN without resting cells, and both are NaN for a model that the
    travelling-wave theorems do not cover.
    """
    try:
        growing, resting = growing_and_resting(model)
    except CellpopError:
        return math.nan, math.nan
    ranges, mobility = ModelRanges(model), np.float64(mobility_of(growing))
    near = (ranges.homeostasis or math.nan) * np.array([1 - 1e-6, 1])
    steepness = np.ptp(ranges.rate(growing.growth, near)) / np.ptp(ranges.pressure(near))
    ratio = mobility / mobility_of(resting) if resting else math.nan
    return float(f"{ratio:.10g}"), float(f"{math.sqrt(steepness / mobility):.5g}")
