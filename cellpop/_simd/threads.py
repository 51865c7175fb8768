"""Threads that run one kernel together, each on its share of the blocks.

The work is cut into chunks that do not depend on the number of threads, so results do not either.
"""

import ctypes
import os
from collections.abc import Callable
from threading import Thread
from typing import Any

import numpy as np
from numba.core import types

from cellpop._simd.jit import helper, inline, intrinsic, noinline
from cellpop._simd.load_store import address
from cellpop._simd.vector import I32, call_llvm

CHUNK = 256  # blocks
_SPINS = 2_000_000  # about a millisecond

# Places in a team's shared array, each on cache lines of its own.
SIZE, _SHARE_A_CORE, _ARRIVED, _ROUND, _MEMBERS = 0, 1, 16, 32, 48
# From _MEMBERS on, each thread has such a record.
_CLAIMED, _CORE, _RECORD = 0, 1, 16


def thread_team(threads: int, blocks: int) -> np.ndarray:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    size = max(1, min(threads, cores or 1, blocks // CHUNK))
    team = np.zeros(_MEMBERS + size * _RECORD, dtype=np.int64)
    team[SIZE] = size
    return team


def run_on_threads(team: np.ndarray, kernel: Callable[..., Any], *arguments: Any) -> Any:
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
        place = address(context, builder, signature, values)
        return builder.atomic_rmw("add", place, values[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), lower


@intrinsic
def _read(typing: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(address(context, builder, signature, values), "seq_cst", 8)

    return types.int64(array, types.int64), lower


def _from_libc(name: str) -> Any:
    """A function of no arguments. It gives −1 on a system that lacks it."""

    @intrinsic
    def function(typing: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return call_llvm(builder, name, I32) if hasattr(ctypes.CDLL(None), name) else I32(-1)

        return types.int32(), lower

    return function


_yield, _core = _from_libc("sched_yield"), _from_libc("sched_getcpu")


@helper
def _wait(team: np.ndarray) -> None:
    """By spinning, as a sleeper can take longer to wake than a step takes."""
    noinline()
    current, core = _read(team, _ROUND), _core()
    place = _add(team, _ARRIVED, 1)
    if place < team[SIZE] - 1:
        team[_MEMBERS + place * _RECORD + _CORE] = core
    else:
        shared = False
        for other in range(team[SIZE]):
            team[_MEMBERS + other * _RECORD + _CLAIMED] = 0
            shared |= other < place and team[_MEMBERS + other * _RECORD + _CORE] == core >= 0
        team[_SHARE_A_CORE] = shared
        _add(team, _ARRIVED, -team[SIZE])
        _add(team, _ROUND, 1)
    # A yield can give a whole time slice to another program, so it is the last resort. But on a
    # shared core the awaited thread cannot run without it.
    spins = 0 if team[_SHARE_A_CORE] else _SPINS
    while _read(team, _ROUND) == current:
        spins -= 1
        if spins < 0:
            _yield()


@inline
def barrier(team: np.ndarray) -> None:
    """Wait until every thread has come this far."""
    if team[SIZE] > 1:
        _wait(team)


@inline
def share(team: np.ndarray, thread: int, blocks: int) -> range:
    """Where this thread's chunks start, in a list of `blocks`."""
    return range(thread * CHUNK, blocks, team[SIZE] * CHUNK)


@inline
def claim(team: np.ndarray, thread: int, blocks: int, last: int) -> int:
    """Where the next chunk starts that no thread has taken since they met; else at least `blocks`.

    `last` is the answer before, or −CHUNK. A thread begins with a stretch of its own, which stays
    in its cache, and then helps the others.
    """
    threads, chunks = team[SIZE], -(-blocks // CHUNK)
    if threads == 1:
        return last + CHUNK
    for turn in range(thread, thread + threads):
        owner = turn % threads
        chunk = owner * chunks // threads + _add(team, _MEMBERS + owner * _RECORD + _CLAIMED, 1)
        if chunk < (owner + 1) * chunks // threads:
            return chunk * CHUNK
    return blocks
