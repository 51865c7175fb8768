"""One way to run any method, and its result as a labelled Dataset."""

import operator
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import numpy as np
import xarray as xr

from cellpop._analysis.numerical_error import pde_time_warning
from cellpop._errors import CellpopError, suggestion, warn
from cellpop._methods import METHODS
from cellpop._model.model import Model
from cellpop._solvers.common.time_loop import Realisation
from cellpop._solvers.lattice.step_selection import verify_step
from cellpop._storage.datasets import described, labelled, with_pressure

_QUICK_BOXES = 5000  # on more, the check would be a noticeable wait
_MOST_REMEMBERED = 1024
_verified: dict[Model, tuple[float, str]] = {}


class Solver:
    """A method set up for a model. Its rows are in the canonical order, that of `self.model`."""

    def __init__(self, model: Model, method: str, threads: int = 1) -> None:
        if method not in METHODS:
            raise CellpopError(f"unknown method '{method}'{suggestion(str(method), METHODS)}")
        if refusal := model.refusal(METHODS[method]):
            raise CellpopError(refusal)
        self.model, self.method = model.canonical(), method
        module, name = METHODS[method].solver.split(":")
        self._solver = getattr(import_module(f"cellpop._solvers.{module}"), name)(
            self.model, threads
        )

    def realise(
        self, seed: int, realisation: int, progress: Callable[[float], None] | None = None
    ) -> Realisation:
        found: Realisation = self._solver.realise(seed, realisation, progress)
        return found

    def run(
        self, seed: int, realisation: int, progress: Callable[[float], None] | None = None
    ) -> np.ndarray:
        """Densities, then fields: (time, row, *space)."""
        return self.realise(seed, realisation, progress).saved


def with_verified_step(model: Model, threads: int = 1) -> tuple[Model, str]:
    """The model at the step that the workflow would choose, and any warning about that step."""
    if not model.auto_step:
        return model, ""
    key = model.canonical()
    if key not in _verified:
        if len(_verified) >= _MOST_REMEMBERED:
            _verified.clear()
        verdict = verify_step(key, threads)
        _verified[key] = verdict.trial.step, verdict.warning
    step, warning = _verified[key]
    return replace(model, step=step), warning


def _pde_warning(solver: Solver, saved: np.ndarray, threads: int) -> str:
    """The workflow's check of a coupled PDE's time error."""
    model, rows = solver.model, len(solver.model.populations)
    if (
        not model.coupled
        or saved[0].size * model.pde.refine ** len(model.grid.shape) > _QUICK_BOXES
    ):
        return ""
    try:
        tight = Solver(model.with_tight_pde(), solver.method, threads).run(0, 0)
    except CellpopError:
        return ""
    return pde_time_warning(model, saved[:, :rows], tight[:, :rows])


def simulate(
    model: Model,
    method: str = "ibm",
    *,
    seed: int | None = None,
    realisation: int = 0,
    threads: int = 1,
) -> xr.Dataset:
    """Run `model` by the method "ibm", "mean_field", "pde" or "particles".

    Gives density(time, population, x) and pressure(time, x), with y and z where the domain has
    them, and concentration(time, field, x) where the model has fields. `seed` defaults to the
    study's. The result is the workflow's for the same seed and realisation, at any `threads`.

    Where the study states no step, the first call for a model verifies one on the mean field.
    """
    if not isinstance(model, Model):
        raise CellpopError("simulate needs a model, such as load_study(path).model()")
    seed = model.seed if seed is None else seed
    if min(operator.index(seed), operator.index(realisation)) < 0:
        raise CellpopError("the seed and the realisation must not be negative")
    try:
        if method in METHODS and METHODS[method].fixed_step:
            model, warning = with_verified_step(model, threads)
            warn([f"{model.label}: {warning}"] if warning else [])
        solver = Solver(model, method, threads)
        saved, details = solver.realise(int(seed), int(realisation))
        warning = "" if METHODS[method].fixed_step else _pde_warning(solver, saved, threads)
        warn([f"{model.label}: {warning}"] if warning else [])
    except CellpopError as error:
        raise CellpopError(f"{model.label}: {method}: {error}") from None
    run = labelled(solver.model, method, saved[None], seed, realisation, [details])
    run = run.isel(realisation=0, drop=True)
    run = with_pressure(run.sel(population=model.names), model.pressure)
    return described(run.sel(field=model.field_names) if model.fields else run, model.units)
