"""Symbolic arithmetic and differentiation of expression trees.

Each constructor returns a tree, simplified where an operand is 0, 1 or a constant.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from cellpop._expressions.formula import JUMPS, Node, Sum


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
    """Return the tree of a / b, or 0 if a is 0."""
    return 0.0 if a == 0 else ("/", a, b)


def larger(a: Node, b: Node) -> Node:
    """Return the tree of max(a, b)."""
    if isinstance(a, float) and isinstance(b, float):
        return max(a, b)
    return a if a == b else ("max", a, b)


def size(a: Node) -> Node:
    """Return the tree of |a|."""
    return abs(a) if isinstance(a, float) else ("abs", a)


def choice(test: Node, yes: Node, no: Node = 0.0) -> Node:
    """Return the tree that equals `yes` where `test` is non-zero, and `no` elsewhere."""
    return yes if yes == no else ("where", test, yes, no)


def _balanced_tree(join: Callable[[Node, Node], Node], nodes: list[Node]) -> Node:
    """Combine the nodes with `join` into a balanced tree, which limits nesting; 0 for none."""
    if len(nodes) < 2:
        return nodes[0] if nodes else 0.0
    half = len(nodes) // 2
    return join(_balanced_tree(join, nodes[:half]), _balanced_tree(join, nodes[half:]))


def total(nodes: Iterable[Node]) -> Node:
    """Return the tree of the sum of the nodes, or 0 if there are none."""
    return _balanced_tree(plus, list(nodes))


@lru_cache(maxsize=64)
def shared_total(*nodes: Node) -> Node:
    """Return the `total` of the nodes as a `Sum`, for use in many formulas."""

    def join(a: Node, b: Node) -> Node:
        both = plus(a, b)
        return Sum(both) if isinstance(both, tuple) and both is not a and both is not b else both

    return _balanced_tree(join, list(nodes))


def largest(nodes: Iterable[Node]) -> Node:
    """Return the tree of the maximum of the nodes, or 0 if there are none."""
    return _balanced_tree(larger, list(dict.fromkeys(nodes)))


_UNARY_DERIVATIVES: dict[str, Callable[[Node], Node]] = {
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
    "acos": lambda a: ("-", 0.0, _UNARY_DERIVATIVES["asin"](a)),
    "atan": lambda a: ("/", 1.0, ("+", 1.0, ("**", a, 2.0))),
    "sinh": lambda a: ("cosh", a),
    "cosh": lambda a: ("sinh", a),
    "tanh": lambda a: ("**", ("cosh", a), -2.0),
}


def derivative(node: Node, slopes: Mapping[str, Node]) -> Node:
    """Return the tree of the derivative of `node`, by the chain rule.

    `slopes` maps each variable to its own derivative; a variable that it omits is constant.
    Comparisons and other step functions have the derivative 0.
    """
    if not isinstance(node, tuple):
        return slopes.get(node, 0.0) if isinstance(node, str) else 0.0
    operation, *operands = node
    if operation in JUMPS or (isinstance(node, Sum) and node.names.isdisjoint(slopes)):
        return 0.0
    if operation == "where":
        return choice(operands[0], *(derivative(operand, slopes) for operand in operands[1:]))
    inner = [derivative(operand, slopes) for operand in operands]
    if operation in _UNARY_DERIVATIVES:
        return times(_UNARY_DERIVATIVES[operation](operands[0]), inner[0])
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
