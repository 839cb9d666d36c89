"""The plant in plain floating point, for one state or a batch."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.expression import Evaluator

Values = Mapping[str, Array | float]


def stack(columns: Sequence[Array | float], like: Array) -> Array:
    """Joins numbers or arrays into one array of shape (..., len(columns)), with the leading
    shape of `like`."""
    if like.ndim == 1:
        return np.array(columns, np.float64)
    result = np.empty((*like.shape[:-1], len(columns)))
    for index, column in enumerate(columns):
        result[..., index] = column
    return result


def named(names: Sequence[str], values: Array) -> dict[str, Any]:
    """Maps each name to its column of `values`, of shape (..., columns). Further columns are
    ignored."""
    if values.ndim == 1:
        return dict(zip(names, values.tolist(), strict=False))
    return {name: values[..., index] for index, name in enumerate(names)}


def runge_kutta(rate: Callable[[Array], Array], state: Array, step: float) -> Array:
    """Takes one step of `step` seconds with the classical fourth-order method."""
    first = rate(state)
    second = rate(state + step / 2 * first)
    third = rate(state + step / 2 * second)
    fourth = rate(state + step * third)
    return state + step / 6 * (first + 2 * second + 2 * third + fourth)


class Plant:
    """Evaluates the dynamics: the states' derivative, or in discrete time the next state."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._dynamics = Evaluator(problem.dynamics)

    def __call__(self, state: Array, control: Array, others: Values) -> Array:
        """Maps states of shape (..., states) and controls of shape (..., controls) to the
        shape (..., states). `others` has the inputs and disturbances by name."""
        values = named(self._problem.states, state) | named(self._problem.controls, control)
        return stack(self._dynamics({**others, **values}), state)
