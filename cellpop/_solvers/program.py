"""A model's formulas as instructions for the kernels' formula machine."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cellpop._input.formula import Node
from cellpop._model.model import Model
from cellpop._solvers.layout import aligned_zeros
from cellpop._solvers.simd import LANES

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
    """Registers hold the populations, the fields, the coordinates and rho, then the rest."""

    code: np.ndarray  # rows of (operation, result, up to three operands), as register offsets
    outputs: np.ndarray  # offsets of the pressure, each growth rate and each field's reaction
    registers: np.ndarray  # (thread, register * WIDTH), with the constants filled in
    populations: int
    places: np.ndarray  # coordinates on the padded grid; no rows unless a formula reads them


def reads_coordinates(model: Model) -> bool:
    return any(law.names & set(model.grid.axes) for law in model.rate_laws)


def assemble(model: Model, places: np.ndarray, threads: int) -> Program:
    inputs = [*model.names, *model.field_names, *model.grid.axes[: len(places)], "rho"]
    # A later name wins, so a population called x or rho does not hide the variable.
    known: dict[Node, int] = {name: i for i, name in enumerate(inputs)}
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

    known["p"] = register(model.pressure.tree)
    outputs = [known["p"], *(register(law.tree) for law in model.rate_laws)]
    registers = aligned_zeros(threads, len(contents) * WIDTH)
    registers[:] = np.repeat(contents, WIDTH)
    instructions = np.array(code, dtype=np.int64).reshape(-1, 5)
    return Program(instructions, np.array(outputs) * WIDTH, registers, len(model.names), places)


def _cheaper(node: tuple[Node, ...]) -> tuple:
    match node:
        case ("**", base, 1.0):
            return ("*", base, 1.0)
        case ("**", base, float(power)) if power in (2, 3, 4):
            return ("*", base, base if power == 2 else ("**", base, power - 1))
        case ("/", value, float(divisor)) if 1e-300 < abs(divisor) < 1e300:
            return ("*", value, 1 / divisor)
    return node
