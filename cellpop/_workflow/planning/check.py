"""The report of `cellpop check`: a study's data, runs, and estimated time and disk space."""

from collections.abc import Iterator

from cellpop._analysis.cost import FILE_BYTES, JOB_SECONDS, CostEstimator, machine_speed_factor
from cellpop._config.schema import GILLESPIE, SYNCHRONOUS
from cellpop._errors import CellpopError
from cellpop._formatting import duration
from cellpop._methods import IBM, METHODS, realisations_of
from cellpop._model.model import Model
from cellpop._storage.run_folders import RunFolder, VerifiedStep
from cellpop._study.study import Study
from cellpop._workflow.planning.batching import job_length, measurement_jobs, simulation_jobs
from cellpop._workflow.planning.files import RESULTS
from cellpop._workflow.planning.plan import jobs_to_do, step_warning
from cellpop._workflow.planning.rounds import at_the_cap, first_round, most_later_seconds
from cellpop._workflow.planning.run_roles import CHECKS
from cellpop._workflow.planning.runs import Run, RunList, survey

_FIXED_SECONDS = 14.0  # Snakemake, the tables, the figures and the report
_FIXED_BYTES = 1.1e6
_VERIFYING_SECONDS, _SET_UP_SECONDS = 2.0, 0.02
_FRAME_SECONDS = 0.05
_COMPARED_POINTS, _TELLING = 8, 2  # the estimates cannot tell a smaller ratio from 1
_ROW_BYTES = 110  # of fronts.csv, in all the files that hold it


def _stored_bytes(study: Study, found: RunList, length: float) -> float:
    """Return the estimated size of a study's results, if its jobs take `length` seconds."""
    everything = simulation_jobs([(run, (0, run.realisations)) for run in found.runs], length)
    files = sum(len(job["tasks"]) for job in everything.values())
    rows = len(found.coordinates["time"]) * len(study.spec.populations)
    total = _FIXED_BYTES + files * FILE_BYTES
    for run in found.runs:
        total += run.realisations * (run.cost.stored_bytes + 1.5 * run.cost.details)
        if run.role in METHODS:
            # Its density, spread and pressure, in profiles.nc and in the measurements behind it.
            total += (run.realisations + 8) * rows * _ROW_BYTES + 3 * 8 * run.cost.values
            total += run.cost.stored_bytes * (10 if METHODS[run.role].random else 2)
    return total


class _Verifier:
    """Verifies chosen time steps on the spot, within a budget of about two seconds in all."""

    def __init__(self, study: Study) -> None:
        self.study, self.seconds = study, 0.0
        self.found: list[VerifiedStep | None] = []

    def __call__(self, check: Run, model: Model) -> VerifiedStep | None:
        """Return a point's verified step, stored or computed; None if it would take too long.

        `check` is the point's run that verifies the step. The outcome is appended to `found`, and
        is not saved. Raises `CellpopError` if the study wants a mean field that no step can finish.
        """
        verified = RunFolder(RESULTS / self.study.name / check.folder).verified_step()
        if (
            not verified
            and self.seconds + check.cost.seconds + _SET_UP_SECONDS < _VERIFYING_SECONDS
        ):
            from cellpop._solvers.lattice.step_selection import verify_step

            choice = verify_step(model.canonical())
            if choice.trial.saved is None and "mean_field" in self.study.spec.methods:
                cause = f"no affordable step finishes the mean field: {choice.trial.place}"
                raise CellpopError(f"{model.label}: {cause}")
            verified = VerifiedStep(choice.trial.step, choice.warning)
            self.seconds += check.cost.seconds * model.step / verified.step + _SET_UP_SECONDS
        self.found.append(verified)
        return verified


