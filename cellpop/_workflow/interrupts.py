"""Stop Snakemake and its jobs at once: on a signal, or when the Python that called it has gone."""

import json
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

CALLER = "CELLPOP_CALLER"  # the environment variable that holds a `Caller`, as JSON
HOW_TO_GO_ON = "interrupted; the same command goes on from here"


class Caller(NamedTuple):
    """What `cellpop.run` passes to its Snakemake process: a lock's token and two descriptors."""

    token: str
    lifeline: int  # a pipe, which ends when the caller does
    stderr: int  # the caller's own


def take_caller() -> Caller | None:
    """Return the `Caller` of this process, if it has one, and hide it from the jobs."""
    text = os.environ.pop(CALLER, None)
    return Caller(*json.loads(text)) if text else None


def stop_on_signals(note: Callable[[], None]) -> None:
    """Make SIGINT and SIGTERM call `note`, end the local jobs and raise `KeyboardInterrupt`.

    Left to itself, Snakemake would wait for the running jobs of a signal that they did not get too.
    Further signals are ignored, so that it can cancel a cluster's jobs.
    """
    numbers = [signal.SIGTERM]
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is in a background job
        numbers.append(signal.SIGINT)

    def stop(*_: object) -> None:
        import psutil

        note()
        for number in numbers:
            signal.signal(number, lambda *_: None)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                # Not a cluster's status command, whose death would lose track of the jobs.
                if "cellpop._workflow.jobs" in " ".join(child.cmdline()):
                    child.terminate()
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, stop)


def stop_with(caller: Caller) -> None:
    """Send this process SIGTERM once its caller has died, and print where the caller did."""

    def watch() -> None:
        os.read(caller.lifeline, 1)
        for descriptor in (1, 2):
            os.dup2(caller.stderr, descriptor)
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def handle_sigterm_in_a_thread() -> None:
    """Keep Snakemake's handler of SIGTERM from waiting for ever on a lock that its thread holds.

    The main thread holds that lock while it plans what follows a checkpoint.
    """
    handler = signal.getsignal(signal.SIGTERM)
    if callable(handler) and threading.current_thread() is threading.main_thread():
        signal.signal(
            signal.SIGTERM, lambda *given: threading.Thread(target=handler, args=given).start()
        )
