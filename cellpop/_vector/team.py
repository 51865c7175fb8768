"""Threads that run one kernel together, each on its share of the blocks.

The work is cut into chunks that do not depend on the number of threads, so results do not either.
"""

import os
from collections.abc import Callable
from threading import Thread
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from cellpop._vector.jit import helper, inline, intrinsic

CHUNK = 256  # blocks
_SPINS = 100_000  # about half a millisecond

# Places in a team's shared array; the two counters have cache lines of their own.
SIZE, _ARRIVED, _ROUND = 0, 16, 32


def form_team(threads: int, blocks: int) -> np.ndarray:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    team = np.zeros(48, dtype=np.int64)
    team[SIZE] = max(1, min(threads, cores or 1, blocks // CHUNK))
    return team


def run_together(team: np.ndarray, kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Call `kernel(team, thread, *arguments)` on every thread, and give thread 0's result."""
    others = [
        Thread(target=kernel, args=(team, thread, *arguments), daemon=True)
        for thread in range(1, team[SIZE])
    ]
    for other in others:
        other.start()
    result = kernel(team, 0, *arguments)
    for other in others:
        other.join()
    return result


@intrinsic
def _add(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    """Atomically; gives the value from before."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [values[1]]), values[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), lower


@intrinsic
def _yield(typing: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.int32(), lower


@helper
def _wait(team: np.ndarray) -> None:
    current = _add(team, _ROUND, 0)
    if _add(team, _ARRIVED, 1) == team[SIZE] - 1:
        _add(team, _ARRIVED, -team[SIZE])
        _add(team, _ROUND, 1)
    spins = 0
    while _add(team, _ROUND, 0) == current:
        # On a busy machine each yield costs a whole time slice, so it is the last resort.
        spins += 1
        if spins > _SPINS:
            _yield()


@inline
def meet(team: np.ndarray) -> None:
    """Wait until every thread has come this far."""
    if team[SIZE] > 1:
        _wait(team)


@inline
def share(team: np.ndarray, thread: int, blocks: int) -> range:
    """Where this thread's chunks start, in a list of `blocks`."""
    return range(thread * CHUNK, blocks, team[SIZE] * CHUNK)
