"""The IBM in two and three dimensions: against NumPy, on two threads, and its memory."""

import os
import time
import tracemalloc

import numpy as np

from benchmarks.common import DISC, colony, seconds, verdict
from benchmarks.numpy_ibm import run_numpy
from cellpop._model.model import Model
from cellpop._solvers.lattice.solver import LatticeSolver, random_key
from cellpop._solvers.simulate import Solver

_STEPS, _ROUNDS = 400, 7


def _bytes_per_site(method: str, side: int) -> float:
    model = colony(side, 2)
    tracemalloc.start()
    Solver(model, method).run(0, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / side**2


def _race(name: str, model: Model) -> None:
    one, two, key = LatticeSolver(model), LatticeSolver(model, threads=2), random_key(model, 0, 0)
    assert np.array_equal(one.run(key), two.run(key))
    rounds = [
        (
            seconds(two.run, key),
            seconds(one.run, key),
            10 * seconds(run_numpy, model, one.start, _STEPS // 10, 0),
        )
        for _ in range(_ROUNDS)
    ]
    double, single, numpy = 1e9 * np.transpose(rounds) / _STEPS / model.grid.size
    print(f"{name}: {np.median(single):.1f} ns per site and step; NumPy {np.median(numpy):.0f}")
    for what, ratios, least in (
        ("NumPy over kernel", numpy / single, 25),
        ("one thread over two", single / double, 1.7),
    ):
        spread = f"{ratios.min():.3g} to {ratios.max():.3g}"
        verdict(f"  {what} ({spread})", float(np.median(ratios)), least=least)


def _on_one_core(model: Model) -> None:
    """As on a node that has more threads than cores."""
    teams, key = (LatticeSolver(model), LatticeSolver(model, threads=2)), random_key(model, 0, 0)
    cores, ratios = os.sched_getaffinity(0), []
    os.sched_setaffinity(0, {min(cores)})
    for _ in range(5):
        marks = [time.process_time()]
        for lattice in teams:
            lattice.run(key)
            marks.append(time.process_time())
        ratios.append((marks[2] - marks[1]) / (marks[1] - marks[0]))
    os.sched_setaffinity(0, cores)
    print(
        f"  processor time of two threads on one core, over one thread's: {np.median(ratios):.2f}"
    )


def main() -> None:
    _race("512² sites, all occupied", colony(512, _STEPS))
    _on_one_core(colony(512, _STEPS))
    _race("64³ sites, all occupied", colony(64, _STEPS, axes="xyz"))
    _race("512² sites, a colony on 39% of them", colony(512, _STEPS, DISC))
    for method in ("ibm", "pde"):
        _, small, large = (_bytes_per_site(method, side) for side in (16, 512, 2048))
        print(f"{method}: {small:.0f} bytes per site on 512², {large:.0f} on 2048²")
        verdict("  their ratio", large / small, most=1.1)
