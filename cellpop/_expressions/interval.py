"""Interval arithmetic: bounds on a formula when each variable is only known to lie in a range."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from cellpop._expressions.formula import UNARY, Node

Range = tuple[Any, Any]


def interval_bounds(node: Node, ranges: Mapping[str, Range]) -> Range:
    """Return (low, high) bounds on an expression whose variables lie in `ranges`, elementwise.

    This is the natural interval extension: it encloses every value, but need not be tight.
    """
    if not isinstance(node, tuple):
        return ranges[node] if isinstance(node, str) else (np.float64(node), np.float64(node))
    operation, *operands = node[0], *(interval_bounds(operand, ranges) for operand in node[1:])
    if operation in UNARY:
        return _unary(operation, *operands)
    if operation == "where":
        (surely, maybe), yes, no = _truth(operands[0]), *operands[1:]
        return _hull(
            *(np.where(maybe, end, other) for end, other in zip(yes, no, strict=True)),
            *(np.where(surely, end, other) for end, other in zip(yes, no, strict=True)),
        )
    return _binary(operation, *operands)


def _hull(*values: Any) -> Range:
    """Return the smallest interval that contains the values, ignoring NaN."""
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _contains_zero(a: Range) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _passes_zero(a: Range) -> Any:
    """Return where 1 / a has a pole on both sides; at an end, the zero's sign gives the side."""
    return _contains_zero(a) & (np.signbit(a[0]) != np.signbit(a[1]))


def _truth(a: Range) -> Range:
    """Return two masks: where the interval excludes 0, and where it holds any non-zero value."""
    return ~_contains_zero(a), (a[0] != 0) | (a[1] != 0)


def _contains_angle(a: Range, angle: float, period: float) -> Any:
    """Return where the interval contains `angle` plus a whole number of periods."""
    return np.floor((a[1] - angle) / period) >= np.ceil((a[0] - angle) / period)


def _unbounded_where(mask: Any, a: Range) -> Range:
    return np.where(mask, -np.inf, a[0]), np.where(mask, np.inf, a[1])


def _unary(name: str, a: Range) -> Range:
    function = UNARY[name]
    if name in ("sqrt", "log", "log2", "log10"):
        a = np.maximum(a[0], 0), a[1]
    elif name in ("asin", "acos"):
        a = np.maximum(a[0], -1), np.minimum(a[1], 1)
    low, high = _hull(function(a[0]), function(a[1]))
    if name in ("abs", "cosh"):
        return np.where(_contains_zero(a), function(0.0), low), high
    if name in ("sin", "cos"):
        crest = math.pi / 2 if name == "sin" else 0.0
        return (
            np.where(_contains_angle(a, crest + math.pi, math.tau), -1.0, low),
            np.where(_contains_angle(a, crest, math.tau), 1.0, high),
        )
    if name == "tan":
        return _unbounded_where(_contains_angle(a, math.pi / 2, math.pi), (low, high))
    return low, high


def _binary(sign: str, a: Range, b: Range) -> Range:
    """Return bounds on the binary operation named `sign`; a test's bounds are each 0 or 1."""

    def corners(function: Any) -> Range:
        return _hull(*(function(left, right) for left in a for right in b))

    match sign:
        case "+":
            return a[0] + b[0], a[1] + b[1]
        case "-":
            return a[0] - b[1], a[1] - b[0]
        case "*":
            return corners(np.multiply)
        case "/":
            return _unbounded_where(_passes_zero(b), corners(np.divide))
        case "**":
            at_zero = [np.where(_contains_zero(a), np.power(0.0, end), np.nan) for end in b]
            pole = _passes_zero(a) & (b[0] < 0)
            return _unbounded_where(pole, _hull(*corners(np.power), *at_zero))
        case "min":
            return corners(np.minimum)
        case "max":
            return corners(np.maximum)
        case "atan2":
            low, high = corners(np.arctan2)
            cut = _contains_zero(a) & (b[0] <= 0)
            return np.where(cut, -math.pi, low), np.where(cut, math.pi, high)
        case "<":
            surely, maybe = a[1] < b[0], a[0] < b[1]
        case "<=":
            surely, maybe = a[1] <= b[0], a[0] <= b[1]
        case "!=":
            surely, maybe = _truth(_binary("-", a, b))
        case "==":
            maybe, surely = (~differs for differs in _truth(_binary("-", a, b)))
        case _:
            join = np.logical_and if sign == "and" else np.logical_or
            surely, maybe = (join(*pair) for pair in zip(_truth(a), _truth(b), strict=True))
    return surely * 1.0, maybe * 1.0
