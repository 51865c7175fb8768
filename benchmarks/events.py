"""Gillespie's algorithm, against a loop written for one model and against synchronous steps."""

import statistics
import warnings

import numba
import numpy as np

from benchmarks.common import fastest, model_of, seconds, verdict
from cellpop import CellpopWarning
from cellpop._model.model import Model
from cellpop._solvers.simulate import Solver, with_verified_step

_ROUNDS = 7


def _lattice(side: int, end: float, cells: str, algorithm: str = "gillespie") -> Model:
    return model_of(f"""
domain: {{x: [1, {side}], y: [1, {side}], spacing: 1, periodic: [x, y]}}
time: {{save: [{end}]}}
ibm: {{algorithm: {algorithm}, start: random}}
populations: {{cells: {{{cells}}}}}
""")


def _excluding(side: int, birth: float, start: float, end: float) -> Model:
    rules = f"diffusion: 0.25, room: 1 - rho, birth: {birth}, daughter: neighbour"
    return _lattice(side, end, f"{rules}, initial: {start}")


@numba.njit
def plain_exclusion(side: int, birth: float, start: float, end: float) -> tuple[float, int]:
    """Pick a cell and a direction, and reject a full site. Return the density and the attempts."""
    full, places = np.zeros((side, side), np.bool_), np.empty((side * side, 2), np.int64)
    cells, attempts, time = 0, 0, 0.0
    for x in range(side):
        for y in range(side):
            if np.random.random() < start:  # noqa: NPY002
                full[x, y], places[cells, 0], places[cells, 1] = True, x, y
                cells += 1
    while True:
        time -= np.log(np.random.random()) / (cells * (1 + birth))  # noqa: NPY002
        if time > end:
            return cells / side**2, attempts
        cell, way = int(np.random.random() * cells), np.random.random() * (1 + birth)  # noqa: NPY002
        divides, x, y = way >= 1, places[cell, 0], places[cell, 1]
        direction = int(4 * ((way - 1) / birth if divides else way))
        i = (x + (direction == 0) - (direction == 1)) % side
        j = (y + (direction == 2) - (direction == 3)) % side
        attempts += 1
        if not full[i, j]:
            full[x, y], full[i, j] = divides, True
            cell, cells = cells if divides else cell, cells + divides
            places[cell, 0], places[cell, 1] = i, j


def _against_the_plain_loop() -> None:
    for setting in ((100, 0.002, 0.42, 1000.0), (100, 1e-9, 0.05, 5000.0)):
        solver = Solver(_excluding(*setting), "ibm")
        ours, (theirs, attempts) = solver.run(0, 0)[-1].mean(), plain_exclusion(*setting)
        times = [
            (seconds(solver.run, 0, index), seconds(plain_exclusion, *setting))
            for index in range(_ROUNDS)
        ]
        each = (1e9 * statistics.median(own) / attempts for own in zip(*times, strict=True))
        print(f"exclusion from {setting[2]}: to {ours:.3f} and {theirs:.3f}", end="; ")
        print("cellpop {:.0f} ns an attempt, the plain loop {:.0f}".format(*each))
        verdict("cellpop over the plain loop", statistics.median(a / b for a, b in times), most=1)


def _against_steps() -> None:
    for name, end, cells in (
        ("Fisher–KPP", 20, "diffusion: 1, growth: 1 - rho / 1.45"),
        ("slow growth", 400, "diffusion: 1, growth: 0.01 * (1 - rho / 1.5)"),
    ):
        exact, guessed = (
            _lattice(100, end, f"{cells}, initial: 0.5", way)
            for way in ("gillespie", "synchronous")
        )
        events = Solver(with_verified_step(exact)[0], "ibm")
        print(f"{name}: {events.run(0, 0)[-1].mean():.2f} cells a site")
        taken = fastest(events.run, 0, 1)
        # Release 0.3.0 never chose a longer step than the first guess.
        for kind, model in (("first guess", guessed), ("chosen", with_verified_step(guessed)[0])):
            stepped = Solver(model, "ibm")
            print(f"{kind} step, {model.step:g}: {stepped.run(0, 0)[-1].mean():.2f} cells a site")
            ratio = fastest(stepped.run, 0, 1) / taken
            verdict("synchronous over Gillespie", ratio, least=5)


def _against_the_sites() -> None:
    """The difference of two runs leaves out the set-up."""
    attempts = 2e7
    for side in (32, 128, 512, 2048):
        settings = [(side, 1e-9, 0.5, count * attempts / side**2 * 2) for count in (1, 2)]
        ours = [fastest(Solver(_excluding(*setting), "ibm").run, 0, 0) for setting in settings]
        theirs = [fastest(plain_exclusion, *setting) for setting in settings]
        each = (1e9 * (long - short) / attempts for short, long in (ours, theirs))
        print("{}² sites: cellpop {:.0f} ns an attempt, the plain loop {:.0f}".format(side, *each))


def main() -> None:
    warnings.simplefilter("ignore", CellpopWarning)  # of few cells on a site
    _against_the_plain_loop()
    _against_steps()
    _against_the_sites()
