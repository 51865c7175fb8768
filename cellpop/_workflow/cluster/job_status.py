"""The status commands of the PBS and SGE profiles, which tell Snakemake when a job has ended.

Snakemake takes one word from them, so the reason for a failure is left in a file. Where the
scheduler has forgotten a job, the word is "success": Snakemake then looks for the job's outputs,
which appear only when whole, and counts it as failed if they are missing.
"""

import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cellpop._errors import CellpopError, suggestion
from cellpop._storage.atomic import write_text
from cellpop._workflow.planning.files import LOGS

_REPLY_SECONDS = 60
_ACCOUNTING_SECONDS = 60  # SGE writes its records every 15 s by default
# Values of Exit_status with which PBS itself ends a job.
_PBS_KILLS = {
    -24: "it used too many processors",
    -25: "it used too many processors",
    -26: "it exceeded its virtual memory",
    -27: "it exceeded its memory",
    -28: "it exceeded its processor time",
    -29: "it exceeded its walltime",
}


class Status(NamedTuple):
    """A job's state as Snakemake names it, with the scheduler's reason for a failure."""

    word: str
    reason: str = ""


_RUNNING, _SUCCESS = Status("running"), Status("success")


def _ask(*command: str) -> str:
    """Return all that a scheduler's command prints, or "" if it does not answer in time."""
    try:
        return subprocess.run(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=_REPLY_SECONDS,
        ).stdout
    except subprocess.TimeoutExpired:
        return ""
    except OSError as error:
        raise CellpopError(f"{command[0]}: cannot be run: {error.strerror}") from None


def _pbs(job: str) -> Status:
    """Return a job's status from `qstat -f`, in PBS Professional, OpenPBS or Torque."""
    reply = _ask("qstat", "-f", job)
    if "Job has finished" in reply:  # the server keeps a history
        reply = _ask("qstat", "-x", "-f", job)
    if "Unknown Job Id" in reply:
        return _SUCCESS
    # A long value goes on in lines that start with a tab.
    pairs = re.findall(r"^\s+([\w.]+) = (.*)$", reply.replace("\n\t", ""), re.MULTILINE)
    fields = {name.lower(): value.strip() for name, value in pairs}
    state, comment = fields.get("job_state"), fields.get("comment", "")
    if state == "H" and "too many failed attempts" in comment:
        _ask("qdel", job)
        return Status("failed", comment)
    if state not in ("F", "C", "X"):  # also if the server cannot be reached
        return _RUNNING
    if "exit_status" not in fields:
        return Status("failed", f"it ended before it ran. {comment}".strip())
    if not (code := int(fields["exit_status"])):
        return _SUCCESS
    cause = _PBS_KILLS.get(code, f"signal {code - 256}" if code > 256 else "")
    return Status("failed", "; ".join(filter(None, [f"Exit_status {code}", cause, comment])))


def _sge(job: str) -> Status:
    """Return a job's status from `qstat -j` while Grid Engine lists it, and then from `qacct`."""
    reply = _ask("qstat", "-j", job)
    if error := re.search(r"^error reason\s+\d+:\s*(.*)$", reply, re.MULTILINE):
        _ask("qdel", job)  # it would wait for ever, in the state Eqw
        return Status("failed", error[1])
    if "do not exist" not in reply:  # also if the qmaster cannot be reached
        return _RUNNING
    records = ""
    with suppress(CellpopError):
        records = _ask("qacct", "-j", job)
    # A job that was started again has a record for each time, and the last one counts.
    fields = dict(re.findall(r"^(failed|exit_status)\s+(.*?)\s*$", records, re.MULTILINE))
    waiting = reason_file(job).with_suffix(".ended")
    if len(fields) < 2:
        if not waiting.exists():
            write_text(waiting, "")
        if time.time() - waiting.stat().st_mtime < _ACCOUNTING_SECONDS:
            return _RUNNING
    waiting.unlink(missing_ok=True)
    if all(value.split()[0] == "0" for value in fields.values()):
        return _SUCCESS
    return Status("failed", "; ".join(" ".join([k, *v.split()]) for k, v in fields.items()))


_SCHEDULERS = {"pbs": _pbs, "sge": _sge}


def reason_file(job: str) -> Path:
    """Return the file that holds the scheduler's reason for the failure of a job, by its id."""
    return LOGS / (re.sub(r"\W", "_", job) + ".reason")


def job_status(scheduler: str, job: str) -> str:
    """Return "running", "success" or "failed" for a job, and store the reason for a failure."""
    if scheduler not in _SCHEDULERS:
        raise CellpopError(f"no scheduler '{scheduler}'{suggestion(scheduler, _SCHEDULERS)}")
    status = _SCHEDULERS[scheduler](job)
    if status.reason:
        with suppress(CellpopError):  # a full disk must not hide the failure itself
            write_text(reason_file(job), f"{scheduler.upper()} job {job}: {status.reason}")
    return status.word
