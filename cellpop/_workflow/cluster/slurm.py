"""SLURM's own words for a refused, failed or requeued job, which Snakemake's plugin leaves out."""

import re
import subprocess
from collections import Counter
from collections.abc import Collection
from typing import Any

from cellpop._formatting import counted

_REPLY_SECONDS = 60


def _ask(*command: str) -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_REPLY_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return subprocess.CompletedProcess(command, 1, "", "")


def refusal(message: str) -> str:
    """Return why a job was not accepted, from the plugin's message of its failure; else ""."""
    if refused := re.search(r"sbatch failed\. The error message was '(.*?)'\.\n", message, re.S):
        return " ".join(refused[1].split())
    if not (fault := re.search(r"failed with exception: (.*?)(For further|$)", message, re.S)):
        return ""
    # The plugin checks an account itself, so sbatch has not been asked.
    account = re.search(r"The given account (\S+) appears", message)
    reply = _ask("sbatch", "--test-only", "-A", account[1], "--wrap", "true") if account else None
    words = f"sbatch: {reply.stderr.strip()}. " if reply and reply.returncode else ""
    return " ".join((words + fault[1]).split())


def failure(message: str, job: str, output: str) -> str:
    """Return why the job with this id ended, or "" if the message is not about a SLURM job.

    `output` is what the job printed, to which SLURM adds a line when it kills one.
    """
    if not (state := re.search(r"SLURM status is: '([^']+)'", message)):
        return ""
    lines = re.findall(r"^(?:slurmstepd\S*|\[\S+\]) error: [* ]*(.*?)[* ]*$", output, re.MULTILINE)
    limits = [line for line in lines if re.search(r"DUE TO|memory|oom.kill", line)]
    return "; ".join([f"SLURM job {job}: {state[1]}", *(limits or lines)[:1]])


def prepare_retry_after_node_failure(job: str, executor: Any) -> None:
    """Cancel a job whose node has failed, and undo the plugin's exclusion of that node.

    SLURM may have requeued the job, which would then run beside its retry. The plugin also takes
    such a job's node for "None assigned", which would make every later sbatch fail. SLURM avoids a
    node while it is down, so none need be excluded for the rest of a campaign.
    """
    _ask("scancel", job)
    chosen = executor.workflow.executor_settings.exclude_failed_nodes or ""
    getattr(executor, "_failed_nodes", set()).intersection_update(map(str.strip, chosen.split(",")))


def requeued(name: str, since: str, known: Collection[str]) -> list[str]:
    """Return a warning for each reason for which SLURM itself has started jobs again.

    `name` is that of the run's jobs, and `since` its start. The ids in `known` are left out.
    """
    options = "--allocations", "--duplicates", "--noheader", "--parsable2", "--starttime", since
    reply = _ask("sacct", *options, "--name", name, "--format", "JobIDRaw,State,NodeList")
    rows = (line.split("|") for line in reply.stdout.splitlines() if line.count("|") == 2)
    causes = Counter(
        f"{state} on {nodes}"
        for job, state, nodes in rows
        if state in ("NODE_FAIL", "REQUEUED", "PREEMPTED") and job not in known
    )
    return [f"SLURM ran {counted(n, 'job')} again, after {cause}" for cause, n in causes.items()]
