"""Check every point of a study, and list the runs that it needs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError
from cellpop._input.schema import METHODS
from cellpop._model.model import Model
from cellpop._model.points import Point
from cellpop._model.resolve import reference_factor
from cellpop._model.study import Study
from cellpop._pipeline.cost import Cost, Estimator
from cellpop._storage.store import folder_name


@dataclass(frozen=True)
class Run:
    point: int
    role: str
    folder: str
    realisations: int
    cost: Cost


@dataclass(frozen=True)
class Survey:
    runs: list[Run]
    coordinates: dict[str, list[float]]  # of time and space, over all points
    ends: list[float]
    steps: list[float]
    warnings: list[str]


def roles(study: Study) -> list[str]:
    """The study's methods, then the refined PDE runs that the split of the discrepancy needs."""
    spec = study.spec
    chosen: list[str] = [method for method in METHODS if method in spec.methods]
    if {"ibm", "pde"} <= set(chosen) and reference_factor(spec) > 1:
        chosen += ["pde_reference", *["pde_reference_cells"] * (spec.pde.start == "exact")]
    return chosen


def method_of(role: str) -> str:
    return "pde" if role.startswith("pde") else role


def model_for(role: str, model: Model, study: Study) -> Model:
    if role in METHODS:
        return model
    start = "cells" if role == "pde_reference_cells" else model.pde.start
    return replace(
        model,
        pde=replace(model.pde, refine=model.pde.refine * reference_factor(study.spec), start=start),
    )


def survey(study: Study, points: list[Point]) -> Survey:
    runs, ends, steps = [], [], []
    grids, times = set(), set()
    wanted = roles(study)
    for point, laws in enumerate(study.checked(points)):
        estimator = Estimator(laws)
        for role in wanted:
            model, method = model_for(role, laws.model, study), method_of(role)
            count = study.spec.realisations if role == "ibm" else 1
            runs.append(
                Run(
                    point,
                    role,
                    folder_name(model, method),
                    count,
                    estimator.cost(method, model.pde.refine),
                )
            )
        grids.add(laws.model.grid)
        times.add(laws.model.times)
        ends.append(laws.model.times[-1])
        steps.append(laws.model.step)
    axes: dict[str, Any] = {"time": times} | {
        a: [g.coordinates()[a] for g in grids] for a in next(iter(grids)).axes
    }
    coordinates = {
        name: np.unique(np.concatenate(list(values))).tolist() for name, values in axes.items()
    }
    if (size := math.prod(map(len, coordinates.values()))) > _limits.SAVED_VALUES:
        raise CellpopError(
            f"{study.path}: the points' grids and times make {size:,} values in a profile, "
            f"over the limit of {_limits.SAVED_VALUES:,}; sweep grids that share their sites"
        )
    return Survey(runs, coordinates, ends, steps, list(study.warnings.values()))
