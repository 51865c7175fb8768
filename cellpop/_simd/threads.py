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

# Indices into a team's shared array. The counters have cache lines of their own.
SIZE, _SHARE_A_CORE, _ARRIVED, _GENERATION, _MEMBERS = 0, 1, 16, 32, 48
# From _MEMBERS on, each thread has such a record.
_CLAIMED, _CORE, _RECORD = 0, 1, 16


def thread_team(threads: int, blocks: int) -> np.ndarray:
    """Return the shared array through which a team of threads synchronises.

    Its entry SIZE is the number of threads: at least 1, and at most `threads`, the available cores,
    and the number of whole chunks in `blocks`.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    size = max(1, min(threads, cores or 1, blocks // CHUNK))
    team = np.zeros(_MEMBERS + size * _RECORD, dtype=np.int64)
    team[SIZE] = size
    return team


def run_on_threads(team: np.ndarray, kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Call `kernel(team, thread, *arguments)` on every thread, and return thread 0's result."""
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
def _atomic_add(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    """Add `amount` to array[index] atomically, and return the previous value."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = address(context, builder, signature, values)
        return builder.atomic_rmw("add", place, values[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), lower


@intrinsic
def _atomic_read(typing: Any, array: Any, index: Any) -> Any:
    """Read array[index] atomically."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(address(context, builder, signature, values), "seq_cst", 8)

    return types.int64(array, types.int64), lower


def _from_libc(name: str) -> Any:
    """Return an intrinsic that calls a C function of no arguments, or gives −1 if it is missing."""

    @intrinsic
    def function(typing: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return call_llvm(builder, name, I32) if hasattr(ctypes.CDLL(None), name) else I32(-1)

        return types.int32(), lower

    return function


_yield, _core = _from_libc("sched_yield"), _from_libc("sched_getcpu")


@helper
def _spin_wait(team: np.ndarray) -> None:
    """Spin until all threads arrive, as waking a sleeping thread can take longer than a step.

    The last to arrive resets the counters of `claim`.
    """
    noinline()
    current, core = _atomic_read(team, _GENERATION), _core()
    place = _atomic_add(team, _ARRIVED, 1)
    if place < team[SIZE] - 1:
        team[_MEMBERS + place * _RECORD + _CORE] = core
    else:
        shared = False
        for other in range(team[SIZE]):
            team[_MEMBERS + other * _RECORD + _CLAIMED] = 0
            shared |= other < place and team[_MEMBERS + other * _RECORD + _CORE] == core >= 0
        team[_SHARE_A_CORE] = shared
        _atomic_add(team, _ARRIVED, -team[SIZE])
        _atomic_add(team, _GENERATION, 1)
    # A yield can give a whole time slice to another program, so it is the last resort. But on a
    # shared core the awaited thread cannot run without it.
    spins = 0 if team[_SHARE_A_CORE] else _SPINS
    while _atomic_read(team, _GENERATION) == current:
        spins -= 1
        if spins < 0:
            _yield()


@inline
def barrier(team: np.ndarray) -> None:
    """Wait until every thread of the team has reached this call."""
    if team[SIZE] > 1:
        _spin_wait(team)


@inline
def share(team: np.ndarray, thread: int, blocks: int) -> range:
    """Return the first index of each of this thread's chunks, in a list of `blocks` blocks.

    The chunks are dealt to the threads in turn (static scheduling).
    """
    return range(thread * CHUNK, blocks, team[SIZE] * CHUNK)


@inline
def claim(team: np.ndarray, thread: int, blocks: int, last: int) -> int:
    """Claim a chunk that no thread has taken since the last barrier, and return its first index.

    If none is left, the result is at least `blocks`. `last` is the previous result, or −CHUNK at
    first. A thread begins with its own range of chunks, which stays in its cache, and then takes
    those of others (work stealing).
    """
    threads, chunks = team[SIZE], -(-blocks // CHUNK)
    if threads == 1:
        return last + CHUNK
    for turn in range(thread, thread + threads):
        owner = turn % threads
        chunk = owner * chunks // threads + _atomic_add(
            team, _MEMBERS + owner * _RECORD + _CLAIMED, 1
        )
        if chunk < (owner + 1) * chunks // threads:
            return chunk * CHUNK
    return blocks
