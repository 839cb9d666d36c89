"""Lowers expressions to a flat list of instructions, so one set of kernels runs any model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic.compiled import Integers
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arrays import Array
from reach_monitor.problem.expression import Expression, in_order

INTERVAL, ADD, SUBTRACT, NEGATE, MULTIPLY, MINIMUM, MAXIMUM, ATAN2 = range(100, 108)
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
}


class Tape(NamedTuple):
    """Instruction k writes row first + k of a table whose earlier rows are the arguments."""

    instructions: Integers
    """Columns CODE to NEEDS_BOUNDS. DIFFERENCE is the row of left - right, for min and max."""
    numbers: Array
    """Per instruction: the bounds of an INTERVAL, or a function's parameter."""
    first: int
    results: Integers


def lower(
    roots: Sequence[Expression],
    arguments: Sequence[str],
    intervals: Mapping[str, Interval] | None = None,
    bound_results: bool = True,
) -> Tape:
    """A variable is either one of the `arguments`, or only known to lie in `intervals`."""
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


class _Writer:
    def __init__(self, arguments: Sequence[str], intervals: Mapping[str, Interval]) -> None:
        self._arguments = {name: row for row, name in enumerate(arguments)}
        self._intervals = intervals
        self._rows: dict[tuple[int, int, int, int, Interval, str], int] = {}
        self._literals: dict[int, float] = {}
        self._constants: set[int] = set()
        self.needs_bounds: set[int] = set()

    def finish(self, results: list[int]) -> Tape:
        wanted = self.needs_bounds - self._constants
        instructions = [(*key[:4], row in wanted) for key, row in self._rows.items()]
        return Tape(
            instructions=np.array(instructions, np.int64).reshape(-1, 5),
            numbers=np.array([key[4] for key in self._rows], np.float64).reshape(-1, 2),
            first=len(self._arguments),
            results=np.array(results, np.int64),
        )

    def _emit(
        self, code: int, *operands: int, numbers: Interval = (0.0, 0.0), name: str = ""
    ) -> int:
        """Equal instructions share a row. `name` keeps apart unknowns with equal bounds."""
        left, right, difference = (*operands, *(operands or (0,)) * 3)[:3]
        key = (code, left, right, difference, numbers, name)
        row = self._rows.setdefault(key, len(self._arguments) + len(self._rows))
        if not name and self._constants.issuperset(operands):
            self._constants.add(row)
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
        if not self._constants & {left, right}:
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
                return self._emit(INTERVAL, numbers=el.PI)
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
            case "atan2":
                self.needs_bounds.update(operands)
                return self._emit(ATAN2, *operands)
        return self._function(_FUNCTIONS[node.operation], operands[0])
