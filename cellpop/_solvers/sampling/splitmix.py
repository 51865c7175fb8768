"""Counter-based random numbers: each depends on its key and number, never on what came before."""

from typing import Any

import numpy as np

from cellpop._simd.jit import inline
from cellpop._simd.vector import (
    Lanes,
    as_half_words,
    as_reals,
    as_shared_words,
    as_words,
    lane_numbers,
    shared_numbers,
    to_words,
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
    """The key's second word makes it another permutation."""
    return _mix((numbers * _GOLDEN + (np.uint64(counter) * _GOLDEN + key[0])) ^ key[1])


@inline
def _uniform(bits: Lanes) -> Lanes:
    """In the open interval (0, 1), in steps of 2⁻⁵²."""
    return as_reals((bits >> 12) | _ONE) - (1.0 - 2.0**-53)


@inline
def uniforms(key: Any, counter: int) -> Lanes:
    """One for each of LANES counters."""
    return _uniform(_hash(key, counter, lane_numbers()))


@inline
def further_uniforms(seed: Lanes, number: int) -> Lanes:
    """Member `number` of the stream that a uniform seeds, for draws that need more than one."""
    return _uniform(_mix(as_words(seed) + np.uint64(number) * _GOLDEN))


@inline
def random_bits(key: Any, counter: int) -> Lanes:
    """32 for each lane, at half the cost of `uniforms`. They settle nearly every draw."""
    return as_half_words(_hash(key, counter, shared_numbers()))


@inline
def further_bits(seed: Lanes, number: int) -> Lanes:
    """Member `number` of the stream that such bits seed. Two lanes share 64 bits of seed."""
    return as_half_words(_mix(as_shared_words(seed) + np.uint64(number) * _GOLDEN))


@inline
def whole_uniforms(first: Lanes, last: Lanes) -> Lanes:
    """From two lots of bits."""
    return _uniform((to_words(first) << 32) | to_words(last))


@inline
def key_of_step(key: np.ndarray, step: int, result: np.ndarray) -> None:
    """For draws that are too many for one counter to number them in all of a run's steps."""
    for word in range(2):
        result[word] = _mix((np.uint64(step) * _GOLDEN + key[word]) ^ key[1 - word] * _FIRST)
