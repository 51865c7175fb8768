"""One-population problems, and the ways that cellpop, py-pde, SciPy and C solve them.

The rivals get the form that suits them best, ∂ρ/∂t = ∇²Φ(ρ) + G ρ with Φ = μ ∫ ρ Π', by central
differences. Every solver starts from the same box averages.
"""

import itertools
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pde
from scipy.integrate import ode, odeint

from benchmarks.common import fastest, model_of
from benchmarks.compiled_c import compiled
from benchmarks.numpy_ibm import as_function
from cellpop._solvers.pde.solver import PdeSolver

Attempt = tuple[str, Callable[[], np.ndarray]]


@dataclass(frozen=True)
class Problem:
    """Π = scale × ρ^gamma on [0, length] in every axis."""

    name: str
    length: float
    end: float
    scale: float
    gamma: float
    mobility: float
    growth: str
    top_pressure: float
    start: Callable[..., np.ndarray]
    exact: Callable[..., np.ndarray] | None = None
    axes: str = "x"

    @property
    def potential(self) -> str:
        factor = self.mobility * self.scale * self.gamma / (self.gamma + 1)
        return f"{factor} * {self._power(self.gamma + 1)}"

    @property
    def reaction(self) -> str:
        return "u * ({})".format(
            self.growth.replace("p)", f"{self.scale} * {self._power(self.gamma)})")
        )

    def euler_limit(self, boxes: int) -> float:
        diffusivity = self.mobility * self.gamma * self.top_pressure
        return (self.length / boxes) ** 2 / (2 * len(self.axes) * diffusivity)

    @staticmethod
    def _power(power: float) -> str:
        return f"u**{power:.0f}" if power == round(power) else f"abs(u)**{power}"

    def averages(self, function: Callable[..., np.ndarray], boxes: int) -> np.ndarray:
        samples = 64 if len(self.axes) == 1 else 8
        centres = (np.arange(boxes * samples) + 0.5) * self.length / boxes / samples
        return coarsen(function(*np.meshgrid(*[centres] * len(self.axes), sparse=True)), boxes)


