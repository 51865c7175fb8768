"""The formulas of a study file as expression trees: parsing, evaluation and printing.

The parser accepts only listed operations, and a formula is never executed as code.
"""

import ast
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError, suggestion
from cellpop._text import plain_maths

# A number, a name, or (operation, operand, ...).
Node = float | str | tuple[Any, ...]


def _as_float(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: test(*operands) * 1.0


UNARY: dict[str, Callable[..., Any]] = {
    "exp": np.exp, "log": np.log, "log10": np.log10, "log2": np.log2, "sqrt": np.sqrt,
    "abs": np.abs, "sign": np.sign, "floor": np.floor, "ceil": np.ceil,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos,
    "atan": np.arctan, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
}  # fmt: skip
_INFIX: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "<": _as_float(np.less), "<=": _as_float(np.less_equal), "==": _as_float(np.equal),
    "!=": _as_float(np.not_equal), "and": _as_float(np.logical_and), "or": _as_float(np.logical_or),
}  # fmt: skip
_OPERATIONS = UNARY | _INFIX
_OPERATIONS |= {"min": np.minimum, "max": np.maximum, "atan2": np.arctan2, "where": np.where}
_ARITY = dict.fromkeys(UNARY, 1) | {"min": 2, "max": 2, "atan2": 2, "where": 3}
JUMPS = frozenset({"<", "<=", "==", "!=", "and", "or", "sign", "floor", "ceil"})
# NumPy's versions of these differ in their last digit between processors. Constants are part of a
# run's identity, so they are computed by the C library.
_SCALAR: dict[str, Callable[..., float]] = {"**": math.pow, "atan2": math.atan2} | {
    name: getattr(math, name) for name in UNARY.keys() - JUMPS - {"abs"}
}
# The model builder replaces these calls before any formula is evaluated. They are never names, so a
# parameter may still be called `sum` or `noise`. `own_noise` is noise() with no argument.
PLACEHOLDERS = frozenset({"sum", "noise", "own_noise"})
_SYNONYMS = {"ln": "log", "arctan": "atan", "arcsin": "asin", "arccos": "acos"}
_SPELLINGS = {"π": "pi", "ρ": "rho"}
_KEYWORDS = ("and", "or", "not")
BUILT_IN = frozenset({*_ARITY, *_SYNONYMS, *_SPELLINGS, *_KEYWORDS, "pi"})

_SYMBOLS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
    ast.And: "and", ast.Or: "or",
}  # fmt: skip
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S))"
)


def tidy(value: float) -> float:
    """Round to 15 significant digits, so that 4 * 10**-6 and 4e-6 are the same number."""
    return float(f"{value:.15g}") + 0.0


class Sum(tuple[Any, ...]):
    """A node of a sum over classes, which is part of the formulas of every class.

    It equals the plain node, but remembers what is worked out about it, so that it is not walked
    through again for each formula.
    """

    @cached_property
    def names(self) -> frozenset[str]:
        return _names(tuple(self))

    @cached_property
    def text(self) -> str:
        return _show(tuple(self))

    @cached_property
    def parts(self) -> list[tuple[Any, ...]]:
        return list(Formula(tuple(self)).parts())

    @cached_property
    def terms(self) -> list[Node]:
        return [t for side in self[1:] for t in (side.terms if isinstance(side, Sum) else [side])]

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(self))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> None:
        """Leave out what is remembered, as hashes differ between processes."""


class Variables(dict[str, Any]):
    """Values by name, on which many formulas are evaluated. They must not be changed.

    Each `Sum` is then evaluated only once.
    """

    @cached_property
    def sums(self) -> dict[Sum, Any]:
        return {}

    @cached_property
    def shape(self) -> tuple[int, ...]:
        shapes = {getattr(value, "shape", ()) for value in self.values()}
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)


