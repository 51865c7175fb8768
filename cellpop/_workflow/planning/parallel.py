"""Share the points of a large sweep among forked processes."""

import gc
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from cellpop._forking import may_fork

Found = TypeVar("Found")
POINTS_AT_ONCE = 500
_MOST_PROCESSES = 8  # planning may run on a cluster's login node
_work: list[Callable[[range], Any]] = []


def _run_batch(numbers: range) -> Any:
    gc.disable()  # it would go through all that the parent holds
    found = _work[-1](numbers)
    gc.collect(0)
    return found


def map_in_processes(work: Callable[[range], Found], count: int, alone: bool) -> list[Found]:
    """Return the results of `work` on consecutive batches of range(count), in order.

    The batches run in forked processes. If `alone`, or if the count is small or forking fails, the
    whole range is one batch in this process. Of several errors, the earliest batch's is raised.
    """
    batches = [range(count)[i : i + POINTS_AT_ONCE] for i in range(0, count, POINTS_AT_ONCE)]
    cores = len(os.sched_getaffinity(0)) if may_fork() else 1
    processes = min(cores, _MOST_PROCESSES, count // POINTS_AT_ONCE)
    if processes > 1 and not alone:
        try:
            pool = ProcessPoolExecutor(
                processes, multiprocessing.get_context("fork"), _work.append, (work,)
            )
            try:
                return list(pool.map(_run_batch, batches))
            finally:
                pool.shutdown(cancel_futures=True)
        except (OSError, BrokenProcessPool):
            pass  # the system allows no more processes, or has ended one
    return [work(range(count))]
