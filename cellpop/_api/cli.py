"""The `cellpop` command."""

import gc
import io
import os
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellpop._api.run import snakemake_command
from cellpop._errors import CellpopError
from cellpop._resources import CONFIG, WORKFLOW
from cellpop._version import __version__
from cellpop._workflow.jobs import fork_server

if TYPE_CHECKING:
    from cellpop._study.study import Study
    from cellpop._workflow.planning.settings import Settings

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
Studies = Annotated[
    list[str] | None,
    typer.Argument(
        help="Study files, or names of shipped studies. Default: those in config/config.yaml."
    ),
]

_SNAKEFILE = """from cellpop import WORKFLOW


include: WORKFLOW / "Snakefile"


rule default:
    input:
        rules.all.input,
    default_target: True
"""
_CONFIG = """# Study files or globs. The paper's figures are config/studies/fig*.yaml.
studies:
  - study.yaml
"""


@app.callback(invoke_without_command=True)
def options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Compare stochastic and continuum models of growing cell populations."""
    if version:
        print(__version__)
        raise typer.Exit


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="Where to start the project.")] = Path(),
) -> None:
    """Start a project: a first study, the paper's studies and the cluster profiles."""
    files = {Path("Snakefile"): _SNAKEFILE.encode(), Path("config/config.yaml"): _CONFIG.encode()}
    files[Path("study.yaml")] = (CONFIG / "starter.yaml").read_bytes()
    files[Path("config/study.schema.json")] = (CONFIG / "study.schema.json").read_bytes()
    for source, target in (
        (CONFIG / "studies", "config/studies"),
        (WORKFLOW / "profiles", "workflow/profiles"),
        (WORKFLOW / "profiles" / "default", "profiles/default"),
    ):
        files |= {target / f.relative_to(source): f.read_bytes() for f in source.rglob("*.*")}
    new = [name for name in files if not (folder / name).exists()]
    for name in new:
        try:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(files[name])
        except OSError as error:
            raise CellpopError(f"{folder / name}: cannot be written: {error.strerror}") from None
    print(f"Wrote {len(new)} files in {folder.absolute()}; kept {len(files) - len(new)}.")
    print("Edit study.yaml, then: cellpop check, cellpop run")


@app.command()
def check(studies: Studies = None) -> None:
    """Check every point of each study, and estimate its runs, jobs, time and disk."""
    from cellpop._workflow.planning.check import check_report

    _print_for_each(studies, check_report)


def _settings(studies: list[str] | None) -> "Settings":
    from cellpop._workflow.planning.settings import read_settings

    return read_settings({"studies": studies} if studies else {})


def _print_for_each(
    studies: list[str] | None, lines: Callable[["Study", float | None], Iterable[str]]
) -> None:
    """Print `lines(study, job_seconds)` for each study, and then raise the errors of all."""
    from cellpop._study.study import read_study

    paths, job_seconds = _settings(studies)
    errors = []
    for path in paths:
        try:
            for line in list(lines(read_study(path), job_seconds)):
                print(line)
        except CellpopError as error:
            errors.append(str(error))
    if errors:
        raise CellpopError("\nerror: ".join(errors))


@app.command()
def status(studies: Studies = None) -> None:
    """Say which runs are done, to do, failed and stale, and their disk. Safe during a run."""
    from cellpop._workflow.upkeep.status import other_folders, status_report

    gc.set_threshold(200_000)  # planning keeps nearly all that it makes
    _print_for_each(studies, status_report)
    for line in () if studies else other_folders(_settings(studies)[0]):
        print(line)


@app.command()
def clean(
    studies: Studies = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", "-n", help="List them only.")] = False,
) -> None:
    """Remove the stored runs that each study no longer uses, and nothing else."""
    from cellpop._workflow.upkeep.clean import clean

    _print_for_each(studies, partial(clean, dry_run=dry_run))


@app.command("compile")
def compile_ahead(studies: Studies = None) -> None:
    """Fill the kernel cache for each study, as for a cluster or a container image."""
    from cellpop._study.study import read_study
    from cellpop._workflow.upkeep.compile_ahead import compile_kernels, kernels_of

    kernels = {kernel for path in _settings(studies)[0] for kernel in kernels_of(read_study(path))}
    for line in compile_kernels(kernels):
        print(line, flush=True)


@app.command(hidden=True)
def job_status(scheduler: str, job: str) -> None:
    """Print the state of a PBS or SGE job for Snakemake. The cluster profiles call this."""
    from cellpop._workflow.cluster.job_status import job_status

    print(job_status(scheduler, job))


@app.command(context_settings={"ignore_unknown_options": True})
def run(
    studies: Studies = None,
    cores: Annotated[int | None, typer.Option("--cores", "-c", min=1, help="Default: all.")] = None,
    profile: Annotated[
        str | None, typer.Option(help="A Snakemake profile: a folder, or a shipped one's name.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", "-n", help="List the jobs only.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show Snakemake's output.")] = False,
) -> None:
    """Run the workflow, writing to results/. Finished runs are never repeated.

    Any other options, given after the studies, go to Snakemake.
    """
    studies, options = _studies_and_options(studies or [])
    options += ["--dry-run"] * dry_run
    if not dry_run:
        fork_server.start()  # its imports then overlap with Snakemake's own
    command = snakemake_command(studies, cores, profile, options, quiet=not (verbose or dry_run))
    # Snakemake takes this process's place, so signals and the exit status are its own.
    os.execv(sys.executable, command)


def _studies_and_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Split the words after `cellpop run` into study files and options for Snakemake.

    From the first option on, a word is Snakemake's, unless it is a YAML file that no option takes.
    """
    first = next((i for i, word in enumerate(words) if word.startswith("-")), len(words))
    studies, option = words[:first], ""
    options: list[str] = []
    for word in words[first:]:
        option = word if word.startswith("-") else option
        takes_yaml = option.startswith(("--configfile", "--workflow-profile", "--report"))
        is_study = word != option and word.endswith((".yaml", ".yml")) and "=" not in word
        (studies if is_study and not takes_yaml else options).append(word)
    return studies, options


def main() -> None:
    """Run the `cellpop` command, showing a `CellpopError` as a message with no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # β in an ASCII terminal
    try:
        app()
    except CellpopError as error:
        sys.exit(f"error: {error}")
