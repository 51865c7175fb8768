"""A stand-in for a cluster's submit command: run a job now, and record what it asked for and used.

The arguments are the record's file, the rule, the megabytes, the minutes and the job's script.
"""

import json
import subprocess
import sys
import time
from contextlib import suppress

import psutil


def _megabytes(process: psutil.Process) -> float:
    """The resident memory of a process and its descendants, summed as a scheduler would."""
    total = 0
    with suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):
                total += member.memory_info().rss
    return total / 2**20


def main(record: str, rule: str, megabytes: str, minutes: str, script: str) -> None:
    began, peak = time.monotonic(), 0.0
    job = psutil.Popen([script], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while job.poll() is None:
        peak = max(peak, _megabytes(job))
        time.sleep(0.02)
    used = [peak, (time.monotonic() - began) / 60]
    with open(record, "a", encoding="utf-8") as file:
        print(json.dumps([rule, [int(megabytes), int(minutes)], used]), file=file)


if __name__ == "__main__":
    main(*sys.argv[1:])
