"""Concrete runs of the loop in plain floating point. They prove nothing, and show the truth."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.network.loading import output_names
from reach_monitor.problem.definition import Problem, Range
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.plant import Plant, Values, named, runge_kutta, stack


class Controller:
    """Observation, network and action. `others` has the inputs and disturbances by name."""

    def __init__(
        self, problem: Problem, network: Evaluable, run: Callable[[Array], Array] | None = None
    ) -> None:
        self._states, self._outputs = problem.states, output_names(network)
        self._observe = Evaluator(problem.policy.observation)
        self._act = Evaluator(problem.policy.action)
        self._run = run or network

    def __call__(self, state: Array, others: Values) -> Array:
        values = {**others, **named(self._states, state)}
        outputs = self._run(stack(self._observe(values), state))
        return stack(self._act(values | named(self._outputs, outputs)), state)


def sample_box(ranges: Sequence[Range] | Array, count: int, random: np.random.Generator) -> Array:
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


def simulate(
    problem: Problem,
    network: Evaluable,
    times: Array,
    state: Array,
    others_at: Callable[[float], Values],
) -> Iterator[tuple[float, Array]]:
    """Yields a batch of runs at each of `times`, which include the control instants."""
    controller, plant, period = Controller(problem, network), Plant(problem), problem.policy.period
    control, instants = state, 0

    def rate(x: Array) -> Array:
        return plant(x, control if period else controller(x, others), others)

    yield 0.0, state
    for start, end in itertools.pairwise(times.tolist()):
        others = others_at(start)
        with np.errstate(all="ignore"):
            if period and start >= instants * period:
                control, instants = controller(state, others), instants + 1
            state = rate(state) if problem.is_discrete else runge_kutta(rate, state, end - start)
        yield end, state


def sample_runs(
    problem: Problem, network: Evaluable, times: Array, count: int, substeps: int = 4
) -> Runs:
    """Seeded runs with constant disturbances. In continuous time, each step is subdivided."""
    others, states = problem.inputs | problem.disturbances, len(problem.states)
    points = sample_box(
        [*problem.require_initial(), *others.values()], count, np.random.default_rng(0)
    )
    values = named(list(others), points[:, states:])
    if not problem.is_discrete:
        steps = (np.linspace(a, b, substeps + 1) for a, b in itertools.pairwise(times))
        times = np.unique(np.concatenate([times, *steps]))
    runs = simulate(problem, network, times, points[:, :states], lambda _: values)
    return Runs(times, np.array([state for _, state in runs]))
