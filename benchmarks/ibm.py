"""The IBM's kernel against vectorised NumPy, on one core."""

import os
import re
import subprocess
import sys
import tempfile
from dataclasses import replace

import numba
import numpy as np

from benchmarks.common import ROOT, fastest, figure, seconds, verdict
from benchmarks.numpy_ibm import run_numpy
from cellpop._model.model import Model
from cellpop._simd.vector import LANES, splat, sum_of
from cellpop._solvers.lattice import kernel
from cellpop._solvers.lattice.solver import LatticeSolver, random_key
from cellpop._solvers.sampling.splitmix import uniforms

_SEGMENTS = 10
_AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


@numba.njit
def _uniforms(key: np.ndarray, count: int) -> float:
    total = splat(0.0)
    for counter in range(0, count, LANES):
        total += uniforms(key, counter)
    return sum_of(total)


@numba.njit
def _numba_binomials(rng: np.random.Generator, n: np.ndarray, p: np.ndarray, repeats: int) -> int:
    total = 0
    for _ in range(repeats):
        for i in range(len(n)):
            total += rng.binomial(n[i], p[i])
    return total


def _draws(model: Model, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (n, p) of every draw in one step whose result is not certain."""
    pressure = model.pressure({"rho": cells.sum(axis=0) / model.grid.volume})
    drop = -np.diff(pressure) * model.step / model.grid.spacing**2
    n, p = [], []
    for counts, one in zip(cells, model.populations, strict=True):
        n += [counts, np.where(drop > 0, counts[:-1], counts[1:])]
        p += [np.abs(model.step * one.growth({"p": pressure})), one.mobility * np.abs(drop)]
    needed = np.concatenate(n) * np.concatenate(p) > 0
    return np.concatenate(n)[needed].astype(int), np.concatenate(p)[needed]


def _race(number: int) -> float:
    """Whole runs of the kernel alternate with tenths of one NumPy run, to share the noise."""
    model = figure(number)
    model = replace(model, times=tuple(np.linspace(0, model.times[-1], _SEGMENTS + 1)))
    lattice, steps = LatticeSolver(model), round(model.times[1] / model.step)
    states = lattice.run(random_key(model, 0, 0))
    times = np.zeros(5)
    for i, cells in enumerate(states[:-1]):
        key, (n, p) = random_key(model, 0, i), _draws(model, cells)
        reach = np.flatnonzero(states[i + 1].any(axis=0))[-1] + 10
        _numba_binomials(np.random.default_rng(), n, p, 1)  # compiled before it is timed
        times += [
            seconds(lattice.run, key) / _SEGMENTS,
            seconds(run_numpy, model, cells, steps, i),
            seconds(run_numpy, model, cells[:, :reach], steps // 10, i) * 10,
            fastest(_uniforms, key, len(n) * steps),
            fastest(_numba_binomials, np.random.default_rng(i), n, p, steps // 100) * 100,
        ]
    occupied = states.any(axis=1).sum(axis=1)
    ours, numpy, cropped, floor, scalar = 1e9 * times / (np.trapezoid(occupied) * steps)
    print(
        f"Figure {number}, ns per occupied site and step: kernel {ours:.2f}, its uniforms alone "
        f"{floor:.2f}, numba's binomial alone {scalar:.0f}, NumPy {numpy:.0f}, "
        f"NumPy told where the cells will be {cropped:.0f} ({cropped / ours:.0f}×)"
    )
    verdict(f"Figure {number}, NumPy over kernel", numpy / ours, least=30)
    return numpy / ours


def race() -> None:
    verdict("geometric mean", float(np.prod([_race(n) for n in (2, 5, 6)])) ** (1 / 3), least=45)
    advance = kernel.ADVANCE["lattice"]
    assembly = advance.inspect_asm(advance.signatures[0])
    arithmetic = re.findall(
        r"v(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])d\s.*%([xyz])mm", assembly
    )
    counts = {w: sum(kind == "p" and width == w for kind, width in arithmetic) for w in "zy"}
    scalar = sum(kind == "s" for kind, _ in arithmetic)
    print(f"arithmetic instructions: {counts['z']} 512-bit, {counts['y']} 256-bit, {scalar} scalar")


def _time(model: Model) -> float:
    return fastest(LatticeSolver(model).run, random_key(model, 0, 0))


def main() -> None:
    # A new process and cache each time: the instruction set is fixed at import, and only freshly
    # compiled code can be inspected.
    for title, settings in (("all instructions", {}), ("AVX2 alone, for both sides", _AVX2)):
        print(f"-- {title}", flush=True)
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | settings | {"CELLPOP_CACHE_DIR": cache}
            code = "from benchmarks.ibm import race; race()"
            subprocess.run([sys.executable, "-c", code], env=environment, cwd=ROOT, check=False)
    print("-- scaling")
    for number in (2, 5, 6):
        model = figure(number)
        model = replace(model, times=(0.0, model.times[-1]))
        crowded, wide = (
            replace(model, grid=replace(model.grid, **c))
            for c in ({"cross_section": 1e3}, {"shape": (100_001,)})
        )
        rounds = np.array([[_time(one) for one in (model, crowded, wide)] for _ in range(3)]).min(
            axis=0
        )
        verdict(f"Figure {number}, 1,000× the cells per site", rounds[1] / rounds[0], most=5)
        print(f"Figure {number}, 100× the domain: {rounds[2] / rounds[0]:.3g}")
