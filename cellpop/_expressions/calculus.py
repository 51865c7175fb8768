"""Sums, products and derivatives of formulas, with the zeros and ones left out."""

import math
from collections.abc import Callable, Iterable, Mapping

from cellpop._expressions.formula import JUMPS, Node


def plus(a: Node, b: Node) -> Node:
    if isinstance(a, float) and isinstance(b, float):
        return a + b
    return b if a == 0 else a if b == 0 else ("+", a, b)


def minus(a: Node, b: Node) -> Node:
    return plus(a, -b) if isinstance(b, float) else ("-", a, b)


def times(a: Node, b: Node) -> Node:
    if isinstance(a, float) and isinstance(b, float):
        return a * b
    return 0.0 if a == 0 or b == 0 else b if a == 1 else a if b == 1 else ("*", a, b)


def over(a: Node, b: Node) -> Node:
    return 0.0 if a == 0 else ("/", a, b)


def larger(a: Node, b: Node) -> Node:
    if isinstance(a, float) and isinstance(b, float):
        return max(a, b)
    return a if a == b else ("max", a, b)


def size(a: Node) -> Node:
    return abs(a) if isinstance(a, float) else ("abs", a)


def choice(test: Node, yes: Node, no: Node = 0.0) -> Node:
    return yes if yes == no else ("where", test, yes, no)


def _joined(join: Callable[[Node, Node], Node], nodes: list[Node]) -> Node:
    """In halves, so that many terms do not nest deeply."""
    if len(nodes) < 2:
        return nodes[0] if nodes else 0.0
    half = len(nodes) // 2
    return join(_joined(join, nodes[:half]), _joined(join, nodes[half:]))


def total(nodes: Iterable[Node]) -> Node:
    return _joined(plus, list(nodes))


def largest(nodes: Iterable[Node]) -> Node:
    return _joined(larger, list(dict.fromkeys(nodes)))


_SLOPES: dict[str, Callable[[Node], Node]] = {
    "exp": lambda a: ("exp", a),
    "log": lambda a: ("/", 1.0, a),
    "log10": lambda a: ("/", 1 / math.log(10), a),
    "log2": lambda a: ("/", 1 / math.log(2), a),
    "sqrt": lambda a: ("/", 0.5, ("sqrt", a)),
    "abs": lambda a: ("sign", a),
    "sin": lambda a: ("cos", a),
    "cos": lambda a: ("-", 0.0, ("sin", a)),
    "tan": lambda a: ("**", ("cos", a), -2.0),
    "asin": lambda a: ("**", ("-", 1.0, ("**", a, 2.0)), -0.5),
    "acos": lambda a: ("-", 0.0, _SLOPES["asin"](a)),
    "atan": lambda a: ("/", 1.0, ("+", 1.0, ("**", a, 2.0))),
    "sinh": lambda a: ("cosh", a),
    "cosh": lambda a: ("sinh", a),
    "tanh": lambda a: ("**", ("cosh", a), -2.0),
}


def derivative(node: Node, slopes: Mapping[str, Node]) -> Node:
    """`slopes` are the derivatives of the variables that change. A jump has a slope of 0."""
    if not isinstance(node, tuple):
        return slopes.get(node, 0.0) if isinstance(node, str) else 0.0
    operation, *operands = node
    if operation in JUMPS:
        return 0.0
    if operation == "where":
        return choice(operands[0], *(derivative(one, slopes) for one in operands[1:]))
    inner = [derivative(one, slopes) for one in operands]
    if operation in _SLOPES:
        return times(_SLOPES[operation](operands[0]), inner[0])
    (a, b), (da, db) = operands, inner
    match operation:
        case "+":
            return plus(da, db)
        case "-":
            return minus(da, db)
        case "*":
            return plus(times(da, b), times(a, db))
        case "/":
            return over(minus(da, times(node, db)), b)
        case "**":
            lower = 1.0 if b == 1 else a if b == 2 else ("**", a, minus(b, 1.0))
            return plus(times(times(b, lower), da), times(times(node, ("log", a)), db))
        case "min":
            return choice(("<", a, b), da, db)
        case "max":
            return choice(("<", b, a), da, db)
    return over(minus(times(da, b), times(a, db)), ("+", ("*", a, a), ("*", b, b)))  # atan2
