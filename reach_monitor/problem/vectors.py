"""Vectors in expressions: a policy's beams, and its network's outputs.

A vector is a node whose operands are its entries. It exists only while a file is read, and all that
is computed from it becomes ordinary expressions.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

from reach_monitor.problem.errors import Mistake
from reach_monitor.problem.expression import (
    Expression,
    apply,
    fold,
    number,
    output_name,
    substitute,
    variable,
)

REDUCTIONS = ("min", "max", "argmin", "argmax")


def vector(items: Sequence[Expression]) -> Expression:
    return Expression("vector", tuple(items))


def is_vector(node: Expression) -> bool:
    return node.operation == "vector"


def entries(node: Expression) -> tuple[Expression, ...]:
    """A vector's entries, or a single value as the only entry."""
    return node.operands if is_vector(node) else (node,)


def entrywise(function: Callable[..., Expression], *operands: Expression) -> Expression:
    """Applies a function of single values to each entry. A single value goes with every entry."""
    sizes = sorted({len(node.operands) for node in operands if is_vector(node)})
    if not sizes:
        return function(*operands)
    if len(sizes) > 1:
        raise Mistake(
            f"this combines vectors of {sizes[0]} and {sizes[1]} entries", "Use equal counts."
        )
    columns = [node.operands if is_vector(node) else [node] * sizes[0] for node in operands]
    return vector([function(*row) for row in zip(*columns, strict=True)])


def reduction(function: str, items: Sequence[Expression]) -> Expression:
    """One of the `REDUCTIONS`. An index counts from 0, and of equal entries it takes the first."""
    if not function.startswith("arg"):
        return fold(function, items)
    better = functools.partial(apply, function.removeprefix("arg"))
    # The index is at least k exactly if the best entry from k on beats the best one before k.
    before = list(itertools.accumulate(items, better))[:-1]
    from_on = list(itertools.accumulate(reversed(items), better))[::-1][1:]
    index = number(0)
    for early, late in zip(before, from_on, strict=True):
        lead = (late, early) if function == "argmax" else (early, late)
        index = apply("add", index, apply("is_positive", apply("subtract", *lead)))
    return index


def of_outputs(function: str) -> Expression:
    """Stands for a reduction of all outputs, until the network is opened and they are counted."""
    return variable(f"#{function}")


def with_outputs(roots: Sequence[Expression], count: int) -> tuple[Expression, ...]:
    """The expressions, with each `of_outputs` written out for so many outputs."""
    outputs = [variable(output_name(index)) for index in range(count)]
    meanings = {of_outputs(name).name: reduction(name, outputs) for name in REDUCTIONS}
    return substitute(roots, meanings)
