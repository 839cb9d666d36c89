"""Concrete runs of the loop in plain floating point. They prove nothing, and show the truth."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from reach_monitor.network.layers import Network
from reach_monitor.network.loading import output_names
from reach_monitor.problem.definition import Problem, Range
from reach_monitor.problem.expression import Evaluator
from reach_monitor.reach.tube import Array

Values = Mapping[str, Array | float]


def stack(columns: Sequence[Array | float], like: Array) -> Array:
    """One array of shape (..., len(columns)) with the leading shape of `like`."""
    result = np.empty((*like.shape[:-1], len(columns)))
    for index, column in enumerate(columns):
        result[..., index] = column
    return result


def named(names: Sequence[str], values: Array) -> dict[str, Array]:
    return {name: values[..., index] for index, name in enumerate(names)}


def runge_kutta(rate: Callable[[Array], Array], state: Array, step: float) -> Array:
    first = rate(state)
    second = rate(state + step / 2 * first)
    third = rate(state + step / 2 * second)
    fourth = rate(state + step * third)
    return state + step / 6 * (first + 2 * second + 2 * third + fourth)


class Controller:
    """Observation, network and action. `others` has the inputs and disturbances by name."""

    def __init__(
        self, problem: Problem, network: Network, run: Callable[[Array], Array] | None = None
    ) -> None:
        self._states, self._outputs = problem.states, output_names(network)
        self._observe = Evaluator(problem.policy.observation)
        self._act = Evaluator(problem.policy.action)
        self._run = run or network

    def __call__(self, state: Array, others: Values) -> Array:
        values = {**others, **named(self._states, state)}
        outputs = self._run(stack(self._observe(values), state))
        return stack(self._act(values | named(self._outputs, outputs)), state)


class Plant:
    """The derivative, or in discrete time the next state."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._dynamics = Evaluator(problem.dynamics)

    def __call__(self, state: Array, control: Array, others: Values) -> Array:
        values = named(self._problem.states, state) | named(self._problem.controls, control)
        return stack(self._dynamics({**others, **values}), state)


def sample_box(ranges: Sequence[Range], count: int, random: np.random.Generator) -> Array:
    """Up to half are corners: all of them if there are few enough. The rest are uniform."""
    low, high = np.reshape(ranges, (-1, 2)).T
    shares = random.random((count, len(ranges)))
    wide = np.flatnonzero(high > low)
    if 2 ** len(wide) <= count // 2:
        shares[: 2 ** len(wide), wide] = list(itertools.product((0, 1), repeat=len(wide)))
    else:
        shares[: count // 2] = shares[: count // 2].round()
    return np.asarray(np.clip(low + shares * (high - low), low, high))


@dataclass(frozen=True)
class Runs:
    times: Array
    states: Array
    """[time, run, state]"""


def sample_runs(
    problem: Problem, network: Network, times: Array, count: int, substeps: int = 4
) -> Runs:
    """Seeded runs with constant disturbances over a tube's `times`, whose steps suit the
    dynamics and include the control instants."""
    others = problem.inputs | problem.disturbances
    ranges = [*problem.require_initial(), *others.values()]
    points = sample_box(ranges, count, np.random.default_rng(0))
    state, values = (
        points[:, : len(problem.states)],
        named(list(others), points[:, len(problem.states) :]),
    )
    controller, plant, period = Controller(problem, network), Plant(problem), problem.policy.period
    control, instants = controller(state, values), 1

    def rate(x: Array) -> Array:
        return plant(x, control if period else controller(x, values), values)

    fine, states = [0.0], [state]
    with np.errstate(all="ignore"):
        for start, end in itertools.pairwise(times):
            if period and start >= instants * period:
                control, instants = controller(state, values), instants + 1
            for time in np.linspace(start, end, 2 if problem.is_discrete else substeps + 1)[1:]:
                step = time - fine[-1]
                state = rate(state) if problem.is_discrete else runge_kutta(rate, state, step)
                fine.append(time)
                states.append(state)
    return Runs(np.array(fine), np.array(states))
