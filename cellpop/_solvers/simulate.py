"""One way to run any method, and its result as a labelled Dataset."""

import operator
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import numpy as np
import xarray as xr

from cellpop._analysis.numerical_error import pde_time_error
from cellpop._errors import CellpopError, suggestion, warn
from cellpop._methods import METHODS
from cellpop._model.model import Model
from cellpop._solvers.common.time_loop import Realisation
from cellpop._solvers.lattice.step_selection import verify_step
from cellpop._storage.datasets import described, labelled, with_pressure

_QUICK_BOXES = 5000  # on more, the check would be a noticeable wait
_MOST_REMEMBERED = 1024
_GILLESPIE = "gillespie.solver:GillespieSolver"
_verified: dict[Model, tuple[float, str]] = {}


class Solver:
    """One method, set up for one model so that it can run any number of realisations.

    The rows of its results are in the order of `self.model`, which sorts populations and fields by
    name. The constructor raises `CellpopError` if the method is unknown or cannot run this model.
    The model's step is used as it is; see `with_verified_step`.
    """

    def __init__(self, model: Model, method: str, threads: int = 1) -> None:
        if method not in METHODS:
            raise CellpopError(f"unknown method '{method}'{suggestion(str(method), METHODS)}")
        if refusal := model.refusal(METHODS[method]):
            raise CellpopError(refusal)
        self.model, self.method = model.canonical(), method
        is_event_driven = model.is_event_driven(METHODS[method])
        module, name = (_GILLESPIE if is_event_driven else METHODS[method].solver).split(":")
        self._solver = getattr(import_module(f"cellpop._solvers.{module}"), name)(
            self.model, threads
        )

    def realise(
        self, seed: int, realisation: int, progress: Callable[[float], None] | None = None
    ) -> Realisation:
        """Run one realisation, and return its saved values with any mesh values or positions.

        `progress` is called from time to time with the fraction of the run that is done.
        """
        found: Realisation = self._solver.realise(seed, realisation, progress)
        return found

    def run(
        self, seed: int, realisation: int, progress: Callable[[float], None] | None = None
    ) -> np.ndarray:
        """Run one realisation, and return densities then fields, of shape (time, row, *space)."""
        return self.realise(seed, realisation, progress).saved


def with_verified_step(model: Model, threads: int = 1) -> tuple[Model, str]:
    """Return the model with the time step that the workflow would use, and any warning about it.

    An automatic step is verified on the mean field, and remembered. A stated step is left as it is.
    """
    if not model.auto_step:
        return model, ""
    key = model.canonical()
    if key not in _verified:
        if len(_verified) >= _MOST_REMEMBERED:
            _verified.clear()
        choice = verify_step(key, threads)
        _verified[key] = choice.trial.step, choice.warning
    step, warning = _verified[key]
    return replace(model, step=step), warning


def _pde_warning(solver: Solver, saved: np.ndarray, threads: int) -> str:
    """Return a warning if the PDE differs from its run at a tighter tolerance, or else "".

    `saved` is the result of `solver`, and this makes the tighter run. It does so only where errors
    can add up cycle after cycle: under coupled laws, laws of the time, or events. A large grid and
    a tighter run that fails also give "".
    """
    model, rows = solver.model, len(solver.model.populations)
    may_cycle = model.coupled or model.timed_laws or model.events
    if not may_cycle or saved[0].size * model.pde.refine ** len(model.grid.shape) > _QUICK_BOXES:
        return ""
    try:
        tight = Solver(model.with_tight_pde(), solver.method, threads).run(0, 0)
    except CellpopError:
        return ""
    return pde_time_error(model, saved[:, :rows], tight[:, :rows])[1]


def simulate(
    model: Model,
    method: str = "ibm",
    *,
    seed: int | None = None,
    realisation: int = 0,
    threads: int = 1,
) -> xr.Dataset:
    """Run one realisation of a model, and return the result as an `xarray.Dataset`.

    - `model`: a model, such as `load_study(path).model()`.
    - `method`: `"ibm"` for the stochastic individual-based model on the lattice, `"mean_field"` for
      the same rules with each random draw replaced by its mean, `"pde"` for the continuum model, or
      `"particles"` for the stochastic off-lattice model.
    - `seed`: a non-negative integer that seeds the run, by default the study's. `noise()` and a
      Voronoi lattice always keep the study's seed.
    - `realisation`: the non-negative index of the realisation. Different indices give independent
      runs of a stochastic method.
    - `threads`: the most threads to use. It does not affect the result, and a run uses at most one
      for every 4,096 sites.

    The Dataset holds `density(time, population, x)` and `pressure(time, x)` at the saved times, and
    `concentration(time, field, x)` if the model has fields. Other axes of the domain appear
    likewise. The values are exactly those of the workflow for the same seed and realisation. For
    every method that takes a fixed time step, the attribute `step` is that step.

    If the study states no time step, the first call for a model verifies one on the mean field,
    which costs at least three runs of it; the PDE chooses its own steps. A time error that remains
    too large is reported as a `CellpopWarning`. Bad arguments, or a run that has to stop, raise
    `CellpopError`.
    """
    if not isinstance(model, Model):
        raise CellpopError("simulate needs a model, such as load_study(path).model()")
    seed = model.seed if seed is None else seed
    if min(operator.index(seed), operator.index(realisation)) < 0:
        raise CellpopError("the seed and the realisation must not be negative")
    try:
        if method in METHODS and model.takes_step(METHODS[method]):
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
