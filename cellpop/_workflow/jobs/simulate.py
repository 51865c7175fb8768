"""The jobs that simulate."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellpop._analysis.cost import CostEstimator
from cellpop._analysis.ranges import ModelRanges
from cellpop._errors import CellpopError
from cellpop._methods import METHODS, PDE, method_of
from cellpop._model.model import Model
from cellpop._refinement.convergence import converge
from cellpop._refinement.grids import grids, least_refine
from cellpop._solvers.lattice.solver import as_densities
from cellpop._solvers.lattice.step_selection import verify_step
from cellpop._solvers.simulate import Solver
from cellpop._storage.atomic import write_text
from cellpop._storage.run_files import stream, write_run
from cellpop._storage.run_folders import CONVERGENCE, RunFolder, Span, VerifiedStep
from cellpop._study.study import describe
from cellpop._workflow.jobs.compile import warm_up
from cellpop._workflow.jobs.progress import Progress, log
from cellpop._workflow.planning.plan import Plan, step_warning
from cellpop._workflow.planning.run_roles import folder_for


def simulate(results: Path, study: str, job: str, threads: str) -> None:
    """Run and store those of a job's runs that are missing, and record any that the model stops.

    A failed run is logged, and does not fail the job, which ends by writing the file that marks it
    as done. Raises `CellpopError` if the model is no longer the one that was planned.
    """
    plan, progress = Plan.load(results / study), Progress(f"{study} {job}")
    tasks = plan.jobs[job]["tasks"]
    for kernel in plan.jobs[job]["kernels"]:
        warm_up(kernel)
    for number, (point, role, name, first, stop) in enumerate(tasks):

        def report(fraction: float, done: int = number) -> None:
            progress((done + fraction) / len(tasks))

        model, step = plan.model(point, role, plan.steps[point]), plan.step(point)
        if folder_for(role, model) != name:
            raise CellpopError(
                f"{plan.path}: a data file or cellpop changed during the run; run again"
            )
        if role in METHODS and model.takes_step(METHODS[role]) and model.auto_step:
            if not plan.verified_step(point):
                raise CellpopError(f"{plan.path}: the check of the step is missing; run again")
            model = replace(model, step=step)
        folder = RunFolder(plan.results / folder_for(role, model))
        if role == "step_check":
            if not folder.verified_step():
                _check_step(plan, point, folder, model.canonical(), int(threads), report)
            role, model = "mean_field", replace(model, step=plan.step(point))
            if role not in plan.folders[point]:
                continue
            folder = RunFolder(plan.results / folder_for(role, model))
        if role == "pde_limit":
            if folder.to_do(1):
                refine(plan.results, folder, model, int(threads), report)
            continue
        for span in [] if folder.failure(stop) else folder.missing((first, stop)):
            cause = _store(folder, model, method_of(role).name, span, int(threads), report)
            if cause:
                at = describe(plan.values(point)) or "its one point"
                log.error("%s: %s failed at %s: %s", plan.path, role, at, cause)
                break
    write_text(plan.output(job), "".join(f"{task[2]} {task[3]}-{task[4] - 1}\n" for task in tasks))


def _check_step(
    plan: Plan,
    point: int,
    folder: RunFolder,
    model: Model,
    threads: int,
    report: Callable[[float], None],
) -> None:
    """Verify a point's time step, and store it in `folder`.

    The mean field extrapolated to a step of 0 is stored there too, or else a failure is recorded.
    If the study wants the mean field itself, on a square lattice, that is stored in its own run
    folder. `report` is called with the fraction that is done.
    """
    choice = verify_step(model, threads, report)
    verified = VerifiedStep(choice.trial.step, choice.warning)
    model = replace(model, step=verified.step)
    run = RunFolder(plan.results / folder_for("mean_field", model))
    wanted = "mean_field" in plan.folders[point] and not run.spans()
    # A mesh's run holds the values on its own sites too, which the check has not kept.
    if wanted and choice.trial.saved is not None and model.grid == model.grid.as_square:
        write_run(run, model, "mean_field", as_densities(choice.trial.saved, model)[None], 0)
    folder.record_step(verified)
    if choice.limit is None:
        folder.record_failure(0, "the step is too long to extrapolate from")
    else:
        write_run(folder, model, "mean_field", as_densities(choice.limit, model)[None], 0)
    if verified.warning:
        log.warning("warning: %s", step_warning(plan.study, plan.values(point), verified))


def refine(
    results: Path, folder: RunFolder, model: Model, threads: int, report: Callable[[float], None]
) -> None:
    """Refine the PDE's grid until it converges, and store the finest solution and its errors.

    A grid that is among the runs in `results` is not solved again. A failure is recorded in
    `folder`.
    """
    model = model.canonical()
    boxes: list[np.ndarray] = []  # of the finest grid that saves them

    def solve(grid: Model) -> np.ndarray:
        stored = RunFolder(results / folder_for(PDE.name, grid))
        if grid.pde.saves_boxes or not stored.spans():
            solved = Solver(grid, PDE.name, threads).realise(0, 0, lambda _: report(0.5))
            boxes[:] = solved.details or boxes
            return solved.saved
        (run,) = stream(stored, 1, grid)
        return np.asarray(run[0])

    estimator = CostEstimator(ModelRanges(model))
    finer = (grid for grid, _ in grids(model, estimator))
    try:
        saved, found = converge(finer, solve, model.pde.aim, least_refine(model, estimator))
    except CellpopError as error:
        folder.record_failure(0, str(error))
        return
    write_text(folder.path / CONVERGENCE, json.dumps(found._asdict()))
    finest = model.with_numerics(pde=replace(model.pde, refine=found.refines[-1]))
    write_run(folder, finest, PDE.name, saved[None], 0, [boxes])


def _store(
    folder: RunFolder,
    model: Model,
    method: str,
    span: Span,
    threads: int,
    report: Callable[[float], None],
) -> str:
    """Run the half-open `span` of realisations, and write them to `folder` as one file.

    At a failure, those before it are written, and its cause is recorded and returned. Otherwise the
    result is "". `report` is called with the fraction that is done.
    """
    first, count = span[0], span[1] - span[0]
    rows = len(model.populations) + len(model.fields)
    saved = np.empty((count, len(model.times), rows, *model.grid.shape))
    done, cause, details = 0, "", []

    def report_part(part: float) -> None:
        report((done + part) / count)

    try:
        solver = Solver(model, method, threads)
        while done < count:
            saved[done], detail = solver.realise(model.seed, first + done, report_part)
            details.append(detail)
            done += 1
    except CellpopError as error:
        cause = f"in realisation {first + done}, {error}" if METHODS[method].random else str(error)
    if done:
        write_run(folder, model.canonical(), method, saved[:done], first, details)
    if cause:
        folder.record_failure(first + done, cause)
    return cause
