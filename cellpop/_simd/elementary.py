"""exp, log, atan, sin, cos and tanh on vectors, to a few units in the last place.

Each reduces its argument and sums a Taylor series to below rounding error.
"""

import math

from cellpop._simd.jit import inline
from cellpop._simd.vector import (
    Lanes,
    absolute,
    as_float64,
    as_uint64,
    fma,
    maximum,
    minimum,
    splat,
    where,
)

_LN2_HIGH = 0.693147180369123816490  # its last 21 bits are zero, so multiples of it are exact
_LN2_LOW = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = 0x4338000000000000
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ODD = tuple(1 / (2 * k + 3) for k in range(10))
_EXP_TAIL = _EXP[2:]
_SIN = tuple((-1) ** (k + 1) / math.factorial(2 * k + 3) for k in range(8))
_COS = tuple((-1) ** (k + 1) / math.factorial(2 * k + 2) for k in range(8))
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)  # as their sum
LARGEST_ANGLE = 1e9  # beyond it, those three parts of π/2 may not be enough


@inline
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Evaluate a polynomial with an even number of coefficients, lowest degree first.

    The even and odd terms form two Horner chains, which the processor can overlap.
    """
    square = x * x
    even, odd = splat(coefficients[-2]), splat(coefficients[-1])
    for k in range(len(coefficients) - 4, -1, -2):
        even, odd = fma(even, square, coefficients[k]), fma(odd, square, coefficients[k + 1])
    return fma(odd, x, even)


@inline
def _doublings_and_rest(x: Lanes) -> tuple[Lanes, Lanes]:
    """Split x into k log 2 + r. Return k, as the bits to add to a float's exponent, and r."""
    shifted = fma(x, 1 / math.log(2), _ROUNDER)
    doublings = shifted - _ROUNDER
    return as_uint64(shifted) << 52, fma(doublings, -_LN2_LOW, fma(doublings, -_LN2_HIGH, x))


@inline
def exp_in_range(x: Lanes) -> Lanes:
    """Return exp(x) for |x| < 708, with no check of that range."""
    doublings, rest = _doublings_and_rest(x)
    return as_float64(as_uint64(polynomial(rest, _EXP)) + doublings)


@inline
def exp(x: Lanes) -> Lanes:
    """Return exp(x) for x < 708, and 0 for x < −708."""
    return where(x < -708.0, 0.0, exp_in_range(maximum(-708.0, x)))


@inline
def log_ratio(a: Lanes, b: Lanes) -> Lanes:
    """Return log(a / b) for positive normal floats, with no loss of digits where a is near b."""
    # The difference of the bit patterns is log2(a / b) to within 0.09, here rounded and biased.
    biased = (as_uint64(a) - as_uint64(b) + 0x7FF8000000000000) >> 52
    scaled = as_float64(as_uint64(b) + ((biased - 2047) << 52))
    doublings = as_float64(biased + _ROUNDER_BITS) - (_ROUNDER + 2047)
    s = (a - scaled) / (a + scaled)
    square, twice = s * s, s + s
    series = fma(twice * square, polynomial(square, _ODD), twice)
    return fma(doublings, _LN2_HIGH, fma(doublings, _LN2_LOW, series))


@inline
def atan(x: Lanes) -> Lanes:
    """Return arctan(x), by a series about the nearest of the angles 0, π/8, π/4, 3π/8 and π/2."""
    size = absolute(x)
    tangent, angle = splat(0.0), splat(0.0)
    for k in range(1, 4):
        past = size > math.tan((2 * k - 1) * math.pi / 16)
        tangent = where(past, math.tan(k * math.pi / 8), tangent)
        angle = where(past, k * math.pi / 8, angle)
    far = size > math.tan(7 * math.pi / 16)
    s = where(far, -1.0, size - tangent) / where(far, size, fma(size, tangent, 1.0))
    square = 0.0 - s * s
    result = where(far, math.pi / 2, angle) + fma(s * square, polynomial(square, _ODD), s)
    return where(x < 0.0, 0.0 - result, result)


@inline
def tanh(x: Lanes) -> Lanes:
    """Return tanh(x) from exp(2|x|) − 1, which is summed without its 1 so as to lose no digits."""
    doublings, rest = _doublings_and_rest(minimum(40.0, 2.0 * absolute(x)))
    scale = as_float64(as_uint64(splat(1.0)) + doublings)
    excess = fma(scale, fma(rest * rest, polynomial(rest, _EXP_TAIL), rest), scale - 1.0)
    result = excess / (excess + 2.0)
    return where(x < 0.0, 0.0 - result, result)


@inline
def sine(x: Lanes, quarter_turns: int) -> Lanes:
    """Return sin(x + `quarter_turns` π/2) for |x| < LARGEST_ANGLE, with no check of that range."""
    shifted = fma(x, 2 / math.pi, _ROUNDER)
    turns, quadrant = _ROUNDER - shifted, as_uint64(shifted) + quarter_turns
    rest = fma(turns, _HALF_PI[2], fma(turns, _HALF_PI[1], fma(turns, _HALF_PI[0], x)))
    square = rest * rest
    sin = fma(rest * square, polynomial(square, _SIN), rest)
    cos = fma(square, polynomial(square, _COS), 1.0)
    return as_float64(as_uint64(where((quadrant & 1) == 0, sin, cos)) ^ ((quadrant & 2) << 62))
