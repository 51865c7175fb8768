"""The trials that check_slurm.sh runs on its cluster, in its temporary folder."""

import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import xarray as xr

from cellpop._workflow.planning.resources import LEAST_MEGABYTES, LEAST_MINUTES

Found = TypeVar("Found")
SMALL = """
parameters: {rate: 1}
domain: {x: [0, 40], spacing: 0.1, cross_section: 1e4}
time: {save: {every: 2, until: 20}}
pressure: rho
populations:
  cells: {mobility: 1, growth: rate * (1 - p), initial: x < 2}
sweep: {rate: [0.5, 1]}
realisations: 150
"""
SEARCH = """
parameters: {dose: 1}
time: {save: [1], step: 0.1}
populations: {tumour: {initial: 20}}
events: [{at: 0.5, survival: {tumour: exp(-dose)}}]
methods: [ibm]
threshold: {parameter: dose, from: 0, to: 10, output: extinct_share, value: 0.5}
realisations: {from: 32, to: 64}
"""
# No PBS is at hand, so these stand in for its commands, and hand each job to SLURM.
PBS = {
    "qsub": r"""
[[ $* =~ ncpus=([0-9]+):mem=([0-9]+)mb.*walltime=([0-9]+) ]] || exit 1
exec sbatch --parsable -A lab --cpus-per-task "${BASH_REMATCH[1]}" --mem "${BASH_REMATCH[2]}" \
    --time "$((BASH_REMATCH[3] / 60))" --comment "${@: -1}" --output logs/%j.out "${@: -1}"
""",
    "qstat": r"""
case $(squeue --noheader --states all --jobs "${@: -1}" --format %T) in
COMPLETED) printf '    job_state = F\n    Exit_status = 0\n' ;;
FAILED | CANCELLED) printf '    job_state = F\n    Exit_status = 271\n' ;;
*) echo '    job_state = R' ;;
esac
""",
}
nodes: dict[str, "subprocess.Popen[bytes]"] = {}


def ask(*command: str) -> list[list[str]]:
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.split("|") for line in output.splitlines()]


def until(condition: Callable[[], Found | None]) -> Found:
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)
    return found


def boot(node: str) -> None:
    """Start a node with its own host name and processes, which all end if it is killed."""
    namespaces = ["unshare", "--uts", "--pid", "--mount-proc", "--kill-child"]
    with open(f"{node}.log", "a") as log:
        command = [*namespaces, "sh", "-c", f"hostname {node}; slurmd -D -b -N {node} & wait"]
        nodes[node] = subprocess.Popen(command, stdout=log, stderr=log)
    until(lambda: ask("sinfo", "-h", "-n", node, "-o", "%T")[0][0] in ("idle", "allocated"))


def job_of(rule: str, state: str) -> list[str]:
    """Wait for a job of a rule to be in a state, and return its id and node."""
    command = "squeue", "--noheader", "--states", state, "--format", "%i|%N|%k"
    return until(lambda: next((row[:2] for row in ask(*command) if rule in row[2]), None))


def records(fields: str, since: int) -> list[list[str]]:
    """Return the accounting records of the jobs from an id on, and of their steps."""
    rows = ask("sacct", "--duplicates", "-n", "-P", "--units", "M", "-o", f"JobID,{fields}")
    return [row for row in rows if int(row[0].partition(".")[0]) >= since]


