"""Inclusion functions of any expression: maps from a box of arguments to a box of values."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from reach_monitor.arithmetic import expansion
from reach_monitor.arithmetic.interval import LIMIT
from reach_monitor.arithmetic.natural import find_cones, split_cones
from reach_monitor.arithmetic.tape import make_tape
from reach_monitor.arrays import Array
from reach_monitor.problem.document import Source
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.scope import Scope

_MAX_FOR_ALL_CORNERS = 12


class Inclusion:
    """Bounds a function over boxes: `inclusion(lower, upper)` returns `(lower, upper)`.

    The arguments have the shape (variables,), and the results the shape (expressions,). A component
    that cannot be bounded, say because the box leaves its domain, gets infinite bounds. `a & b` is
    the intersection of two inclusions of the same function.
    """

    def __init__(self, variables: int, bound: Callable[[Array], Array]) -> None:
        self._variables = variables
        self._bound = bound

    def __call__(self, lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
        if not np.shape(lower) == np.shape(upper) == (self._variables,):
            raise ValueError(f"lower and upper need {self._variables} numbers each")
        box = np.column_stack([lower, upper]).astype(np.float64)
        if not ((box[:, 0] <= box[:, 1]).all() and (np.abs(box) <= LIMIT).all()):
            raise ValueError("the box needs finite bounds, with lower <= upper")
        bounds = np.array(self._bound(box))
        bounds[~(np.abs(bounds) <= LIMIT).all(axis=1)] = -np.inf, np.inf
        return bounds[:, 0], bounds[:, 1]

    def __and__(self, other: Inclusion) -> Inclusion:
        return _intersection([self, other])


def _intersection(parts: Sequence[Inclusion]) -> Inclusion:
    def bound(box: Array) -> Array:
        lowers, uppers = zip(*(part(*box.T) for part in parts), strict=True)
        return np.column_stack([np.max(lowers, axis=0), np.min(uppers, axis=0)])

    return Inclusion(parts[0]._variables, bound)


class Function:
    """A vector of expressions, written as in a problem file. Bad text raises `ProblemError`."""

    def __init__(self, variables: Sequence[str], expressions: Sequence[str]) -> None:
        if isinstance(variables, str) or isinstance(expressions, str) or not expressions:
            raise TypeError("variables and expressions are lists of strings")
        scope = Scope(Source(Path("Function")))
        for index, name in enumerate(variables):
            scope.declare(name, ("variables", index))
        roots = [
            scope.expression(text, ("expressions", index), ("variables",))
            for index, text in enumerate(expressions)
        ]
        self._variables = list(variables)
        self._evaluate = Evaluator(roots)
        self._tape = make_tape(roots, variables)
        self._cones = split_cones(find_cones(self._tape))

    def __call__(self, point: ArrayLike) -> Array:
        """Evaluates a point of shape (variables,) in plain floating point."""
        values = np.asarray(point, np.float64)
        return np.array(self._evaluate(dict(zip(self._variables, values, strict=True))))

    def natural(self) -> Inclusion:
        """Returns the inclusion that does every operation on intervals. Its excess width shrinks
        like the box's width."""

        def bound(box: Array) -> Array:
            work = expansion.new_expansion(self._tape)
            return np.array([expansion.over_box(self._tape, c, box, work) for c in self._cones])

        return Inclusion(len(self._variables), bound)

    def centered(self, *, mixed: bool = False) -> Inclusion:
        """Returns the Jacobian form about the box's middle. Its excess width shrinks like the
        square of the box's width."""
        return self._about(lambda box: box.mean(axis=1), mixed)

    def cornered(
        self, corners: Sequence[Sequence[int]] | None = None, *, mixed: bool = False
    ) -> Inclusion:
        """Returns the intersection of the Jacobian forms about some corners, by default all. A
        corner has 0 (lower) or 1 (upper) for each variable. The result is exact for a monotone
        function."""
        count = len(self._variables)
        if corners is None and count > _MAX_FOR_ALL_CORNERS:
            raise ValueError(f"{count} variables have too many corners: name those to use")
        sides = np.array(
            list(itertools.product((0, 1), repeat=count)) if corners is None else corners
        )
        if sides.ndim != 2 or sides.shape[1] != count or not np.isin(sides, (0, 1)).all():
            raise ValueError(f"each corner needs 0 or 1 for each of the {count} variables")

        def about(corner: Array) -> Inclusion:
            return self._about(lambda box: np.where(corner, box[:, 1], box[:, 0]), mixed)

        return _intersection([about(corner) for corner in sides])

    def _about(self, choose_point: Callable[[Array], Array], mixed: bool) -> Inclusion:
        def bound(box: Array) -> Array:
            tape = self._tape
            work = expansion.new_expansion(self._tape)
            work.point[:] = choose_point(box)
            return np.array(
                [expansion.mean_value(tape, c, box, bool(mixed), work) for c in self._cones]
            )

        return Inclusion(len(self._variables), bound)

    def decomposed(
        self, decomposition: Function | Callable[[Array, Array], ArrayLike]
    ) -> Inclusion:
        """Returns the inclusion [d(lower, upper), d(upper, lower)] of a decomposition function d.

        You promise that d(x, x) = f(x), and that d rises in its first argument and falls in its
        second. That is only spot-checked.

        A `Function` takes both arguments in turn as its variables, and is rounded outward. The
        results of a Python callable are used as they are.
        """

        def at(first: Array, second: Array) -> Sequence[Array]:
            if isinstance(decomposition, Function):
                both = np.concatenate([first, second])
                return decomposition.natural()(both, both)
            return [np.asarray(decomposition(first, second), np.float64)] * 2

        def bound(box: Array) -> Array:
            low, high = box.T
            lower, upper = at(low, high)[0], at(high, low)[1]
            for point in (low, high, box.mean(axis=1)):
                value = self(point)
                same = at(point, point)[0]
                slack = 1e-9 * (1 + np.abs(value))
                if same.shape != value.shape or (np.abs(same - value) > slack).any():
                    raise ValueError(f"not a decomposition: d(x, x) is not f(x) at {point}")
                if ((value < lower - slack) | (value > upper + slack)).any():
                    raise ValueError(f"not a decomposition: f leaves its bounds at {point}")
            return np.column_stack([lower, upper])

        return Inclusion(len(self._variables), bound)
