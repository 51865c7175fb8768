"""The bytecode interpreter, which evaluates a `Program` on blocks of sites inside a kernel."""

import numpy as np

from cellpop._simd import elementary, vector
from cellpop._simd.bytecode import BATCH, WIDTH, Op, Program
from cellpop._simd.jit import helper, inline, noinline, short_loops
from cellpop._simd.load_store import item, load, put, store
from cellpop._simd.vector import LANES, Lanes, any_of, invert, splat, where


@helper
def evaluate(
    program: Program,
    thread: int,
    state: np.ndarray,
    scale: float,
    laws: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Evaluate the program's formulas on `blocks` of `state`, into the rows of `laws`.

    Both arrays are (row, padded site), and `blocks` holds offsets. Negative values of the state are
    read as 0, except in signed rows. The summed rows, and their sum, are multiplied by `scale` and
    by any weights of the program, which turns cell counts into densities.
    """
    registers = program.registers[thread]
    rows, size = state.shape
    total_at = (rows + len(program.places)) * WIDTH
    for first in range(0, len(blocks), BATCH):
        count = min(BATCH, len(blocks) - first)
        for slot in range(count):
            at, lane, total = blocks[first + slot], slot * LANES, splat(0.0)
            factor = weighted(program, splat(scale), at)
            for row in range(rows):
                least = -np.inf if is_signed(program, row) else 0.0
                value = vector.maximum(least, load(state, row * size + at))
                if row < program.summed:
                    total += value
                    value *= factor
                store(registers, row * WIDTH + lane, value)
            for axis in range(len(program.places)):
                store(
                    registers, (rows + axis) * WIDTH + lane, load(program.places, axis * size + at)
                )
            store(registers, total_at + lane, total * factor)
        _run(program.code, registers, count * LANES)
        for row in range(len(program.outputs)):
            source = program.outputs[row]
            for slot in range(count):
                store(
                    laws, row * size + blocks[first + slot], load(registers, source + slot * LANES)
                )


@inline
def is_signed(program: Program, row: int) -> bool:
    """Return whether a row of the state may be negative."""
    return row >= program.summed and program.signed >> (row - program.summed) & 1 != 0


@inline
def run_on_one_site(code: np.ndarray, r: np.ndarray) -> None:
    """Execute instructions on registers `r` that each hold one number; see `for_one_site`."""
    short_loops()
    for line in range(0, code.size, 5):
        op, a, b = item(code, line), item(r, item(code, line + 2)), item(r, item(code, line + 3))
        if op <= Op.DIVIDE:
            value = a + b if op == Op.ADD else a - b if op == Op.SUBTRACT else a * b
            value = a / b if op == Op.DIVIDE else value
        elif op <= Op.MAX:
            value = a if a != a or (a < b if op == Op.MIN else a > b) else b
        elif op == Op.WHERE:
            value = b if a != 0 else item(r, item(code, line + 4))
        else:
            value = _rare_on_one_site(op, a, b)
        put(r, item(code, line + 1), value)


@helper
def _rare_on_one_site(op: int, a: float, b: float) -> float:
    noinline()
    if op == Op.ATAN:
        return np.arctan(a)
    if Op.LESS <= op <= Op.SQRT:
        return vector.max_of(_simple(op, splat(a), splat(b)))
    return _scalar(op, a, b)


@inline
def weighted(program: Program, value: Lanes, at: int) -> Lanes:
    """Return `value` times the program's weights on the block at `at`; unchanged if it has none."""
    return value * load(program.weights, at) if len(program.weights) else value


@inline
def set_last_input(program: Program, thread: int, value: float) -> None:
    """Set the program's scalar input, which is the time, in this thread's registers."""
    for lane in range(0, WIDTH, LANES):
        store(program.registers[thread], program.last_input + lane, value)


@inline
def _run(code: np.ndarray, r: np.ndarray, width: int) -> None:
    """Execute the instructions on the first `width` numbers of each register in `r`."""
    for line in range(len(code)):
        op, out, a, b, c = code[line, 0], code[line, 1], code[line, 2], code[line, 3], code[line, 4]
        if op <= Op.TANH:
            for i in range(0, width, LANES):
                store(r, out + i, _arithmetic(op, load(r, a + i), load(r, b + i), r, c + i))
        elif op <= Op.LOG:
            # In two short loops, the processor overlaps more blocks than in one long one.
            for i in range(0, width * (op != Op.EXP), LANES):
                store(r, out + i, elementary.log_ratio(load(r, a + i), splat(1.0)))
            for i in range(0, width, LANES):
                value, unusual = _exponential(op, load(r, a + i), load(r, b + i), load(r, out + i))
                store(r, out + i, value)
                if any_of(unusual):
                    _run_scalar(op, r, out + i, a + i, b + i, LANES)
        elif op <= Op.COS:
            for i in range(0, width, LANES):
                angle = load(r, a + i)
                store(r, out + i, elementary.sine(angle, np.int64(op == Op.COS)))
                if any_of(invert(vector.absolute(angle) < elementary.LARGEST_ANGLE)):
                    _run_scalar(op, r, out + i, a + i, b + i, LANES)
        elif op <= Op.SQRT:
            for i in range(0, width, LANES):
                store(r, out + i, _simple(op, load(r, a + i), load(r, b + i)))
        else:
            _run_scalar(op, r, out, a, b, width)


@inline
def _arithmetic(op: int, a: Lanes, b: Lanes, r: np.ndarray, third: int) -> Lanes:
    """Apply an opcode from ADD to TANH; `third` is the offset in `r` of WHERE's last operand."""
    if op == Op.MULTIPLY:
        return a * b
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.ADD:
        return a + b
    if op == Op.ATAN:
        return elementary.atan(a)
    if op == Op.TANH:
        return elementary.tanh(a)
    if op == Op.DIVIDE:
        return a / b
    if op == Op.WHERE:
        return where(a != 0.0, b, load(r, third))
    # NaN in either argument must come through, as it does in NumPy.
    return where(a != a, a, vector.minimum(a, b) if op == Op.MIN else vector.maximum(a, b))


@inline
def _exponential(op: int, a: Lanes, b: Lanes, log: Lanes) -> tuple[Lanes, Lanes]:
    """Return exp(a), log(a) or a**b, and a mask of the lanes that need the scalar fallback.

    `log` must hold log(a), except for EXP.
    """
    if op == Op.EXP:
        return elementary.exp(a), invert(a < 708.0)
    ordinary = (a > 1e-300) & (a < 1e300)
    if op == Op.LOG:
        return log, invert(ordinary)
    vanishes = (a == 0.0) & (b > 0.0)
    power = where(vanishes, 0.0, elementary.exp(b * log))
    return power, invert(vanishes | (ordinary & (b * log < 708.0)))


@inline
def _simple(op: int, a: Lanes, b: Lanes) -> Lanes:
    """Apply an opcode from LESS to SQRT; a comparison or logical operator gives 1 or 0."""
    if op == Op.ABS:
        return vector.absolute(a)
    if op == Op.SQRT:
        return vector.sqrt(a)
    if op == Op.LESS:
        holds = a < b
    elif op == Op.AT_MOST:
        holds = a <= b
    elif op == Op.EQUAL:
        holds = a == b
    elif op == Op.UNEQUAL:
        holds = a != b
    elif op == Op.AND:
        holds = (a != 0.0) & (b != 0.0)
    else:
        holds = (a != 0.0) | (b != 0.0)
    return where(holds, 1.0, 0.0)


@helper
def _run_scalar(op: int, r: np.ndarray, out: int, a: int, b: int, count: int) -> None:
    """Apply a scalar operation to `count` numbers; `out`, `a` and `b` are offsets in `r`."""
    for i in range(count):
        r[out + i] = _scalar(op, r[a + i], r[b + i])


@inline
def _scalar(op: int, a: float, b: float) -> float:
    if op == Op.POWER:
        return a**b
    if op == Op.EXP:
        return np.exp(a)
    if op == Op.LOG:
        return np.log(a)
    if op == Op.LOG10:
        return np.log10(a)
    if op == Op.LOG2:
        return np.log2(a)
    if op == Op.SIGN:
        return np.sign(a)
    if op == Op.FLOOR:
        return np.floor(a)
    if op == Op.CEIL:
        return np.ceil(a)
    if op == Op.SIN:
        return np.sin(a)
    if op == Op.COS:
        return np.cos(a)
    if op == Op.TAN:
        return np.tan(a)
    if op == Op.ASIN:
        return np.arcsin(a)
    if op == Op.ACOS:
        return np.arccos(a)
    if op == Op.SINH:
        return np.sinh(a)
    if op == Op.TANH:
        return np.tanh(a)
    return np.arctan2(a, b)