class Project:
    """A new project's folder, whose runs go to the cluster."""

    def __init__(self, name: str, account: str = "lab") -> None:
        self.folder, self.log = Path(name), Path(f"{name}.log")
        ask("cellpop", "init", name)
        (self.folder / "small.yaml").write_text(SMALL)
        with (self.folder / "workflow/profiles/slurm/config.yaml").open("a") as profile:
            profile.write("slurm-init-seconds-before-status-checks: 2\n")
            profile.write(f"default-resources: {{slurm_account: {account}}}\n")
        self.first_job = 1 + max(
            (int(r[0].partition(".")[0]) for r in records("State", 0)), default=0
        )

    def start(self, *arguments: str, profile: str = "slurm") -> "subprocess.Popen[bytes]":
        options = ["--profile", profile, "--seconds-between-status-checks", "2"] if profile else []
        with self.log.open("w") as log:
            command = ["cellpop", "run", *arguments, *options]
            return subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def finish(self, process: "subprocess.Popen[bytes]", *, fails: bool = False) -> str:
        status, output = process.wait(1500), self.log.read_text()
        assert bool(status) == fails, output
        assert "Traceback" not in output, output
        return output

    def assert_as_local(self, *studies: str) -> None:
        """Assert that every table and array equals that of a run on this machine alone."""
        twin = Project(f"{self.folder}-local")
        for study in self.folder.glob("*.yaml"):
            shutil.copy(study, twin.folder)
        twin.finish(twin.start(*studies, profile=""))
        files = [*twin.folder.glob("results/*/*.csv"), *twin.folder.glob("results/*/*.nc")]
        assert len(files) > 10 * len(studies)
        for theirs in files:
            mine = self.folder / theirs.relative_to(twin.folder)
            if mine.suffix == ".csv":
                assert mine.read_bytes() == theirs.read_bytes(), mine
            else:
                xr.testing.assert_equal(xr.load_dataset(mine), xr.load_dataset(theirs))
        print(f"  all {len(files)} tables and arrays equal a local run's")


def show(output: str, pattern: str) -> None:
    """Print the line of a run's output that matches, which must be there."""
    found = re.search(f"^.*{pattern}.*$", output, re.MULTILINE)
    assert found, (pattern, output)
    print(f"  > {found[0]}")


def campaign() -> None:
    """A sweep, a fit and a movie, from an empty kernel cache, within what each job asks for."""
    project = Project("campaign")
    (project.folder / "β sweep.yaml").write_text(SMALL + "plots: {movie: true}\n")
    (project.folder / "random.py").write_text("raise SystemExit('not the library')\n")
    studies = "β sweep.yaml", "scratch_assay"
    project.finish(project.start(*studies, "--verbose"))
    rules = dict(re.findall(r"SLURM jobid (\d+) \(log: .*/rule_(\w+)/", project.log.read_text()))
    rows = records("State,NodeList,ReqMem,TimelimitRaw,ElapsedRaw,MaxRSS", project.first_job)
    jobs = [row for row in rows if "." not in row[0]]
    assert {(row[1], row[2]) for row in jobs} == {("COMPLETED", "n1"), ("COMPLETED", "n2")}
    most: dict[str, list[float]] = {}
    for job, _, _, memory, limit, elapsed, _ in jobs:
        peak = sum(float(r[6].rstrip("M") or 0) for r in rows if r[0].startswith(f"{job}."))
        asked, minutes = float(memory.rstrip("Mn")), int(elapsed) / 60
        assert peak <= asked <= LEAST_MEGABYTES + 4 * peak, (rules[job], peak, asked)
        assert minutes <= int(limit) <= LEAST_MINUTES + 1 + 4 * minutes, (rules[job], minutes)
        now = [peak, asked, minutes, int(limit)]
        most[rules[job]] = list(map(max, most.get(rules[job], now), now))
    print(f"  {len(jobs)} jobs on two nodes; by rule, the most used and asked for:")
    for rule, figures in most.items():
        print("    {:12}{:4.0f} of {:.0f} MB, {:.1f} of {:.0f} min".format(rule, *figures))
    project.assert_as_local(*studies)


def faults() -> None:
    """A job is killed for its memory, one times out, and twice a node goes down."""
    project = Project("faults")
    ask("scontrol", "update", "PartitionName=main", "State=DOWN")
    process = project.start("small.yaml")
    ask("scontrol", "update", f"JobId={job_of('compile', 'PENDING')[0]}", "MinMemoryNode=100")
    ask("scontrol", "update", "PartitionName=main", "State=UP")
    late = job_of("mean_field", "RUNNING")[0]
    ask("scancel", "--full", "--signal", "STOP", late)
    ask("scontrol", "update", f"JobId={late}", "TimeLimit=1")
    for rule, requeue in (("ibm", 1), ("measure", 0)):
        job, node = job_of(rule, "RUNNING")
        ask("scontrol", "update", f"JobId={job}", f"Requeue={requeue}")
        time.sleep(2)
        nodes[node].kill()
        until(lambda: "down" in ask("sinfo", "-h", "-n", node, "-o", "%T")[0][0])  # noqa: B023
        boot(node)
    output = project.finish(process)
    show(output, r"compile.*memory limit.*again with more memory$")
    show(output, r"mean_field.*TIMEOUT.*again with more time$")
    # Which of these depends on whether Snakemake looks before SLURM has requeued the job.
    show(output, r"(ibm.*NODE_FAIL.*tried again$|SLURM ran 1 job again, after NODE_FAIL on n\d)")
    show(output, r"measure.*NODE_FAIL.*tried again$")
    rows = records("State,ReqMem,TimelimitRaw", project.first_job)
    done = [(float(r[2].rstrip("Mn")), int(r[3])) for r in rows if r[1] == "COMPLETED" and r[3]]
    more = [(m >= 2 * LEAST_MEGABYTES, t >= 2 * LEAST_MINUTES) for m, t in done]
    assert sorted(filter(any, more)) == [(False, True), (True, False)], done
    project.assert_as_local("small.yaml")