@dataclass(frozen=True)
class Formula:
    """An immutable expression tree, which is evaluated by calling it with its variables' values."""

    tree: Node

    @cached_property
    def names(self) -> frozenset[str]:
        """The names of all the variables and parameters that the formula reads."""
        return _names(self.tree)

    def parts(self) -> Iterator[tuple[Any, ...]]:
        """Yield every subtree that is an operation, as (operation, *operands), outermost first."""
        if isinstance(self.tree, Sum):
            yield from self.tree.parts
        elif isinstance(self.tree, tuple):
            yield self.tree
            for operand in self.tree[1:]:
                yield from Formula(operand).parts()

    def jumps_with(self, names: Set[str]) -> bool:
        """Return whether one of `names` is in a comparison, logical operator, sign or rounding."""
        if not isinstance(self.tree, tuple) or self.names.isdisjoint(names):
            return False
        return self.tree[0] in JUMPS or any(Formula(a).jumps_with(names) for a in self.tree[1:])

    def rewrite(
        self, change: Callable[[Node], Node | None], reading: Set[str] | None = None
    ) -> "Formula":
        """Return a copy with each subtree replaced by `change(subtree)`, unless that is None.

        The search goes from the root down, and does not enter a replacement. If only subtrees that
        are `reading` one of some names can change, to say so saves searching the sums.
        """

        def changed(node: Node) -> Node:
            if isinstance(node, Sum) and reading is not None and node.names.isdisjoint(reading):
                return node
            if (new := change(node)) is not None:
                return new
            return (node[0], *map(changed, node[1:])) if isinstance(node, tuple) else node

        return Formula(changed(self.tree))

    def substitute(self, name: str, tree: Node) -> "Formula":
        """Return a copy with `tree` in place of every occurrence of the variable `name`."""
        return self.rewrite(lambda node: tree if node == name else None, {name})

    def bind(self, values: Mapping[str, float]) -> "Formula":
        """Return a copy with these numbers in place of their names, and constants folded."""
        known = {name: value for name, value in values.items() if name in self.names}
        return _bound(self.tree, **known) if known else self

    def folded(self) -> "Formula":
        """Return a copy in which every part that reads nothing is worked out."""
        return _bound(self.tree)

    @np.errstate(all="ignore")
    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        """Evaluate on `values` by name, as floats in the broadcast shape of all of them.

        Values that the formula does not read count towards that shape, and the result may be a
        read-only view or one of the inputs. Invalid arithmetic gives NaN or infinity silently; a
        missing name raises `KeyError`.
        """
        values = values if isinstance(values, Variables) else Variables(values)
        result = np.asarray(_evaluate(self.tree, values), dtype=float)
        return (
            np.broadcast_to(result, values.shape)
            if values and result.shape != values.shape
            else result
        )

    def __str__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        return _show(self.tree)


class PortableFormula(Formula):
    """A formula whose values are the same on any processor, at the cost of scalar evaluation."""

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        def at(*numbers: float) -> Any:
            return _fold(self.tree, dict(zip(values, map(float, numbers), strict=True)))

        with np.errstate(all="ignore"):
            return np.asarray(np.vectorize(at, otypes=[float])(*values.values()))


@lru_cache(maxsize=4096)
def parse(source: str | float) -> Formula:
    """Return the formula for a string or a number, with its constants folded.

    Raise `CellpopError` if it is malformed, too long, too deeply nested, or a non-finite number.
    """
    if not isinstance(source, str):
        if not abs(source) < 1e308:
            raise CellpopError("not a finite number")
        return Formula(tidy(source))
    if len(source) > _limits.FORMULA_CHARACTERS:
        raise CellpopError(f"longer than the limit of {_limits.FORMULA_CHARACTERS:,} characters")
    return restore(source)


