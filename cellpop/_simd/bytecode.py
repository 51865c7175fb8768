"""Formulas as instructions for the kernels' formula machine."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cellpop._expressions.formula import Node
from cellpop._simd.padded_grid import aligned_zeros
from cellpop._simd.vector import LANES

BATCH = 8  # blocks of LANES sites that each instruction handles in one go
WIDTH = BATCH * LANES

_OPERATIONS = {
    "+": "ADD", "-": "SUBTRACT", "*": "MULTIPLY", "/": "DIVIDE", "**": "POWER", "<": "LESS",
    "<=": "AT_MOST", "==": "EQUAL", "!=": "UNEQUAL",
}  # fmt: skip


class Op(IntEnum):
    # Vector instructions.
    ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, WHERE, ATAN = range(8)
    # Vector instructions for ordinary arguments.
    POWER, EXP, LOG = range(8, 11)
    LESS, AT_MOST, EQUAL, UNEQUAL, AND, OR, ABS, SQRT = range(11, 19)
    # One number at a time.
    LOG10, LOG2, SIGN, FLOOR, CEIL, SIN, COS, TAN, ASIN, ACOS, SINH, COSH, TANH, ATAN2 = range(
        19, 33
    )


class Program(NamedTuple):
    """Registers hold the rows of the state, the places, the sum, one more input, then the rest."""

    code: np.ndarray  # rows of (operation, result, up to three operands), as register offsets
    outputs: np.ndarray  # the offset of each formula's value
    registers: np.ndarray  # (thread, register * WIDTH), with the constants filled in
    summed: int  # how many rows, from the first, are scaled and go into the sum
    places: np.ndarray  # coordinates on the padded grid; no rows unless a formula reads them
    last_input: int  # the offset of one more register, which holds the same number on every site
    weights: np.ndarray = np.empty(0)  # (site): a further factor on the summed rows, if any


def assemble(
    inputs: list[str],
    formulas: list[tuple[str | None, Node]],
    summed: int,
    places: np.ndarray,
    threads: int,
) -> Program:
    """`inputs` names the first registers; of two alike, the later counts. A formula that has a
    name can be read by those after it. Input number i can also be read as `#i`."""
    known: dict[Node, int] = {key: i for i, name in enumerate(inputs) for key in (name, f"#{i}")}
    contents = [0.0] * len(inputs)
    code: list[list[int]] = []

    def register(node: Node) -> int:
        if node not in known:
            if isinstance(node, tuple):
                operation, *operands = _cheaper(node)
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


def _cheaper(node: tuple[Node, ...]) -> tuple:
    match node:
        case ("**", base, 1.0):
            return ("*", base, 1.0)
        case ("**", base, float(power)) if power in (2, 3, 4):
            return ("*", base, base if power == 2 else ("**", base, power - 1))
        case ("/", value, float(divisor)) if 1e-300 < abs(divisor) < 1e300:
            return ("*", value, 1 / divisor)
    return node
