"""Starting Snakemake on cellpop's workflow, for the command line and for Python."""

import json
import os
import subprocess
import sys
import threading
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from cellpop._errors import CellpopError, warn
from cellpop._resources import WORKFLOW
from cellpop._workflow.interrupts import CALLER, HOW_TO_GO_ON, Caller
from cellpop._workflow.locking import Lock, new_token
from cellpop._workflow.planning.files import RESULTS

if TYPE_CHECKING:
    from cellpop._api.results import Results
    from cellpop._study.study import Study

_ONE_THREAD = threading.Lock()  # neither HDF5 nor Python's filters of warnings are thread-safe


def snakemake_command(
    studies: list[str], cores: int | None, profile: str | None, options: list[str], *, quiet: bool
) -> list[str]:
    """Return the command line that runs the workflow for some studies, or for the configured ones.

    `options` are passed on to Snakemake. With `quiet`, cellpop's progress bar replaces its output.
    """
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(WORKFLOW / "Snakefile")]
    # Left to itself, Snakemake takes any folder named `default` for this profile.
    own = Path("profiles/default")
    command += ["--workflow-profile", str(own if own.is_dir() else WORKFLOW / own)]
    if profile:
        places = [
            folder / profile
            for folder in (Path(), Path("workflow/profiles"), WORKFLOW / "profiles")
        ]
        command += ["--profile", str(next((place for place in places if place.is_dir()), profile))]
    if cores or not profile:
        command += ["--cores", str(cores or "all")]
    command += ["--logger", "cellpop"] * quiet
    if {"-d", "--directory"} & {option.partition("=")[0] for option in options}:
        studies = [os.path.abspath(study) if os.path.exists(study) else study for study in studies]
    if not studies:
        return command + options
    # Snakemake heeds only the last --config.
    chosen = f"studies={json.dumps(studies, ensure_ascii=False)}"
    given = [i + 1 for i, option in enumerate(options) if option in ("--config", "-C")]
    if given:
        return [*command, *options[: given[-1]], chosen, *options[given[-1] :]]
    return [*command, *options, "--config", chosen]


def run(
    study: "Study | str | os.PathLike[str]", cores: int | None = None, *, profile: str | None = None
) -> "Results":
    """Run the workflow for a study or a study file, as `cellpop run` does, and open its results.

    They go to `results/<name>/` in the working directory, and runs that are stored there are not
    repeated. `cores` defaults to all, and `profile` names a Snakemake profile. Raises
    `CellpopError` if a run fails; whatever did finish can still be had from `open_results`. It
    is also raised if another run is working on a study of this name.
    """
    from cellpop._api.results import open_results
    from cellpop._storage.atomic import write_text
    from cellpop._study.study import SNAPSHOT, Study, load_study
    from cellpop._workflow.planning.settings import check_name

    if cores is not None and not (isinstance(cores, int) and cores > 0):
        raise CellpopError(f"cores must be a whole number above 0, not {cores!r}")
    with _ONE_THREAD, warnings.catch_warnings(action="ignore"):  # the results hold them all
        study = study if isinstance(study, Study) else load_study(study)
    check_name(study.path)
    # Held until the results are open, so that they cannot be those of another study of this name.
    with Lock(RESULTS, new_token()) as lock:
        lock.take([study.name])
        # The study as it was loaded: it may have no file, or one that has changed since.
        request = lock.folder / f"{study.name}{SNAPSHOT}"
        write_text(request, study.snapshot)
        _execute(snakemake_command([str(request)], cores, profile, [], quiet=True), lock.token)
        with _ONE_THREAD, warnings.catch_warnings(action="ignore"):
            results = open_results(RESULTS / study.name)
    with _ONE_THREAD:
        warn(results.warnings)
    return results


def _execute(command: list[str], token: str) -> None:
    """Run Snakemake under the lock with this token, and raise its errors as `CellpopError`.

    Its progress is copied to `sys.stderr`, which a notebook shows. It stops if this process is
    interrupted or dies.
    """
    errors: list[str] = []
    with ExitStack() as stack:
        lifeline, held, stderr = *os.pipe(), os.dup(2)
        for descriptor in (lifeline, held, stderr):
            stack.callback(os.close, descriptor)
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            pass_fds=(lifeline, stderr),
            env=os.environ | {CALLER: json.dumps(Caller(token, lifeline, stderr))},
        )
        stack.enter_context(process)
        try:
            for line in process.stdout or ():
                if errors or line.startswith("error: "):
                    errors.append(line)
                elif not line.startswith("warning: "):
                    sys.stderr.write(line)
        except BaseException:
            process.terminate()
            process.communicate()
            print(HOW_TO_GO_ON, file=sys.stderr)
            raise
    if process.returncode:
        cause = "".join(errors).removeprefix("error: ").strip()
        raise CellpopError(cause or f"Snakemake stopped with status {process.returncode}")