def _algorithms(study: Study) -> str:
    """Return the IBM's algorithm, and which one is estimated to be faster on a few points."""
    seconds = dict.fromkeys((SYNCHRONOUS, GILLESPIE), 0.0)
    for point in study.points[:: -(-len(study.points) // _COMPARED_POINTS)]:
        estimator = CostEstimator(study.ranges(point))
        seconds[SYNCHRONOUS] += estimator.ibm_seconds(estimator.ranges.model)
        seconds[GILLESPIE] += estimator.gillespie_seconds(estimator.ranges.model)
    chosen = seconds.pop(algorithm := study.spec.ibm.algorithm)
    ((other, its),) = seconds.items()
    if (ratio := max(chosen / its, its / chosen)) < _TELLING:
        return f"{algorithm}; {other} would be about as fast"
    comparison = (
        f"about {float(f'{ratio:.1g}'):,.0f} times {'faster' if its < chosen else 'slower'}"
    )
    return f"{algorithm}; {other} would be {comparison}"


def check_report(study: Study, job_seconds: float | None = None) -> Iterator[str]:
    """Check every point of a study, and yield the lines that `cellpop check` prints."""
    verifier = _Verifier(study)
    found = survey(study, study.points, verifier, alone=True)
    length = job_length(found.runs) if job_seconds is None else job_seconds
    simulations = jobs_to_do(study, RESULTS / study.name, found.runs, length)
    jobs = simulations | measurement_jobs(found.runs, simulations, length, found.rows)
    seconds = _FIXED_SECONDS + sum(
        JOB_SECONDS + machine_speed_factor() * job["seconds"] for job in jobs.values()
    )
    seconds += study.spec.plots.movie * (3 + _FRAME_SECONDS * len(found.coordinates["time"]))
    counts: dict[str, int] = {}
    runs = [run for run in found.runs if run.role not in CHECKS]
    for run in runs:
        counts[run.role] = counts.get(run.role, 0) + run.realisations
    folders = {run.folder: run.realisations for run in runs}
    to_do = sum(
        stop - first
        for name, count in folders.items()
        for first, stop in RunFolder(RESULTS / study.name / name).to_do(count)
    )
    low, high = min(found.steps), max(found.steps)
    yield f"{study.path}: ok"
    yield from (f"  {line}" for line in study.account())
    stage = first_round(study)
    later = most_later_seconds(study, stage, found) if study.spec.has_rounds else 0.0
    growth = 1 + stage.most_later_points / len(study.points)
    most_runs = growth * sum(realisations_of(run.role, study.spec.sample_sizes[-1]) for run in runs)
    added = f", and up to {stage.most_later_points:,} more in the search"
    yield f"  points: {len(study.points):,}{added * bool(stage.most_later_points)}"
    if study.uses_step:
        chosen = " (chosen)" if study.spec.time.step is None else ""
        yield f"  step:   {low:g}{f' to {high:g}' if high > low else ''}{chosen}"
        if unverified := verifier.found.count(None):
            yield f"          the run will verify it at {unverified:,} point(s), and may change it"
    if IBM.name in study.spec.methods:
        yield f"  ibm:    {_algorithms(study)}"
    kinds = ", ".join(f"{count:,} {role}" for role, count in counts.items())
    yield f"  runs:   {sum(counts.values()):,} ({kinds}), of which {to_do:,} are still to do"
    if later:
        yield f"          that is the first round; all rounds make up to {most_runs:,.0f}"
    yield f"  jobs:   {len(simulations):,} to simulate, {len(jobs) - len(simulations):,} to measure"
    yield (
        f"  time:   about {duration(seconds, seconds + machine_speed_factor() * later)} on one core"
        + (", plus the fit" if study.bounds else "")
    )
    most_stored = growth * _stored_bytes(study, at_the_cap(study, found), length)
    sizes = (f"{size / 1e6:,.1f}" for size in (_stored_bytes(study, found, length), most_stored))
    yield f"  disk:   about {' to '.join(dict.fromkeys(sizes))} MB"
    yield from (f"warning: {warning}" for warning in found.warnings)
    for point, verified in zip(study.points, verifier.found, strict=False):
        if verified and verified.warning:
            yield f"warning: {step_warning(study, point, verified)}"
