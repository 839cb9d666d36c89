"""Cheap nominal runs of the model, which rank commands before one is proven. They prove nothing."""

from __future__ import annotations

import math

import numpy as np

from reach_monitor.arithmetic.compiled import Integers, kernel
from reach_monitor.arithmetic.nominal import integrate
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.tape import Tape, make_tape, table_rows
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import apply, number, substitute
from reach_monitor.reach.loop import variable_names

_SAMPLE = 0.1
"""Seconds between the states that are kept."""
_MOST_HOLD_SAMPLES = 20
_MOST_STEPS_PER_SAMPLE = 50
_BRAKING_SAMPLE = 0.15
_BRAKING_ROUND = 3
_MOST_BRAKING_SAMPLES = 45
"""Braking is sampled at this spacing in seconds, in rounds of so many samples, up to so many."""
_STILL = 0.03
"""The rate of a resting state below which braking is no longer followed."""


@kernel
def _load(values: Array, start: Array) -> None:
    """Sets all runs of a table, [row, run], to the same start, with zeros in its other rows."""
    for i in range(len(values)):
        for run in range(values.shape[1]):
            values[i, run] = start[i] if i < len(start) else 0.0


@kernel
def _hold(
    tape: Tape,
    values: Array,
    start: Array,
    commands: Array,
    pace: tuple[float, int],
    samples: Array,
) -> None:
    """Fills `samples`, [sample, state, run], under the commands, [run, control]. `pace` is the step
    and the steps per sample. The table `values` and the last sample are work space."""
    _load(values, start)
    for run in range(len(commands)):
        for k in range(commands.shape[1]):
            values[len(start) + k, run] = commands[run, k]
    integrate(tape, values, pace[0], pace[1], samples[:-1], samples[-1])


@kernel
def _brake(
    tape: Tape,
    values: Array,
    start: Array,
    pace: tuple[float, int],
    resting: Integers,
    samples: Array,
) -> int:
    """As `_hold`, from the states in the first sample, until the `resting` states of all runs are
    still. Returns how many more samples that took."""
    _load(values, start)
    for i in range(samples.shape[1]):
        for run in range(samples.shape[2]):
            values[i, run] = samples[0, i, run]
    samples = samples[1:]
    for end in range(_BRAKING_ROUND, len(samples), _BRAKING_ROUND):
        integrate(tape, values, pace[0], pace[1], samples[end - _BRAKING_ROUND : end], samples[-1])
        is_moving = False
        for i in resting:
            for run in range(samples.shape[2]):
                change = samples[end - 1, i, run] - samples[end - 2, i, run]
                is_moving |= abs(change) > _STILL * _BRAKING_SAMPLE
        if not is_moving:
            return end
    return len(samples) - 1


class Rollouts:
    """Simulates many runs at once, with each disturbance at its middle.

    A start is a vector of the states and then the inputs. Paths have the shape
    [sample, state, run], and leave the start out.
    """

    def __init__(self, problem: Problem) -> None:
        robot = robot_of(problem)
        self._cycle = robot.cycle
        ends = zip(problem.controls, robot.fallback.lower, robot.fallback.upper, strict=True)
        # The fallback is taken to command what is nearest to zero within its bounds.
        laws = {u: apply("min", apply("max", number(0), low), high) for u, low, high in ends}
        names = variable_names(problem)
        driven = make_tape(problem.dynamics, names, problem.disturbances)
        braked = make_tape(substitute(problem.dynamics, laws), names, problem.disturbances)
        self._rows = max(table_rows(driven), table_rows(braked))
        self._driven_tape = pin(driven)
        self._braked_tape = pin(braked)
        self._states = len(problem.states)
        self._is_discrete = problem.is_discrete
        self._resting = np.array([problem.states.index(x) for x in robot.rest.states], np.int64)
        self._longest_step = _SAMPLE / 2
        middles = [item.middle for item in problem.inputs.values()]
        self.origin = np.array([*[0.0] * self._states, *middles])
        """The start with every state at 0."""
        if not problem.is_discrete:
            self._longest_step = self._stable_step()
        self._braking_pace = self._pace(_BRAKING_SAMPLE)
        standing = self.held(self.origin, np.zeros((1, len(problem.controls))), _SAMPLE)
        self.with_braking(self.origin, standing)  # Both compile their kernels.

    def _stable_step(self) -> float:
        """The longest step in seconds. The midpoint rule needs one below the fastest time
        constant, which this finds by finite differences at the origin."""
        moment = 1e-5
        values = np.zeros((self._rows, self._states + 1))
        values[: len(self.origin)] = self.origin[:, None]
        values[: self._states, 1:] += 1e-4 * np.eye(self._states)
        before = values[: self._states].copy()
        after = np.empty((2, *before.shape))
        integrate(self._driven_tape, values, moment, 1, after[:1], after[1])
        rates = (after[0] - before) / moment
        jacobian = np.nan_to_num((rates[:, 1:] - rates[:, :1]) / 1e-4, nan=0, posinf=0, neginf=0)
        return min(_SAMPLE / 2, 0.8 / max(float(np.abs(np.linalg.eigvals(jacobian)).max()), 1.0))

    def held(self, start: Array, commands: Array, seconds: float) -> Array:
        """The paths under each of the commands, [run, control], held for so many seconds."""
        count = min(math.ceil(seconds / _SAMPLE - 1e-9), _MOST_HOLD_SAMPLES)
        samples = np.empty((count + 1, self._states, len(commands)))
        values, commands = (
            np.empty((self._rows, len(commands))),
            np.ascontiguousarray(commands, float),
        )
        _hold(self._driven_tape, values, start, commands, self._pace(seconds / count), samples)
        return samples[:-1]

    def with_braking(self, start: Array, paths: Array) -> Array:
        """The paths, continued under the fallback until all are at rest. Only the inputs are taken
        from `start`."""
        count, _, runs = paths.shape
        values = np.empty((self._rows, runs))
        whole = np.empty((count + _MOST_BRAKING_SAMPLES + 1, self._states, runs))
        whole[:count] = paths
        pace, rest = self._braking_pace, whole[count - 1 :]
        return whole[: count + _brake(self._braked_tape, values, start, pace, self._resting, rest)]

    def _pace(self, spacing: float) -> tuple[float, int]:
        """The step, and how many of them lie between two samples. In discrete time it is 0."""
        if self._is_discrete:
            return 0.0, math.ceil(spacing / self._cycle - 1e-9)
        steps = min(math.ceil(spacing / self._longest_step - 1e-9), _MOST_STEPS_PER_SAMPLE)
        return spacing / steps, steps
