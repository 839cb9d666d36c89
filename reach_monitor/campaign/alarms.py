"""How clear a cycle's look-ahead and stop really are, from sampled runs of the problem's model."""

from __future__ import annotations

import math

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.plant import Plant, named, runge_kutta, stack
from reach_monitor.reach.sampling import Controller
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.simulation.ground_truth import GroundTruth

_SAMPLES = 32
_LONGEST_STEP = 0.05
_CYCLES_AT_ONCE = 50
_PERIODS_PER_CHECK_AT_REST = 10


def sampled_clearances(
    world: Problem,
    truth: GroundTruth,
    controller: Controller,
    estimates: Array,
    random: np.random.Generator,
) -> Array:
    """The least clearance among each cycle's sampled runs, as [cycle].

    `estimates` is [cycle, centre or half-width, state].
    """
    chunks = np.array_split(estimates, math.ceil(len(estimates) / _CYCLES_AT_ONCE))
    return np.concatenate([_Samples(world, truth, controller, c, random).least() for c in chunks])


class _Samples:
    """Sampled runs from some cycles' estimates.

    Each starts at a corner of the estimate's set, and keeps one corner of the disturbances and one
    of the estimation error.
    """

    def __init__(
        self,
        world: Problem,
        truth: GroundTruth,
        controller: Controller,
        estimates: Array,
        random: np.random.Generator,
    ) -> None:
        self._world = world
        self._truth = truth
        self._controller = controller
        self._robot = robot_of(world)
        self._period = world.policy_period
        self._plant = Plant(world)
        self._fallback = Evaluator(self._robot.fallback.upper)
        centers, widths = np.repeat(estimates, _SAMPLES, axis=0).transpose(1, 0, 2)
        offset, error = widths * random.choice([-1.0, 1.0], (2, *widths.shape))
        self._start = centers + offset
        self._error = -offset if self._robot.error_is_bias else error
        ranges = world.inputs | world.disturbances
        self._others = {name: random.choice(ends, len(centers)) for name, ends in ranges.items()}

    def least(self) -> Array:
        """The least clearance over the look-ahead and the stop, as [cycle].

        The stop branches off once a verdict has expired and the arbiter and the base have acted.
        """
        rest = self._robot.rest
        period = self._period
        cycles = (MonitorSettings().verdict_periods + 1) * self._robot.cycle
        acting = round((cycles + self._robot.latency) / period)
        ahead = round(self._world.horizon / period)
        states = [self._start]
        for _ in range(max(acting, ahead)):
            control = self._controller(states[-1] + self._error, self._others)
            states.append(self._next(states[-1], control))
        state = states[acting]
        rested = 0
        resting = [self._world.states.index(name) for name in rest.states]
        for _ in range(math.ceil((rest.within + rest.hold) / period)):
            laws = self._fallback(named(self._world.states, state + self._error))
            last = state
            state = self._next(state, stack(laws, state))
            is_slow = np.abs(state - last)[:, resting].max() <= rest.speed * period
            rested = rested + 1 if is_slow else 0
            if rested % _PERIODS_PER_CHECK_AT_REST == 0:
                states.append(state)
            if rested * period > rest.hold:
                break
        least = np.min([self._truth.clearances(batch) for batch in (*states, state)], axis=0)
        return least.reshape(-1, _SAMPLES).min(axis=1)

    def _next(self, state: Array, control: Array) -> Array:
        if self._world.is_discrete:
            return self._plant(state, control, self._others)
        steps = math.ceil(self._period / _LONGEST_STEP - 1e-9)
        for _ in range(steps):
            state = runge_kutta(
                lambda x: self._plant(x, control, self._others), state, self._period / steps
            )
        return state
