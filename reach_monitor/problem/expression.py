"""Expressions as a graph of nodes, and their evaluation in plain floating point."""

from __future__ import annotations

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """One node of an expression. `operation` is "number", "pi", "variable" or a key of
    `NUMPY_OPERATIONS`.

    Nodes compare by identity, and a definition is one node shared by all its uses. Nothing is
    simplified, so `x / x` keeps its domain.
    """

    operation: str
    operands: tuple[Expression, ...] = ()
    value: float = 0.0
    name: str = ""


def _wrap(angle: Any) -> Any:
    """The same angle in [-pi, pi]."""
    return angle - math.tau * np.rint(angle / math.tau)


NUMPY_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "negate": np.negative,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "tanh": np.tanh,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "wrap": _wrap,
    "round": np.rint,
    "is_positive": lambda x: np.heaviside(x, 0.0),
}

_FLOAT_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in NUMPY_OPERATIONS if hasattr(math, name)},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": math.pow,
    "negate": operator.neg,
    "abs": abs,
    "min": lambda a, b: a if a <= b or math.isnan(a) else b,
    "max": lambda a, b: a if a >= b or math.isnan(a) else b,
    "wrap": lambda x: math.remainder(x, math.tau),
    "round": lambda x: float(round(x)),
    "is_positive": lambda x: x if math.isnan(x) else float(x > 0),
}

PI = Expression("pi", value=math.pi)


def number(value: float) -> Expression:
    return Expression("number", value=float(value))


def variable(name: str) -> Expression:
    return Expression("variable", name=name)


def apply(operation: str, *operands: Expression) -> Expression:
    return Expression(operation, operands)


def fold(operation: str, operands: Iterable[Expression]) -> Expression:
    """Joins one or more operands with a binary operation, from the left."""
    return functools.reduce(functools.partial(apply, operation), operands)


def output_name(index: int) -> str:
    """Returns the name of the variable for a network output. No user's name can collide with it."""
    return f"#{index}"


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Lists every node once, with operands first. It does not recurse, because long sums make deep
    graphs."""
    done: dict[Expression, None] = {}
    stack = list(roots)[::-1]
    while stack:
        waiting = [operand for operand in stack[-1].operands if operand not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def variables_of(roots: Iterable[Expression]) -> list[str]:
    """Lists the names of the variables that the expressions use, each once."""
    names = (node.name for node in in_order(roots) if node.operation == "variable")
    return list(dict.fromkeys(names))


def substitute(
    roots: Sequence[Expression], replacements: Mapping[str, Expression]
) -> tuple[Expression, ...]:
    """Returns the expressions with the named variables replaced."""
    new: dict[Expression, Expression] = {}
    for node in in_order(roots):
        if node.operands:
            new[node] = apply(node.operation, *(new[operand] for operand in node.operands))
        else:
            new[node] = replacements.get(node.name, node)
    return tuple(new[root] for root in roots)


class Evaluator:
    """Evaluates expressions on numbers or arrays. A domain error gives NaN or infinity."""

    def __init__(self, roots: Sequence[Expression]) -> None:
        nodes = in_order(roots)
        slot_of = {node: slot for slot, node in enumerate(nodes)}
        self._start: list[Any] = [node.value for node in nodes]
        self._variables = [(slot_of[node], node.name) for node in nodes if node.name]
        self._results = [slot_of[root] for root in roots]
        steps = [
            (slot_of[node], node.operation, [slot_of[x] for x in node.operands]) for node in nodes
        ]
        self._on_arrays, self._on_floats = (
            [(slot, table[name], used[0], used[1:]) for slot, name, used in steps if used]
            for table in (NUMPY_OPERATIONS, _FLOAT_OPERATIONS)
        )

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        slots = self._start.copy()
        for slot, name in self._variables:
            slots[slot] = values[name]
        if all(type(slots[slot]) is float for slot, _ in self._variables):
            with contextlib.suppress(ArithmeticError, ValueError):  # Ten times faster than NumPy.
                return self._run(self._on_floats, slots)
        with np.errstate(all="ignore"):
            return self._run(self._on_arrays, slots)

    def _run(self, steps: list[tuple[int, Any, int, list[int]]], slots: list[Any]) -> list[Any]:
        for slot, operation, first, rest in steps:
            slots[slot] = (
                operation(slots[first], slots[rest[0]]) if rest else operation(slots[first])
            )
        return [slots[slot] for slot in self._results]
