"""Turns expressions into a flat list of instructions, so one set of kernels runs any model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.angles import without_needless_jumps
from reach_monitor.arithmetic.compiled import Integers, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arrays import Array
from reach_monitor.problem.expression import Expression, in_order

INTERVAL, ADD, SUBTRACT, NEGATE, MULTIPLY, MINIMUM, MAXIMUM, ATAN2, DIRECTION = range(100, 109)
"""Codes below these are the functions of `elementary`."""
CODE, LEFT, RIGHT, DIFFERENCE, NEEDS_BOUNDS = range(5)

_FUNCTIONS = {
    "sin": el.SIN,
    "cos": el.COS,
    "tan": el.TAN,
    "atan": el.ATAN,
    "tanh": el.TANH,
    "sqrt": el.SQRT,
    "exp": el.EXP,
    "log": el.LOG,
    "abs": el.ABS,
    "wrap": el.WRAP,
    "round": el.ROUND,
    "is_positive": el.IS_POSITIVE,
}


class Tape(NamedTuple):
    """A program that computes some expressions. It works on a table whose first rows are the
    arguments, and instruction k writes the row first + k."""

    instructions: Integers
    """(instructions, 5): the columns CODE to NEEDS_BOUNDS. DIFFERENCE is the row of left - right,
    for min and max. NEEDS_BOUNDS marks the rows whose bounds are worth tightening."""
    numbers: Array
    """(instructions, 2): the bounds of an INTERVAL, or a function's parameter and 0."""
    first: int
    """The first instruction's row, which is also the number of arguments."""
    results: Integers
    """(expressions,): the row of each result."""


def make_tape(
    roots: Sequence[Expression],
    arguments: Sequence[str],
    intervals: Mapping[str, Interval] | None = None,
    bound_results: bool = True,
) -> Tape:
    """Turns expressions into a tape.

    Each variable is either one of the `arguments`, or only known to lie in its entry of
    `intervals`. With `bound_results`, `linearize` tightens the results' bounds too.
    """
    roots = without_needless_jumps(roots)
    writer = _Writer(arguments, intervals or {})
    rows: dict[Expression, int] = {}
    for node in in_order(roots):
        rows[node] = writer.write(node, [rows[operand] for operand in node.operands])
    results = [rows[root] for root in roots]
    if bound_results:
        writer.needs_bounds.update(results)
    return writer.finish(results)


def table_rows(tape: Tape) -> int:
    return tape.first + len(tape.instructions)


@kernel
def image(code: int, parameter: float, x: Interval, y: Interval) -> Interval:
    """Encloses the result of an instruction whose operands lie in x and y."""
    if not (iv.is_bounded(x) and iv.is_bounded(y)):
        return iv.UNDEFINED
    if code == ADD:
        return iv.add(x, y)
    if code == SUBTRACT:
        return iv.subtract(x, y)
    if code == NEGATE:
        return iv.negate(x)
    if code == MULTIPLY:
        return iv.multiply(x, y)
    if code == MAXIMUM:
        return max(x[0], y[0]), max(x[1], y[1])
    if code == MINIMUM:
        return min(x[0], y[0]), min(x[1], y[1])
    if code == ATAN2:
        return el.atan2(x, y)
    if code == DIRECTION:
        return el.direction(x, y)
    return el.image(code, parameter, x)


class _Instruction(NamedTuple):
    code: int
    left: int
    right: int
    difference: int
    numbers: Interval
    name: str

    @property
    def operands(self) -> tuple[int, ...]:
        """The rows that the result depends on."""
        if self.code == INTERVAL:
            return ()
        is_unary = self.code < INTERVAL or self.code == NEGATE
        return (self.left,) if is_unary else (self.left, self.right)