def restore(source: str) -> Formula:
    """Parse a stored formula with no limit on length, as its numbers and brackets lengthen it."""
    code, leaves = _with_placeholders(plain_maths(source))
    try:
        with warnings.catch_warnings(action="ignore"):
            expression = ast.parse(code, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        brackets = source.count("(") != source.count(")")
        cause = "its brackets do not match" if brackets else "a sign or a value is out of place"
        raise CellpopError(f"cannot read the formula '{source}': {cause}") from None
    tree = _convert(expression, leaves, 0)
    with np.errstate(all="ignore"):
        return Formula(_fold(tree, {"pi": math.pi}))


def _with_placeholders(text: str) -> tuple[str, list[Node]]:
    """Return the text as Python source with each name or number as `_N`, and the list of those.

    The placeholders let a Python keyword such as `lambda` be a name like any other.
    """
    code: list[str] = []
    leaves: list[Node] = []
    after_value = False
    depth = 0
    for token in _TOKEN.finditer(text):
        word = token[0].strip()
        if token["other"]:
            hint = "; write a remainder as a - b * floor(a / b)" if word == "%" else ""
            raise CellpopError(f"'{word}' is not allowed in the formula '{text}'{hint}")
        is_value = not token["sign"] and word not in _KEYWORDS
        if is_value and after_value:
            raise CellpopError(f"a sign such as * is missing before '{word}' in '{text}'")
        after_value = is_value or word == ")"
        depth += (word == "(") - (word == ")")
        _check_depth(depth)
        if word == "," and depth == 0:
            raise CellpopError(f"a comma in '{text}'; write decimals with a point")
        if is_value:
            leaves.append(
                parse(float(word)).tree if token["number"] else _SPELLINGS.get(word, word)
            )
            word = f"_{len(leaves) - 1}"
        code.append("**" if word == "^" else word)
    return " ".join(code), leaves


def _check_depth(depth: int) -> None:
    if depth > _limits.FORMULA_DEPTH:
        raise CellpopError(f"the formula nests deeper than the limit of {_limits.FORMULA_DEPTH}")


def _convert(node: ast.expr, leaves: list[Node], depth: int) -> Node:
    """Return the tree for a Python syntax node whose names `_N` index `leaves`.

    Raise `CellpopError` for syntax that a formula may not use, or if `depth`, the nesting so far,
    passes the limit.
    """
    _check_depth(depth)

    def inner(child: ast.expr) -> Node:
        return _convert(child, leaves, depth + 1)

    match node:
        case ast.Name(id=name):
            return leaves[int(name[1:])]
        case ast.BinOp(left, op, right) if type(op) in _SYMBOLS:
            return (_SYMBOLS[type(op)], inner(left), inner(right))
        case ast.UnaryOp(ast.USub(), operand):
            return ("-", 0.0, inner(operand))
        case ast.UnaryOp(ast.UAdd(), operand):
            return inner(operand)
        case ast.UnaryOp(ast.Not(), operand):
            return ("==", inner(operand), 0.0)
        case ast.BoolOp(op, values):
            return _chain(_SYMBOLS[type(op)], [inner(value) for value in values], depth)
        case ast.Compare(left, ops, others):
            if len(ops) > 1 and any(_compares(middle) for middle in others[:-1]):
                # Each level would double the size of the tree.
                raise CellpopError("the middle of a < b < c cannot hold another comparison")
            sides = [inner(side) for side in (left, *others)]
            tests = [_compare(_SYMBOLS[type(op)], *sides[i : i + 2]) for i, op in enumerate(ops)]
            return _chain("and", tests, depth)
        case ast.Call(ast.Name(id=name), arguments, []):
            index = int(name[1:])
            if leaves[index] == "noise" and not arguments:
                return ("own_noise", float(leaves[:index].count("noise")))
            return _call(leaves[index], [inner(value) for value in arguments], depth)
    raise CellpopError("a formula holds only arithmetic, comparisons and the listed functions")


def _compares(node: ast.expr) -> bool:
    return any(isinstance(child, ast.Compare) for child in ast.walk(node))


def _compare(sign: str, left: Node, right: Node) -> Node:
    """Return the tree of a comparison, with > and >= rewritten as < and <=."""
    return (sign.replace(">", "<"), right, left) if ">" in sign else (sign, left, right)


def _chain(operation: str, operands: list[Node], depth: int) -> Node:
    """Return the left-nested tree that applies a binary operation to all the operands."""
    _check_depth(depth + len(operands))
    return reduce(lambda left, right: (operation, left, right), operands)


def _call(name: Node, operands: list[Node], depth: int) -> Node:
    """Return the tree of a function call, after checking its name and number of arguments."""
    if not isinstance(name, str):
        raise CellpopError(f"a sign such as * is missing between {name:g} and '('")
    name = _SYNONYMS.get(name, name)
    arities = _ARITY | {"sum": 1, "noise": 1}
    if name not in arities:
        raise CellpopError(f"unknown function '{name}'{suggestion(name, arities)}")
    if name in ("min", "max") and len(operands) > 2:
        return _chain(name, operands, depth)
    if len(operands) != arities[name]:
        count = "no value or one" if name == "noise" else f"{arities[name]} value(s)"
        raise CellpopError(f"{name} takes {count}, not {len(operands)}")
    return (name, *operands)


def _names(node: Node) -> frozenset[str]:
    if isinstance(node, Sum):
        return node.names
    if not isinstance(node, tuple):
        return frozenset([node] if isinstance(node, str) else [])
    *others, most = sorted(map(_names, node[1:]), key=len)
    return most if all(names <= most for names in others) else most.union(*others)


@lru_cache(maxsize=256, typed=True)
@np.errstate(all="ignore")
def _bound(tree: Node, /, **values: float) -> Formula:
    """Return the tree with `values` put in and constants folded.

    The cache lets the points of a sweep share each formula that is not swept, with its cached
    properties.
    """
    return Formula(_fold(tree, values))


def _fold(node: Node, values: Mapping[str, float]) -> Node:
    """Return the tree with `values` in place of their names, and constant subtrees evaluated."""
    if not isinstance(node, tuple):
        return values.get(node, node) if isinstance(node, str) else node
    if isinstance(node, Sum):
        known = tuple((name, value) for name, value in values.items() if name in node.names)
        return _folded_sum(node, known) if known else node
    operation, *operands = node[0], *(_fold(operand, values) for operand in node[1:])
    if operation == "where" and isinstance(operands[0], float):
        return operands[1 if operands[0] else 2]
    if operation not in PLACEHOLDERS and all(isinstance(operand, float) for operand in operands):
        return tidy(_constant(operation, *operands))
    return (operation, *operands)


@lru_cache(maxsize=_limits.POPULATIONS * 4)
def _folded_sum(node: Sum, values: tuple[tuple[str, float], ...]) -> Node:
    folded = _fold(tuple(node), dict(values))
    return Sum(folded) if isinstance(folded, tuple) else folded


def _constant(operation: str, *operands: Any) -> float:
    """Return one operation's value on numbers, by the C library where NumPy's is not portable."""
    try:
        return float(_SCALAR.get(operation, _OPERATIONS[operation])(*operands))
    except (ValueError, OverflowError):
        return float(_OPERATIONS[operation](*operands))  # infinite or NaN, on any processor


def _evaluate(node: Node, values: Variables, within_sum: bool = False) -> Any:
    if not isinstance(node, tuple):
        return values[node] if isinstance(node, str) else node
    if type(node) is Sum:
        if within_sum or node not in values.sums:
            total = _evaluate(node[1], values, True) + _evaluate(node[2], values, True)
            return total if within_sum else values.sums.setdefault(node, total)
        return values.sums[node]
    if len(node) == 3:
        return _OPERATIONS[node[0]](_evaluate(node[1], values), _evaluate(node[2], values))
    return _OPERATIONS[node[0]](*[_evaluate(operand, values) for operand in node[1:]])


def _show(node: Node) -> str:
    """Return the tree as fully bracketed text that `restore` can parse."""
    if isinstance(node, str):
        return node
    if isinstance(node, Sum):
        return node.text
    if not isinstance(node, tuple):
        text = repr(node) if math.isfinite(node) else f"{np.sign(np.nan_to_num(node))} / 0"
        return text if 0 <= node < math.inf else f"({text})"
    operands = [_show(operand) for operand in node[1:]]
    if node[0] in _INFIX:
        return f"({operands[0]} {node[0]} {operands[1]})"
    return f"{node[0]}({', '.join(operands)})"
