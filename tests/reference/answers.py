"""Random studies, and their answers from a much finer PDE and many more realisations.

`python -m reference.answers FIRST STOP`, in tests/, tallies those with the seeds in that range.
"""

import sys
import tempfile
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
from measuring import tables

import cellpop
from cellpop._solvers.simulate import Solver, with_verified_step

REFINE = {1: 64, 2: 16}  # by the dimensions
LEAST_REALISATIONS, MORE = 256, 8


def _between(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def _line(spacing, cells, end, sites=48, **populations):
    domain = {"x": [0, spacing * (sites - 1)], "spacing": spacing, "cross_section": cells / spacing}
    return {"domain": domain, "time": {"save": [end / 2, end]}, "populations": populations}


def _front(rng, spacing, cells, growth="1 - rho", speed=2):
    cell = {"diffusion": 1, "growth": growth, "initial": f"x < {7.5 * spacing}"}
    return _line(spacing, cells, round(spacing * rng.uniform(4, 24) / speed, 2), a=cell)


def pushed(rng):
    spacing = _between(rng, 0.05, 1)
    cell = {"mobility": 1, "growth": "1 - p", "initial": f"x < {7.5 * spacing}"}
    study = _line(spacing, _between(rng, 100, 1e5), round(spacing * rng.uniform(5, 25), 2), a=cell)
    return study | {"pressure": f"rho**{rng.choice([1, 2, 3])}"}


def coarse(rng):
    return _front(rng, _between(rng, 0.5, 5), _between(rng, 1e3, 1e7))


def sparse(rng):
    return _front(rng, _between(rng, 0.3, 1), _between(rng, 3, 300))


def bistable(rng):
    threshold = round(rng.uniform(0.1, 0.42), 2)
    growth, speed = f"(1 - rho) * (rho - {threshold})", 4 * (0.5 - threshold)
    return _front(rng, _between(rng, 0.7, 25), _between(rng, 300, 1e5), growth, speed)


def unstable(rng):
    """The flat state is unstable at a taxis of over about 2.5."""
    taxis = {"c": _between(rng, 1, 6)}
    start = rng.choice(["0.5", "0.5 + 0.02 * cos(pi * x / 2)"])
    cell = {"diffusion": 0.2, "taxis": taxis, "room": "1 - rho", "initial": str(start)}
    study = _line(0.2, _between(rng, 200, 1e5), round(rng.uniform(2, 15), 1), 20, a=cell)
    study["domain"]["periodic"] = ["x"]
    signal = {"initial": 0.5, "diffusion": 0.5, "production": "a", "consumption": "c"}
    return study | {"fields": {"c": signal}}


def competing(rng):
    spacing, harm = _between(rng, 0.3, 3), _between(rng, 0.3, 2)
    a = {"diffusion": 1, "growth": f"1 - a - {harm} * b", "initial": f"x < {15.5 * spacing}"}
    b = {"diffusion": 0.5, "growth": "1 - b - 1.5 * a", "initial": f"x > {15.5 * spacing}"}
    return _line(spacing, _between(rng, 50, 1e5), round(spacing * rng.uniform(3, 12), 2), a=a, b=b)


def patchy(rng):
    edge, slow = round(rng.uniform(4, 6), 2), _between(rng, 0.003, 0.5)
    cell = {"diffusion": f"where(x < {edge}, 1, {slow})", "initial": "x < 3.9"}
    cell |= {"birth": _between(rng, 0.02, 0.5), "death": f"{_between(rng, 0.02, 0.5)} * rho"}
    return _line(0.25, _between(rng, 10, 1e5), round(rng.uniform(2, 12), 1), 40, a=cell)


def planar(rng):
    spacing = _between(rng, 0.3, 2)
    cell = {"diffusion": 1, "growth": "1 - rho", "initial": f"x**2 + y**2 < {(3.3 * spacing) ** 2}"}
    study = _line(spacing, _between(rng, 30, 1e5) / spacing, round(2 * spacing, 2), 14, a=cell)
    study["domain"]["y"] = study["domain"]["x"]
    return study


KINDS = (pushed, coarse, sparse, bistable, unstable, competing, patchy, planar)


def draw(seed):
    rng = np.random.default_rng(seed)
    return KINDS[seed % len(KINDS)](rng) | {
        "seed": seed,
        "realisations": int(rng.choice([1, 4, 8, 8, 32, 100])),
        "report": {"tolerance": float(rng.choice([0.02, 0.05, 0.05, 0.1]))},
    }


class Trial(NamedTuple):
    answer: str
    cause: str
    discrepancy: float
    tolerance: float
    distance: float  # of the mean, in the worst population
    noise: float  # the expected error of that
    pattern: float

    @property
    def contradicted(self):
        """The reference's own noise widens its distance by at most `noise`, on average."""
        if self.answer == "yes":
            return max(self.distance - self.noise, self.pattern) > self.tolerance
        return self.answer == "no" and max(self.distance, self.pattern) <= self.tolerance


def _pattern(cells):
    """From each site's variance beyond three times Poisson's, once sizes are made equal or not."""
    mean, totals = cells.mean(axis=0), cells.sum(axis=-1, keepdims=True)
    alike = cells * totals.mean(axis=0) / np.maximum(totals, 1)
    excesses = (np.maximum(one.var(axis=0) - 3 * mean, 0) for one in (cells, alike))
    sizes = [np.sqrt(2 / np.pi * one).sum(axis=-1) / mean.sum(axis=-1) for one in excesses]
    return np.min(sizes, axis=0).max()


def trial(seed, folder):
    keys = draw(seed)
    with warnings.catch_warnings(action="ignore", category=cellpop.CellpopWarning):
        study = cellpop.load_study(keys)
        row = tables(study, folder)["answers"].iloc[0]
        model = with_verified_step(study.model())[0]
        pde = {"refine": REFINE[model.grid.dimensions], "tolerance": 1e-4, "reference": 1}
        finer = cellpop.load_study(keys | {"pde": pde}).model()
    rows, ibm = len(model.names), Solver(model, "ibm")
    count = max(LEAST_REALISATIONS, MORE * keys["realisations"])
    cells = np.array([ibm.run(10**6 + seed, i)[-1, :rows] for i in range(count)])
    cells = cells.reshape(count, rows, -1) * model.grid.volume
    exact = Solver(finer, "pde").run(0, 0)[-1, :rows].reshape(rows, -1) * model.grid.volume
    distance = np.abs(cells.mean(axis=0) - exact).sum(axis=-1) / exact.sum(axis=-1)
    noise = cells.std(axis=0).sum(axis=-1) * np.sqrt(2 / np.pi / count) / exact.sum(axis=-1)
    given = row["answer"], row["main_cause"], row["discrepancy"], keys["report"]["tolerance"]
    return Trial(*given, distance.max(), noise[distance.argmax()], _pattern(cells))


if __name__ == "__main__":
    tally = Counter()
    for number in range(*map(int, sys.argv[1:])):
        with tempfile.TemporaryDirectory() as scratch:
            found = trial(number, scratch)
        tally[found.answer + ", contradicted" * bool(found.contradicted)] += 1
        kind, sizes = KINDS[number % len(KINDS)].__name__, [f"{v:.4f}" for v in found[2:]]
        print(number, kind, *found[:2], *sizes, "contradicted" * bool(found.contradicted))
    print(dict(sorted(tally.items())))
