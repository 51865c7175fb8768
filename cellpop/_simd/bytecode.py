"""Compiles formulas to bytecode for the register machine in `interpreter.py`."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from cellpop._expressions.formula import Node
from cellpop._simd.padded_grid import aligned_zeros
from cellpop._simd.vector import LANES

BATCH = 8  # blocks of LANES sites that each instruction handles in one go
WIDTH = BATCH * LANES
_SMALL_POWER = 16  # up to it, products are quicker than exp(y log x), and as accurate

_OPERATIONS = {
    "+": "ADD", "-": "SUBTRACT", "*": "MULTIPLY", "/": "DIVIDE", "**": "POWER", "<": "LESS",
    "<=": "AT_MOST", "==": "EQUAL", "!=": "UNEQUAL",
}  # fmt: skip


class Op(IntEnum):
    """The interpreter's opcodes. It dispatches on ranges of them, so their order matters."""

    # Vector instructions.
    ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, WHERE, ATAN, TANH = range(9)
    # Vector instructions with a scalar fallback for extreme arguments, then more with none.
    POWER, EXP, LOG, SIN, COS = range(9, 14)
    LESS, AT_MOST, EQUAL, UNEQUAL, AND, OR, ABS, SQRT = range(14, 22)
    # One number at a time.
    LOG10, LOG2, SIGN, FLOOR, CEIL, TAN, ASIN, ACOS, SINH, ATAN2 = range(22, 32)


class Program(NamedTuple):
    """The bytecode and registers that evaluate a list of formulas.

    Each register holds WIDTH numbers. In order, they are the rows of the state, the coordinates,
    the total density, one scalar input (the time), and then constants and intermediate results.
    """

    code: np.ndarray  # rows of (operation, result, up to three operands), as register offsets
    outputs: np.ndarray  # the offset of each formula's value
    registers: np.ndarray  # (thread, register * WIDTH), with the constants filled in
    summed: int  # the number of leading rows (populations) that are scaled and summed
    places: np.ndarray  # coordinates on the padded grid; no rows unless a formula reads them
    last_input: int  # the offset of the register for the scalar input
    weights: np.ndarray = np.empty(0)  # (site): an extra factor on the summed rows; may be empty
    signed: int = 0  # bit k says that the k-th row after the summed ones may be negative


def assemble(
    inputs: list[str],
    formulas: list[tuple[str | None, Node]],
    summed: int,
    places: np.ndarray,
    threads: int,
) -> Program:
    """Compile (name, tree) pairs to a `Program`, evaluating each common subexpression once.

    `inputs` names the first registers; if a name is repeated, the later one counts. Input number i
    can also be read as `#i`. A formula that has a name can be read by those after it. `summed` and
    `places` are as in `Program`, and each of the `threads` gets its own registers.
    """
    known: dict[Node, int] = {key: i for i, name in enumerate(inputs) for key in (name, f"#{i}")}
    contents = [0.0] * len(inputs)
    code: list[list[int]] = []

    def register(node: Node) -> int:
        """Return the index of the register that holds a node, emitting its code if it is new."""
        if node not in known:
            if isinstance(node, tuple):
                operation, *operands = _strength_reduced(node)
                sources = [register(operand) * WIDTH for operand in operands]
                op = Op[_OPERATIONS.get(operation, operation.upper())]
                code.append([op, len(contents) * WIDTH, *sources, 0, 0][:5])
            known[node] = len(contents)
            contents.append(node if isinstance(node, float) else 0.0)
        return known[node]

    outputs = []
    for name, formula in formulas:
        outputs.append(register(formula))
        if name:
            known[name] = outputs[-1]
    registers = aligned_zeros(threads, len(contents) * WIDTH)
    registers[:] = np.repeat(contents, WIDTH)
    instructions = np.array(code, dtype=np.int64).reshape(-1, 5)
    last = (len(inputs) - 1) * WIDTH
    return Program(instructions, np.array(outputs) * WIDTH, registers, summed, places, last)


def for_one_site(program: Program) -> Program:
    """Return a copy of a program whose registers each hold one number, for one thread."""
    return program._replace(
        code=program.code // [1, WIDTH, WIDTH, WIDTH, WIDTH],
        outputs=program.outputs.astype(np.int64) // WIDTH,
        registers=program.registers[:1, ::WIDTH].copy(),
        last_input=program.last_input // WIDTH,
    )


def _strength_reduced(node: tuple[Node, ...]) -> tuple:
    """Rewrite a small whole or half power, cosh or a division by a constant in quicker operations.

    Any other node is returned unchanged.
    """
    match node:
        case ("**", base, float(power)) if 0 < abs(power) <= _SMALL_POWER and power % 0.5 == 0:
            return ("*", base, 1.0) if power == 1 else _by_squaring(base, power)
        case ("cosh", value):
            larger = ("exp", ("abs", value))
            return ("*", ("+", larger, ("/", 1.0, larger)), 0.5)
        case ("/", value, float(divisor)) if 1e-300 < abs(divisor) < 1e300:
            return ("*", value, 1 / divisor)
    return node


def _by_squaring(base: Node, power: float) -> Any:
    """Return the tree of a power that is a multiple of 1/2, in products and a square root."""
    if power < 0:
        return ("/", 1.0, _by_squaring(base, -power))
    if power <= 1:
        return base if power == 1 else ("sqrt", base)
    rest = power % 1 or power % 2 or power / 2
    return ("*", _by_squaring(base, rest), _by_squaring(base, power - rest))