def refusals() -> None:
    """An unknown account, a barred one, and a name that Snakemake cannot pass on."""
    for account in ("nobody", "barred"):
        project, began = Project(account, account), time.monotonic()
        output = project.finish(project.start("small.yaml"), fails=True)
        assert "tried again" not in output, output
        show(output, r"^error: .*sbatch: .*Invalid account")
        print(f"  it stopped after {time.monotonic() - began:.0f} s")
    for name in ("a,b.yaml", "Ann's.yaml"):
        (project.folder / name).write_text(SMALL)
        show(project.finish(project.start(name), fails=True), "cannot pass the character")
    assert not records("State", project.first_job)


def killed() -> None:
    """The submitter is killed while jobs run and others wait, and the same command is repeated."""
    project = Project("killed")
    arguments = "small.yaml", "--config", "job_seconds=0.6"
    process = project.start(*arguments)
    until(lambda: list(project.folder.glob("results/small/runs/ibm-*/*.nc")))
    job_of("ibm", "PENDING")
    until(lambda: list(project.folder.glob("results/.work/locks/*/job-*@n?")))
    # They are paused, or they might end before the command is repeated.
    ask("scancel", "--full", "--signal", "STOP", "--state", "RUNNING", "--user", "root")
    process.kill()
    process.wait()
    before = {
        file: file.stat().st_mtime_ns for file in project.folder.glob("results/*/runs/*/*.nc")
    }
    process = project.start(*arguments)
    until(lambda: "waiting for jobs of a killed run" in project.log.read_text())
    ask("scancel", "--full", "--signal", "CONT", "--state", "RUNNING", "--user", "root")
    show(project.finish(process), "waiting for jobs of a killed run")
    outputs = project.folder.glob(".snakemake/slurm_logs/**/*.log")
    show("".join(path.read_text() for path in outputs), "the run that submitted this job has ended")
    assert all(file.stat().st_mtime_ns == date for file, date in before.items())
    assert not list(project.folder.rglob("*.unfinished"))
    project.assert_as_local("small.yaml")


def generic() -> None:
    """The PBS profile, with stand-ins for qsub and qstat, when the scheduler kills a job."""
    Path("bin").mkdir()
    for name, text in PBS.items():
        Path("bin", name).write_text(f"#!/usr/bin/env bash{text}")
        Path("bin", name).chmod(0o755)
    os.environ["PATH"] = f"{Path('bin').absolute()}:{os.environ['PATH']}"
    project = Project("generic")
    process = project.start("small.yaml", profile="cluster-generic")
    ask("scancel", job_of("ibm", "RUNNING")[0])
    show(project.finish(process), r"PBS job \d+: Exit_status 271.*tried again")
    project.assert_as_local("small.yaml")


def rounds() -> None:
    """A threshold's search, with doubling realisations, through its checkpoints."""
    project = Project("rounds")
    (project.folder / "search.yaml").write_text(SEARCH)
    show(project.finish(project.start("search.yaml")), "crosses 0.5 at dose")
    project.assert_as_local("search.yaml")


def main(names: list[str]) -> None:
    every = campaign, faults, refusals, killed, generic, rounds
    trials = {trial.__name__: trial for trial in every}
    os.environ["CELLPOP_CACHE_DIR"] = str(Path("cache").absolute())
    for node in ("n1", "n2"):
        boot(node)
    for name in names or trials:
        print(f"{name}: {trials[name].__doc__}", flush=True)
        trials[name]()
    print("All trials passed.")


if __name__ == "__main__":
    main(sys.argv[1:])