class _Writer:
    def __init__(self, arguments: Sequence[str], intervals: Mapping[str, Interval]) -> None:
        self._arguments = {name: row for row, name in enumerate(arguments)}
        self._intervals = intervals
        self._rows: dict[_Instruction, int] = {}
        self._literals: dict[int, float] = {}
        self._constants: dict[int, Interval] = {}
        self.needs_bounds: set[int] = set()

    def _worth_tightening(self) -> set[int]:
        """Picks the rows that need bounds, and whose form can give better ones than their operands.

        It cannot if only one operand depends on the arguments, and that operand's bounds are tight:
        the operation's image is then the row's range. Any choice is sound.
        """
        varying = set(self._arguments.values())
        loose: set[int] = set()
        picked: set[int] = set()
        for key, row in self._rows.items():
            sources = [operand for operand in key.operands if operand in varying]
            if sources:
                varying.add(row)
            if len(sources) > 1 or not loose.isdisjoint(sources):
                (picked if row in self.needs_bounds else loose).add(row)
        return picked

    def _rows_read(self, results: list[int]) -> set[int]:
        """Finds the rows that the results depend on. Folding constants leaves others behind."""
        read = set(results)
        for key, row in reversed(self._rows.items()):
            if row in read and key.operands:
                read.update((key.left, key.right, key.difference))
        return read

    def finish(self, results: list[int]) -> Tape:
        first = len(self._arguments)
        read, wanted = self._rows_read(results), self._worth_tightening()
        kept = {key: row for key, row in self._rows.items() if row in read}
        moved = {row: k for k, row in enumerate([*range(first), *kept.values()])}
        instructions = [
            (key.code, moved[key.left], moved[key.right], moved[key.difference], row in wanted)
            if key.operands
            else (key.code, 0, 0, 0, False)
            for key, row in kept.items()
        ]
        return Tape(
            instructions=np.array(instructions, np.int64).reshape(-1, 5),
            numbers=np.array([key.numbers for key in kept], np.float64).reshape(-1, 2),
            first=first,
            results=np.array([moved[row] for row in results], np.int64),
        )

    def _emit(
        self, code: int, *operands: int, numbers: Interval = (0.0, 0.0), name: str = ""
    ) -> int:
        """Adds an instruction and returns its row. Equal instructions share a row, so `name` keeps
        apart unknowns that have equal bounds. An operation on constants is done here, once."""
        if operands and all(operand in self._constants for operand in operands):
            x, y = (self._constants[row] for row in (operands * 2)[:2])
            lower, upper = image(code, float(numbers[0]), x, y)
            if -iv.LIMIT <= lower <= upper <= iv.LIMIT:  # Else the kernels must meet the error.
                return self._folded((lower, upper), origin=f"{code} {operands} {numbers}")
        # Kernels read all three operands, so an unused one repeats the first.
        unused = operands[0] if operands else 0
        left, right, difference = (*operands, unused, unused, unused)[:3]
        key = _Instruction(
            code=code, left=left, right=right, difference=difference, numbers=numbers, name=name
        )
        row = self._rows.setdefault(key, len(self._arguments) + len(self._rows))
        if code == INTERVAL and not name:
            self._constants[row] = (float(numbers[0]), float(numbers[1]))
        return row

    def _folded(self, bounds: Interval, origin: str) -> int:
        """Adds a constant that lies in `bounds`, and that the operation `origin` has produced.

        A row stands for one value: its product with itself is a square. Equal bounds prove equal
        values only if they are a point, so other constants are kept apart by their origin.
        """
        row = self._emit(INTERVAL, numbers=bounds, name="" if bounds[0] == bounds[1] else origin)
        self._constants[row] = bounds
        return row

    def _literal(self, value: float) -> int:
        row = self._emit(INTERVAL, numbers=(value, value))
        self._literals[row] = value
        return row

    def _function(self, function: int, operand: int, parameter: float = 0.0) -> int:
        self.needs_bounds.add(operand)
        return self._emit(function, operand, numbers=(parameter, 0.0))

    def _multiply(self, left: int, right: int) -> int:
        if left == right:
            return self._function(el.SQUARE, left)
        if left not in self._constants and right not in self._constants:
            self.needs_bounds.update((left, right))
        return self._emit(MULTIPLY, left, right)

    def _power(self, base: int, exponent: int) -> int:
        power = self._literals.get(exponent)
        if power is None:
            return self._function(el.EXP, self._multiply(exponent, self._function(el.LOG, base)))
        if power == 1:
            return base
        if power == 0:  # The base stays in, so that its domain errors count.
            return self._emit(ADD, self._multiply(self._literal(0.0), base), self._literal(1.0))
        if power == 2:
            return self._function(el.SQUARE, base)
        return self._function(el.POWER, base, power)

    def write(self, node: Expression, operands: list[int]) -> int:
        match node.operation:
            case "number":
                return self._literal(node.value)
            case "pi":
                return self._emit(INTERVAL, numbers=el.PI_BOUNDS)
            case "variable" if node.name in self._arguments:
                return self._arguments[node.name]
            case "variable":
                return self._emit(INTERVAL, numbers=self._intervals[node.name], name=node.name)
            case "negate" if operands[0] in self._literals:
                return self._literal(-self._literals[operands[0]])
            case "negate":
                return self._emit(NEGATE, *operands)
            case "add" | "subtract":
                return self._emit(ADD if node.operation == "add" else SUBTRACT, *operands)
            case "multiply":
                return self._multiply(*operands)
            case "divide":
                return self._multiply(operands[0], self._function(el.RECIPROCAL, operands[1]))
            case "power":
                return self._power(*operands)
            case "min" | "max":
                difference = self._emit(SUBTRACT, *operands)
                self.needs_bounds.update((*operands, difference))
                code = MINIMUM if node.operation == "min" else MAXIMUM
                return self._emit(code, *operands, difference)
            case "atan2" | "direction":
                self.needs_bounds.update(operands)
                return self._emit(ATAN2 if node.operation == "atan2" else DIRECTION, *operands)
        return self._function(_FUNCTIONS[node.operation], operands[0])