def coarsen(values: np.ndarray, boxes: int) -> np.ndarray:
    return values.reshape([boxes, len(values) // boxes] * values.ndim).mean(
        tuple(range(1, 2 * values.ndim, 2))
    )


def by_cellpop(
    problem: Problem, boxes: int, tolerances: tuple[float, ...] = (1e-3, 2e-4, 2e-5, 2e-6)
) -> Iterator[Attempt]:
    h = problem.length / boxes
    extent = ", ".join(f"{axis}: [{h / 2}, {problem.length - h / 2}]" for axis in problem.axes)
    for tolerance in tolerances:
        solver = PdeSolver(
            model_of(f"""
domain: {{{extent}, spacing: {h}}}
time: {{save: [{problem.end}]}}
pressure: {problem.scale} * rho**{problem.gamma}
populations: {{a: {{mobility: {problem.mobility}, growth: "{problem.growth}", initial: 1}}}}
methods: [pde]
pde: {{tolerance: {tolerance}, start: exact}}""")
        )
        solver.start = problem.averages(problem.start, boxes)[None]
        yield f"tolerance {tolerance:g}", partial(lambda one: one.run()[-1, 0], solver)


def by_py_pde(problem: Problem, boxes: int) -> Iterator[Attempt]:
    grid = pde.CartesianGrid([(0, problem.length)] * len(problem.axes), boxes)
    start = pde.ScalarField(grid, problem.averages(problem.start, boxes))
    equation = pde.PDE(
        {"u": f"laplace({problem.potential}) + {problem.reaction}"}, bc={"derivative": 0}
    )
    for name, solver, share in (
        ("Euler", pde.solvers.EulerSolver, 0.95),
        ("Adams–Bashforth", pde.solvers.AdamsBashforthSolver, 0.47),
        ("Runge–Kutta", pde.solvers.RungeKuttaSolver, 1.3),
        (
            "adaptive Euler",
            partial(pde.solvers.EulerSolver, adaptive=True, tolerance=1e-5 * start.data.max()),
            0.5,
        ),
    ):
        step = problem.end / np.ceil(problem.end / (share * problem.euler_limit(boxes)))
        stepper = solver(equation, backend="numba").make_stepper(start.copy(), dt=step)

        def run(stepper: Any = stepper) -> np.ndarray:
            state = start.copy()
            stepper(state, 0.0, problem.end)
            return state.data

        yield name, run


def by_c(problem: Problem, boxes: int) -> Iterator[Attempt]:
    def in_c(law: str) -> str:
        law = re.sub(r"abs\(u\)\*\*([\d.]+)", r"pow(fabs(u), \1)", law)
        return re.sub(r"u\*\*(\d+)", r"pow(u, \1)", law)

    laws = f"POTENTIAL={in_c(problem.potential)}", f"REACTION={in_c(problem.reaction)}"
    loop, start = compiled("plane.c", *laws), problem.averages(problem.start, boxes)
    for order, share in itertools.product((1, 2), (0.95, 0.25)):
        steps = int(np.ceil(problem.end / (share * problem.euler_limit(boxes))))

        def run(order: int = order, steps: int = steps) -> np.ndarray:
            u, scratch = start.copy(), (np.empty_like(start), np.empty((boxes + 2) ** 2))
            loop(u, *scratch, boxes, steps, order, problem.end / steps, problem.length / boxes)
            return u

        yield f"order {order} at {share:g} of the limit", run


def by_scipy(problem: Problem, boxes: int) -> Iterator[Attempt]:
    start, area = problem.averages(problem.start, boxes), (problem.length / boxes) ** 2
    potential, reaction = (as_function(law, "u") for law in (problem.potential, problem.reaction))

    def rate(_: float, u: np.ndarray) -> np.ndarray:
        values, result = potential(u), reaction(u)
        flux = (values[1:] - values[:-1]) / area
        result[:-1] += flux
        result[1:] -= flux
        return result

    def lsoda(**tolerances: float) -> np.ndarray:
        return odeint(
            rate, start, [0, problem.end], ml=1, mu=1, tfirst=True, mxstep=10**7, **tolerances
        )[-1]

    def vode(**tolerances: float) -> np.ndarray:
        solver = ode(rate).set_integrator(
            "vode", method="bdf", lband=1, uband=1, nsteps=10**7, **tolerances
        )
        return solver.set_initial_value(start).integrate(problem.end)

    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        for name, method in (("LSODA", lsoda), ("VODE BDF", vode)):
            yield (
                f"{name} {tolerance:g}",
                partial(method, rtol=tolerance, atol=tolerance * start.max() / 100),
            )


def work_and_precision(
    problem: Problem, solver: Callable[..., Iterator[Attempt]], grids: list[int], truth: np.ndarray
) -> list[tuple[float, float, str]]:
    """(error, seconds, how) of the attempts that no other beats in both, after a warm-up."""
    found = []
    for boxes in grids:
        expected = coarsen(truth, boxes)
        for name, run in solver(problem, boxes):
            with warnings.catch_warnings(action="ignore"):
                error = np.abs(run() - expected).sum() / expected.sum()
                if error < 1:
                    found.append((float(error), fastest(run), f"{boxes} boxes, {name}"))
    return sorted(one for one in found if not any(o[0] < one[0] and o[1] < one[1] for o in found))


def time_to(error: float, frontier: list[tuple[float, float, str]]) -> tuple[float, str]:
    """Interpolated in log–log; NaN if no attempt is that accurate."""
    errors, times = np.log([one[:2] for one in frontier]).T
    nearest = frontier[int(np.abs(errors - np.log(error)).argmin())][2]
    return float(np.exp(np.interp(np.log(error), errors, times, left=np.nan))), nearest
