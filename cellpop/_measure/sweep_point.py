"""Everything that is measured at one sweep point."""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import numpy as np

from cellpop._analysis.pulse_detection import PulseDetector
from cellpop._columns import FAILED_NOTE, PARTICLE, TABLES
from cellpop._errors import CellpopError
from cellpop._formatting import particle_noise
from cellpop._measure.answer import Comparison, no_answer
from cellpop._measure.discrepancy import distances, flat, for_the_worst, split
from cellpop._measure.ensemble import Ensemble
from cellpop._measure.fronts import FAILED, front_distances
from cellpop._measure.measure_errors import measure_errors
from cellpop._measure.misfit import ObservationOperator, with_total
from cellpop._measure.modes import ModeAmplitude
from cellpop._measure.outputs import output_chunks
from cellpop._measure.pde_warnings import pde_warnings
from cellpop._measure.statistics import at_risk, risk_of_look
from cellpop._measure.theory import Theory
from cellpop._measure.transects import choose_transects
from cellpop._methods import IBM, PARTICLES, has_own_lattice, realisations_of
from cellpop._model.model import Model
from cellpop._refinement.convergence import Convergence
from cellpop._storage.atomic import read_json
from cellpop._storage.result_chunks import ResultChunk
from cellpop._storage.run_files import stream
from cellpop._storage.run_folders import CONVERGENCE, RunFolder
from cellpop._study.front_mode import mode_of
from cellpop._study.study import Study

_FEW_SITES = 2000


def measure_point(
    study: Study,
    model: Model,
    folders: dict[str, RunFolder],
    condition: str = "",
    realisations: int = 0,
    off_lattice: Model | None = None,
) -> Iterator[ResultChunk]:
    """Read one sweep point's stored runs, and yield all of its results, the answer included.

    `folders` has the run folder of each role (see `run_roles.py`), and `condition` names the
    experiment whose observations are compared. `realisations` is by default the study's cap.
    `off_lattice` is the model of the PDE and the particles, if a fit gave them other estimates.

    A method with a failed run yields only rows that mark it as failed.
    """
    sizes = study.spec.sample_sizes
    count = realisations or sizes[-1]
    with at_risk(risk_of_look(sizes, count)):
        yield from _measure(study, model, folders, condition, count, off_lattice or model)


def _measure(
    study: Study,
    model: Model,
    folders: dict[str, RunFolder],
    condition: str,
    realisations: int,
    off_lattice: Model,
) -> Iterator[ResultChunk]:
    transects = choose_transects(model, study.spec.front, study.spec.front_level)
    sources = [source for name, source in study.observations if name == condition]
    earlier = takewhile(lambda pair: pair[0] != condition, study.observations)
    first = sum(len(source.time) for _, source in earlier)
    theory, mode = Theory(model, transects), study.spec.mode
    mode_tracker = ModeAmplitude(model, mode_of(mode, model), theory.wave) if mode else None
    yield ResultChunk(
        None,
        {},
        {"front_direction": transects.description, "gap_dimensions": transects.gap_dimensions},
    )
    ensembles: dict[str, Ensemble] = {}
    checks: dict[str, np.ndarray] = {}  # the runs that are of no method, by role
    failures: dict[str, str] = {}
    for role, folder in folders.items():
        count = realisations_of(role, realisations)
        if failure := folder.failure(count):
            # A method with a failed run reports nothing: the rest would be a biased sample.
            if role in study.spec.methods:
                failures[role] = failure
                yield from _failed(model, transects.names, role, failure)
                yield from (
                    [mode_tracker.row(role, np.nan, np.nan, FAILED_NOTE + failure)]
                    if mode_tracker
                    else ()
                )
        elif role in study.spec.methods:
            own = model if has_own_lattice(role) else off_lattice
            operator = ObservationOperator(own, sources, study, first) if sources else None
            ensemble = Ensemble(own, role, transects, operator, mode_tracker, study.measures)
            ensembles[role] = ensemble
            is_refined = study.measures and role == "pde" and model.pde.refine > 1
            (boxes,) = stream(folder, 1, model, boxes=True) if is_refined else [None]
            yield from ensemble.absorb(stream(folder, count, model), boxes)
            yield from ensemble.chunks(theory.kinks)
        else:
            (checks[role],) = stream(folder, 1, model)
    if "mean_field" in ensembles and "step_check" in folders:
        # Where a rate jumps, a step's error is erratic on each site, and few do not average out.
        erratic = model.grid.size <= _FEW_SITES and PulseDetector(model)
        is_read = study.measures or {"ibm", "pde"} <= set(ensembles)
        if is_read and (erratic or "step_check" not in checks):
            checks |= _integrated_limit(model)
    means = {role: ensemble.moments["density"].mean for role, ensemble in ensembles.items()}
    for role, run in checks.items():
        means[role] = model.averages(with_total(run[:, :, : len(model.names)])[0])
    yield from theory.chunks()
    yield from [mode_tracker.theory()] if mode_tracker else ()
    tolerance, convergence, fronts = study.spec.report.tolerance, None, None
    if "pde_limit" in means and "pde" in means:
        convergence = _convergence(folders["pde_limit"])
        fronts = front_distances(means["pde_limit"], transects)
    if "pde" in ensembles:
        yield from pde_warnings(ensembles["pde"], means, convergence, tolerance)
    errors = measure_errors(ensembles, checks, folders, tolerance) if study.measures else []
    yield from (error.chunk() for error in errors)
    if "ibm" in ensembles and "pde" in ensembles:
        if "mean_field" in means and "step_check" in means and not model.takes_step(IBM):
            means["mean_field"] = means["step_check"]  # the mean of an IBM that has no step
        if "pde_reference_cells" in folders and "pde_reference_cells" not in means:
            means.pop("pde_reference", None)
        yield (discrepancies := _compare(ensembles["ibm"], ensembles["pde"]))
        yield _split(ensembles["ibm"], means, discrepancies)
        unrefined = "pde.reference is 1"
        if "pde_limit" in folders:
            unrefined = str(folders["pde_limit"].failure(1))
        comparison = Comparison(ensembles["ibm"], means, convergence, fronts, unrefined, tolerance)
        answer = list(comparison.chunks())
    elif {"ibm", "pde"} <= set(folders):
        reason = "The IBM and the PDE could not be compared, as a run failed."
        answer = list(no_answer(reason, realisations))
    else:
        reason = "The IBM and the PDE are not compared, as the study does not run both."
        answer = list(no_answer(reason, realisations))
    yield from answer
    decided = {name: value.item() for chunk in answer for name, value in chunk.values.items()}
    yield from output_chunks(study, ensembles, failures, decided, errors)
    if particles := ensembles.get(PARTICLES.name):
        yield ResultChunk(None, {}, {"cells_per_particle": particles.weight})
        yield from [_compare(particles, ensembles["pde"])] if "pde" in ensembles else ()


