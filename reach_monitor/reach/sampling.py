"""Simulates the loop in plain floating point. Such runs prove nothing, but show what really
happens."""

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
from reach_monitor.problem.vectors import with_outputs

Memory = dict[str, Array | float]
Scanner = Callable[[Array], Values]
"""Gives the entries of `policy.beams` by name, for states of shape (..., states)."""


class Controller:
    """The whole policy: observation, network and action. `run` takes the network's place if it is
    given."""

    def __init__(
        self, problem: Problem, network: Evaluable, run: Callable[[Array], Array] | None = None
    ) -> None:
        self._states = problem.states
        self._outputs = output_names(network)
        self._observe = Evaluator(problem.policy.observation)
        self._remembered = problem.policy.memory
        results = [*problem.policy.action, *(item.value for item in self._remembered)]
        self._act = Evaluator(with_outputs(results, network.outputs))
        self._controls = len(problem.controls)
        self._run = run or network

    def __call__(self, state: Array, others: Values, memory: Memory | None = None) -> Array:
        """Maps states of shape (..., states) to controls of shape (..., controls).

        `others` has the inputs, disturbances and beams by name. `memory` is what `previous` reads:
        it starts empty, and each call updates it. Without it, this is the policy's first run.
        """
        values = {**others, **named(self._states, state)}
        memory = {} if memory is None else memory
        if not memory:
            for item in self._remembered:
                memory |= dict.fromkeys(
                    item.names, 0.0 if item.starts_at_zero else values[item.name]
                )
        values |= memory
        outputs = self._run(stack(self._observe(values), state))
        results = self._act(values | named(self._outputs, outputs))
        for item, newest in zip(self._remembered, results[self._controls :], strict=True):
            names = item.names
            memory.update(zip(names, [newest, *(values[name] for name in names)], strict=False))
        return stack(results[: self._controls], state)


def sample_box(ranges: Sequence[Range] | Array, count: int, random: np.random.Generator) -> Array:
    """Draws points of shape (count, variables) from a box of shape (variables, 2).

    Up to half of them are corners, and if the box has few enough corners then all are included. The
    rest are uniform.
    """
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
    """Simulated runs, sampled at common times."""

    times: Array
    """(times,), in seconds."""
    states: Array
    """(times, runs, states)"""


def scanner_of(problem: Problem) -> Scanner | None:
    """Returns what casts the policy's beams among the problem's obstacles, if it has any."""
    if not problem.policy.beams:
        return None
    from reach_monitor.reach.seeing.ideal_scanner import IdealScanner

    return IdealScanner(problem)


def simulate_runs(
    problem: Problem,
    network: Evaluable,
    times: Array,
    state: Array,
    others_at: Callable[[float], Values],
    scanner: Scanner | None,
) -> Iterator[tuple[float, Array]]:
    """Simulates runs from `state`, of shape (runs, states), and yields (time, states) at each of
    `times`.

    The times are in seconds, and must include the control instants. `others_at` gives the inputs
    and disturbances for the step that starts at a time.
    """
    controller = Controller(problem, network)
    plant = Plant(problem)
    period = problem.policy.period
    control = state
    instants = 0
    memory: Memory = {}

    def rate(x: Array) -> Array:
        return plant(x, control if period else controller(x, others), others)

    yield 0.0, state
    for start, end in itertools.pairwise(times.tolist()):
        others = others_at(start)
        with np.errstate(all="ignore"):
            if period and start >= instants * period:
                seen = {**others, **scanner(state)} if scanner else others
                control = controller(state, seen, memory)
                instants = instants + 1
            state = rate(state) if problem.is_discrete else runge_kutta(rate, state, end - start)
        yield end, state


def sample_runs(
    problem: Problem, network: Evaluable, times: Array, count: int, substeps: int = 4
) -> Runs:
    """Simulates `count` seeded runs from the initial set, with constant disturbances. In continuous
    time, each step between `times` is cut into `substeps`."""
    others = problem.inputs | problem.disturbances
    states = len(problem.states)
    points = sample_box(
        [*problem.require_initial(), *others.values()], count, np.random.default_rng(0)
    )
    values = named(list(others), points[:, states:])
    if not problem.is_discrete:
        steps = (np.linspace(a, b, substeps + 1) for a, b in itertools.pairwise(times))
        times = np.unique(np.concatenate([times, *steps]))
    runs = simulate_runs(
        problem,
        network,
        times,
        state=points[:, :states],
        others_at=lambda _: values,
        scanner=scanner_of(problem),
    )
    return Runs(times, np.array([state for _, state in runs]))
