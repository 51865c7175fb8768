"""The PDE in two dimensions, against py-pde and a loop in C."""

from collections.abc import Callable

import numpy as np

from benchmarks.common import seconds, verdict
from benchmarks.pde import FIGURE_2, Rival, compare
from benchmarks.rivals import Problem, by_c, by_cellpop, by_py_pde, coarsen

_STIFF_BOXES = 256


def _barenblatt(time: float) -> Callable[..., np.ndarray]:
    """For γ = 2."""
    return lambda x, y: np.sqrt(np.maximum(time ** (-2 / 3) - (x**2 + y**2) / (12 * time), 0))


def _colony(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.maximum(1 - np.exp(np.hypot(x, y) - 3), 0) ** (1 / 30)


def _stiff() -> None:
    """All on the same boxes. Of py-pde's steppers, Euler's takes the least work at its limit."""
    problem = Problem("γ = 30", 10, 5, 1, 30, 1, "(1 - p)", 1, _colony, axes="xy")
    truth = coarsen(next(by_cellpop(problem, 2 * _STIFF_BOXES, (2e-4,)))[1](), _STIFF_BOXES)
    ours = next(by_cellpop(problem, _STIFF_BOXES, (1e-3,)))
    rivals = {"py-pde": by_py_pde, "C": by_c}
    theirs = {name: next(solver(problem, _STIFF_BOXES)) for name, solver in rivals.items()}
    times = []
    for name, (way, run) in ({"cellpop": ours} | theirs | {"cellpop again": ours}).items():
        found: list[np.ndarray] = []
        times.append(seconds(lambda: found.append(run())))  # noqa: B023
        error = np.abs(found[0] - truth).sum() / truth.sum()
        print(
            f"γ = 30 on {_STIFF_BOXES}² boxes, {name} ({way}): {times[-1]:.1f} s, error {error:.1e}"
        )
    verdict("  py-pde over cellpop", times[1] / np.mean(times[::3]), least=20)
    verdict("  C over cellpop", times[2] / np.mean(times[::3]))


def main() -> None:
    rivals: dict[str, Rival] = {"py-pde": (by_py_pde, 6.0), "C": (by_c, None)}
    growing = Problem(
        "Figure 2 in the plane",
        64,
        20,
        *FIGURE_2,
        lambda x, y: 2e4 * np.exp(-4e-3 * (x**2 + y**2)),
        axes="xy",
    )
    compare(growing, [32, 64, 128, 256], (1e-3, 2e-4, 5e-5), rivals)
    spreading = Problem("Barenblatt", 6, 9, 1, 2, 1, "0", 1, _barenblatt(1), _barenblatt(10), "xy")
    compare(spreading, [16, 32, 64, 128, 256], (3e-3, 1e-3, 3e-4, 1e-4), rivals)
    _stiff()
