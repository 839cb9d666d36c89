"""Expressions as a graph of nodes, and their evaluation in plain floating point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """`operation` is "number", "pi", "variable" or a key of `NUMPY_OPERATIONS`.

    Nodes compare by identity, and a definition is one node shared by all its uses. Nothing is
    simplified, so `x / x` keeps its domain.
    """

    operation: str
    operands: tuple[Expression, ...] = ()
    value: float = 0.0
    name: str = ""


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
}

PI = Expression("pi", value=math.pi)


def number(value: float) -> Expression:
    return Expression("number", value=float(value))


def variable(name: str) -> Expression:
    return Expression("variable", name=name)


def apply(operation: str, *operands: Expression) -> Expression:
    return Expression(operation, operands)


def output_name(index: int) -> str:
    """The variable for a network output. No user's name can collide with it."""
    return f"#{index}"


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Every node once, operands first. Iterative, because long sums make deep graphs."""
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
    names = (node.name for node in in_order(roots) if node.operation == "variable")
    return list(dict.fromkeys(names))


def substitute(
    roots: Sequence[Expression], replacements: Mapping[str, Expression]
) -> tuple[Expression, ...]:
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
        self._roots = roots
        self._nodes = in_order(roots)

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        results: dict[Expression, Any] = {}
        with np.errstate(all="ignore"):
            for node in self._nodes:
                if node.operands:
                    operands = [results[operand] for operand in node.operands]
                    results[node] = NUMPY_OPERATIONS[node.operation](*operands)
                else:
                    results[node] = values[node.name] if node.name else node.value
        return [results[root] for root in self._roots]
