"""Work against precision: cellpop's PDE, py-pde and SciPy's banded stiff solvers."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import cellpop
from benchmarks.common import figure, verdict
from benchmarks.rivals import (
    Attempt,
    Problem,
    by_cellpop,
    by_py_pde,
    by_scipy,
    time_to,
    work_and_precision,
)
from cellpop._config.schema import TOLERANCE

FIGURE_2 = (2.2 / 1.2, 1.2, 4.166e-7, "atan(4e-6 * (120e4 - p)) / 6.283185307179586", 120e4)
Rival = tuple[Callable[..., Iterator[Attempt]], float | None]


def compare(
    problem: Problem, grids: list[int], errors: tuple[float, ...], rivals: dict[str, Rival]
) -> None:
    """`rivals` holds each one's solver, and how many times slower it is meant to be, if any."""
    finest = int(np.lcm.reduce(grids))
    if problem.exact:
        truth = problem.averages(problem.exact, finest)
    else:
        truth = next(by_cellpop(problem, (16 if problem.axes == "x" else 4) * finest, (1e-8,)))[1]()
    ours = work_and_precision(problem, by_cellpop, grids, truth)
    default = partial(by_cellpop, tolerances=(TOLERANCE,))
    for error, taken, way in work_and_precision(problem, default, grids, truth)[::-1]:
        best = np.fmin(time_to(error, ours)[0], taken)
        print(f"{problem.name}, {way}: error {error:.1e} in {1e3 * taken:.3g} ms")
        verdict("  the default tolerance over the best", taken / best, most=1.5)
    for name, (solver, target) in rivals.items():
        theirs = work_and_precision(problem, solver, grids, truth)
        for error in errors:
            (own, own_way), (other, way) = time_to(error, ours), time_to(error, theirs)
            print(
                f"{problem.name}, error {error:g}: cellpop {1e3 * own:.3g} ms ({own_way}), "
                f"{name} {1e3 * other:.3g} ms ({way})"
            )
            verdict(f"  {name} over cellpop", other / own, least=target)


def main() -> None:
    wave = cellpop.travelling_wave(figure(2))

    def front_at(place: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: np.interp(x - place, wave.profile["z"], wave.profile["density"][0])

    def exact_at(place: float) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: np.sqrt(np.maximum(1 - np.exp(np.sqrt(2 / 3) * (x - place)), 0))

    rivals: dict[str, Rival] = {"py-pde": (by_py_pde, 10.0), "SciPy": (by_scipy, 1.0)}
    gaussian = Problem("Figure 2", 100, 20, *FIGURE_2, lambda x: 2e4 * np.exp(-4e-3 * x**2))
    compare(gaussian, [125, 250, 500, 1000, 2000], (1e-4, 1e-5), rivals)
    for problem in (
        Problem(
            "Figure 2's settled wave",
            50,
            50,
            *FIGURE_2,
            front_at(25),
            front_at(25 + 50 * wave.speed),
        ),
        Problem(
            "exact wave, γ = 2",
            40,
            20,
            1,
            2,
            1,
            "(1 - p)",
            1,
            exact_at(18),
            exact_at(18 + 20 * np.sqrt(2 / 3)),
        ),
    ):
        compare(problem, [125, 250, 500, 1000, 2000], (3e-4, 1e-4), rivals)