def _integrated_limit(model: Model) -> dict[str, np.ndarray]:
    """Solve the mean field in continuous time, and return `{"step_check": run}`.

    The run is as from `stream`, and the result is `{}` if the solver fails.
    It serves where the limit of short steps cannot be extrapolated.
    """
    from cellpop._solvers.pde.solver import lattice_limit

    ordered = model.canonical()
    try:
        saved = lattice_limit(ordered)
    except CellpopError:
        return {}
    return {"step_check": saved[None, :, list(map(ordered.members.index, model.members))]}


def _convergence(folder: RunFolder) -> Convergence:
    """Return the converged PDE's stored error estimates; raise `CellpopError` if unreadable."""
    if found := read_json(folder.path / CONVERGENCE):
        return Convergence(**found)
    raise CellpopError(f"{folder.path}: damaged; delete it and run again")


def _compare(cells: Ensemble, pde: Ensemble) -> ResultChunk:
    """Return the rows of discrepancies.csv for the IBM or the particles against the PDE."""
    model, transects = cells.model, cells.transects
    fronts = [ensemble.moments["distance"].mean for ensemble in (pde, cells)]
    # Unless it is followed itself, the total's front is the foremost of those that go its way.
    if "total" not in transects.names:
        fronts = [np.vstack([front, np.fmax.reduce(front[~transects.opposed])]) for front in fronts]
    ahead, behind = (front.T for front in fronts)
    ours, theirs = (flat(ensemble.moments["density"].mean) for ensemble in (cells, pde))
    norms = distances(ours, theirs, cells.group_sums, cells.realisations, model.grid.sizes())
    return ResultChunk(
        "discrepancies",
        {"time": model.times, "population": [*model.names, "total"]},
        norms | {"front_lag": ahead - behind},
        {"method": cells.method, "noise_note": particle_noise(cells.weight)},
        PARTICLE * (cells.method == PARTICLES.name),
    )


def _split(ibm: Ensemble, means: dict[str, np.ndarray], discrepancies: ResultChunk) -> ResultChunk:
    """Return the rows of split.csv, which divide the IBM's discrepancy among its causes."""
    sizes = ibm.model.grid.sizes()
    amounts = {role: flat(mean) * sizes for role, mean in means.items()}
    parts = split(amounts, flat(ibm.moments["density"].deviation) * sizes, ibm.realisations)
    parts["advice"] = for_the_worst(parts["advice"], discrepancies.values["l1"], ibm.model.names)
    return ResultChunk("split", discrepancies.labels, parts)


def _failed(model: Model, names: list[str], method: str, cause: str) -> Iterator[ResultChunk]:
    """Yield rows of fronts.csv and speeds.csv that mark a method as failed.

    `names` are the populations whose fronts are followed, and `cause` goes into `speed_note`.
    """
    special: dict[str, Any] = {
        "front_status": FAILED,
        "settled": False,
        "speed_note": FAILED_NOTE + cause,
    }
    labels: dict[str, Any] = {
        "method": [method],
        "realisation": [0],
        "population": names,
        "time": model.times,
    }
    for table in ("fronts", "speeds"):
        table_labels = {dim: labels[dim] for dim in TABLES[table].dimensions}
        shape = tuple(map(len, table_labels.values()))
        yield ResultChunk(
            table,
            table_labels,
            {name: np.full(shape, special.get(name, np.nan)) for name in TABLES[table].variables},
        )
