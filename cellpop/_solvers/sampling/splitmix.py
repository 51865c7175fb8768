"""Counter-based random numbers from the SplitMix64 hash (Steele, Lea and Flood, 2014).

Each number depends only on its key and its counter, never on what was drawn before.
"""

from typing import Any

import numpy as np

from cellpop._simd.jit import inline
from cellpop._simd.vector import (
    Lanes,
    as_float64,
    as_shared_uint64,
    as_uint32,
    as_uint64,
    lane_numbers,
    shared_numbers,
    to_uint64,
)

# The increment and multipliers of SplitMix64 (Steele, Lea and Flood, 2014).
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_ONE = 0x3FF0000000000000


@inline
def _mix(z: Lanes) -> Lanes:
    z = (z ^ (z >> 30)) * _FIRST
    z = (z ^ (z >> 27)) * _SECOND
    return z ^ (z >> 31)


@inline
def _hash(key: Any, counter: int, numbers: Lanes) -> Lanes:
    """Return 64 random bits for each counter + `numbers`; both words of the key are mixed in."""
    return _mix((numbers * _GOLDEN + (np.uint64(counter) * _GOLDEN + key[0])) ^ key[1])


@inline
def _uniform(bits: Lanes) -> Lanes:
    """Convert 64 random bits to a uniform number in the open interval (0, 1), in steps of 2⁻⁵²."""
    return as_float64((bits >> 12) | _ONE) - (1.0 - 2.0**-53)


@inline
def uniforms(key: Any, counter: int) -> Lanes:
    """Return uniforms in (0, 1) for the LANES counters from `counter` on, under a 128-bit key."""
    return _uniform(_hash(key, counter, lane_numbers()))


@inline
def one_uniform(key: Any, counter: int) -> float:
    """Return the single uniform number in (0, 1) that `uniforms` has for this counter."""
    bits = _mix((np.uint64(counter) * _GOLDEN + key[0]) ^ key[1])
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def substream_uniforms(seed: Lanes, number: int) -> Lanes:
    """Return member `number` of the stream of uniforms that each lane's uniform `seed` starts."""
    return _uniform(_mix(as_uint64(seed) + np.uint64(number) * _GOLDEN))


@inline
def random_bits(key: Any, counter: int) -> Lanes:
    """Return 32 random bits for each lane, at half the cost of `uniforms`.

    `key` is two uint64. A call uses the LANES / 2 counters from `counter` on.
    """
    return as_uint32(_hash(key, counter, shared_numbers()))


@inline
def substream_bits(seed: Lanes, number: int) -> Lanes:
    """Return member `number` of the stream of 32-bit values that a result of `random_bits` seeds.

    Each two lanes share 64 bits of seed.
    """
    return as_uint32(_mix(as_shared_uint64(seed) + np.uint64(number) * _GOLDEN))


@inline
def uniforms_from_bits(first: Lanes, last: Lanes) -> Lanes:
    """Return uniform numbers in (0, 1) from 32 leading and 32 trailing random bits."""
    return _uniform((to_uint64(first) << 32) | to_uint64(last))


@inline
def key_of_step(key: np.ndarray, step: int, result: np.ndarray) -> None:
    """Write into `result` a key that is derived from a run's key and the number of a step.

    This is for draws that are too many for one counter to number over a whole run.
    """
    for word in range(2):
        result[word] = _mix((np.uint64(step) * _GOLDEN + key[word]) ^ key[1 - word] * _FIRST)
