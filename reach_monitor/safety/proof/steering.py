"""Ranks the commands that go round an obstacle. This only guides the search.

It first picks a detour: the direction nearest to the policy's in which the robot has clearance for
a straight run. Commands then rank by how well their nominal paths turn to it and advance along it.

A command is [control], and several are [candidate, control]. Positions and velocities in the plane
are complex numbers. Angles are radians, positive to the left.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.safety.proof.kinematics import Kinematics
from reach_monitor.safety.proof.standoff import AMPLE, StandoffCheck

FORESIGHT = 0.6
"""Seconds for which a command is held on its nominal path. Turning takes longer than braking."""
_DWELL = 0.5
"""The least seconds between a correction to the left and one to the right."""
_MEMORY = 2.0
"""Seconds for which a detour prefers the side of the last correction."""

_DETOURS = np.radians(np.arange(-140, 141, 10))
"""The angles from the policy's direction that a detour may take."""
_RUN_SECONDS = 1.0
_SHORTEST_RUN = 0.4
"""A run is as long as the policy's speed covers in `_RUN_SECONDS`, and at least so many metres."""
_CHECKPOINTS = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 1, 1.5, 2.2, 3])
"""Where clearance is checked, in runs. The far ones only tip the choice away from a dead end."""
_AWAY = 0.2
_ROOMY = 0.3
"""A cramped robot has to gain `_AWAY` metres of clearance per metre, until it has `_ROOMY`."""
# A detour costs its own angle, and these in the same unit:
_BLOCKED_COSTS = np.array([2.2, 1.3, 0.8, 0.7, 0.6, 0.4, 0.25, 0.2, 0.15])
"""For each checkpoint that the robot cannot reach."""
_OTHER_SIDE_COST = 0.8
"""For changing sides."""
_TURNING_COST = 0.3
"""Per radian from the direction in which the robot now goes."""

_LEAST_SPEED_SHARE = 0.4
"""The share of the policy's speed that even the widest detour aims at."""
_LEAST_SPEED = 1e-3
"""m/s below which a command counts as a turn on the spot."""
_NUDGE = 0.1
"""m/s at which a robot that is asked to turn on the spot may be moved, to get clear for that."""
_SWERVES = np.array([0.03, 0.06, 0.1, 0.15, 0.2, 0.25])
"""The shares of a control's range by which an early correction may change it."""
_COMMAND_SHARES = np.array([0, 0.1, 0.25, 0.5, 0.75, 1])
"""Of each control of the policy's command. These join the even grid of candidates."""
_GENTLER = 0.7
"""After a candidate has failed its proof, the next has at most this share of its size."""
_MOST_CANDIDATES = 1000
"""A larger grid gives way to changing one control at a time."""
_MOST_CHECKED = 250
_FIRST_BATCH = 6
"""So many of the best candidates are checked against the standoff: in all, and at first."""


class Steering:
    """Proposes corrections under `steer`. It remembers the side of the last one, so that the robot
    does not dither in front of an obstacle."""

    def __init__(self, problem: Problem, kinematics: Kinematics) -> None:
        robot = robot_of(problem)
        self._kinematics = kinematics
        self._pose = robot.pose
        self._limits = np.array(robot.limits)
        self._limit_widths = np.ptp(self._limits, axis=1) + 1e-12
        lower, upper = self._limits.T
        self._even = np.linspace(lower, upper, 9 if len(lower) < 3 else 5)
        self.forget()

    def forget(self) -> None:
        self._side = 0.0
        """Of the last correction: 1 for left, -1 for right."""
        self._swerved_at = -math.inf
        self._cramped_at = -math.inf

    def observe_cramped(self, now: float) -> None:
        """Takes note that no command which keeps the standoff could be proven. For a while, detours
        then have to lead away from what is near, and not along it."""
        self._cramped_at = now

    def observe_choice(self, command: Array, asked: Array, now: float) -> None:
        """Takes the correction that was certified in place of the command asked for."""
        if side := float(self._kinematics.side(command, asked)):
            self._side = side
            self._swerved_at = now

    def commands(self, standoff: StandoffCheck, asked: Array, now: float) -> Iterator[Array]:
        """Yields the best command that keeps the standoff. The caller asks for another only if its
        proof failed, so each further one is the best of those that are much gentler."""
        candidates = self._candidates(standoff, asked)
        paths = standoff.rollouts.held(standoff.start, candidates, FORESIGHT)
        costs = 0.1 * np.abs((candidates - asked) / self._limit_widths).sum(axis=1)
        if self._kinematics.is_planar:
            costs += self._path_costs(standoff, candidates, paths, now)
        order = np.argsort(costs, kind="stable")
        order = order[np.isfinite(costs[order])][:_MOST_CHECKED]
        sizes = np.abs(candidates / self._limit_widths)[:, self._kinematics.is_speed].sum(axis=1)
        batch_size = _FIRST_BATCH
        while len(order):
            batch, order = order[:batch_size], order[batch_size:]
            kept = batch[standoff.is_kept(paths[:, :, batch])]
            if not len(kept):
                batch_size *= 3
                continue
            best = kept[0]
            if not sizes[best]:  # Standing still is the fallback's job.
                return
            yield candidates[best]
            order = np.concatenate([kept, order])
            order = order[sizes[order] <= _GENTLER * sizes[best]]

    def swerve(
        self, standoff: StandoffCheck, asked: Array, now: float, seconds: float
    ) -> Array | None:
        """A slight change of the command asked for, to the side that a detour would take.

        It is the least that would keep the standoff if it were held for so many seconds, or else
        the one that leads there best.
        """
        kinematics = self._kinematics
        wanted = abs(complex(kinematics.velocity(asked)))
        steps = np.multiply.outer(_SWERVES, np.diag(self._limit_widths)).reshape(-1, len(asked))
        commands = np.vstack([asked + steps, asked - steps]).clip(*self._limits.T)
        commands = commands[kinematics.side(commands, asked) != 0]
        if wanted < _LEAST_SPEED or not len(commands):
            return None
        # A step sideways adds speed, which is taken off again.
        shares = wanted / np.maximum(np.abs(kinematics.velocity(commands)), wanted)
        commands = np.where(kinematics.per_speed > 0, shares[:, None] * commands, commands)
        candidates = np.vstack([asked, commands])
        paths = standoff.rollouts.held(standoff.start, candidates, FORESIGHT)
        costs = self._path_costs(standoff, candidates, paths, now)
        is_better = (costs[1:] < costs[0]) & standoff.is_kept(paths[:, :, 1:])
        is_better &= standoff.view.sees(np.angle(kinematics.velocity(commands)))
        if not is_better.any():
            return None
        commands, costs = commands[is_better], costs[1:][is_better]
        suffices = standoff.is_kept(standoff.rollouts.held(standoff.start, commands, seconds))
        if suffices.any():
            changes = np.abs((commands - asked) / self._limit_widths).sum(axis=1)
            costs = np.where(suffices, changes, np.inf)
        return np.asarray(commands[costs.argmin()])

    def _candidates(self, standoff: StandoffCheck, asked: Array) -> Array:
        """The command asked for, and then the others that may take its place. None of those is
        faster than it, goes against it, or heads for a scanner's blind sector."""
        kinematics = self._kinematics
        wanted = complex(kinematics.velocity(asked))
        nudge = _NUDGE * kinematics.per_speed * (abs(wanted) < _LEAST_SPEED)
        commands = self._command_grid(asked, nudge)
        velocities = kinematics.velocity(commands)
        speeds = np.abs(velocities)
        along = (velocities * wanted.conjugate()).real
        top_speed = _NUDGE if nudge.any() else abs(wanted)
        is_kept = (speeds <= top_speed * 1.001) & (along >= 0)
        goes_elsewhere = ~((speeds == 0) | (along > 0.999 * speeds * abs(wanted)))
        bearings = np.angle(velocities[goes_elsewhere]).round(2)
        distinct, places = np.unique(bearings, return_inverse=True)
        is_kept[goes_elsewhere] &= standoff.view.sees(distinct)[places]
        return np.vstack([asked, commands[is_kept]])

    def _command_grid(self, asked: Array, nudge: Array) -> Array:
        """Combinations of a few values per control: evenly spaced ones, shares of the command
        asked for, and the nudge in both directions."""
        count = len(asked)
        values = np.concatenate([self._even, _COMMAND_SHARES[:, None] * asked, [nudge, -nudge]])
        axes = [sorted(set(column)) for column in values.clip(*self._limits.T).T.tolist()]
        if math.prod(map(len, axes)) <= _MOST_CANDIDATES:
            return np.stack(np.meshgrid(*axes, copy=False), axis=-1).reshape(-1, count)
        return np.array(
            [np.where(np.arange(count) == k, x, asked) for k in range(count) for x in axes[k]]
        )

    def _path_costs(
        self, standoff: StandoffCheck, candidates: Array, paths: Array, now: float
    ) -> Array:
        """How far each path ends from the detour, in place and in yaw, [candidate]. The first
        candidate is the policy's command."""
        kinematics = self._kinematics
        asked = candidates[0]
        here, yaw_now = self._position_and_yaw(standoff.state[:, None])
        ends, end_yaws = self._position_and_yaw(paths[-1])
        speed, bearing = cmath.polar(complex(kinematics.velocity(asked)))
        intended = float(end_yaws[0]) + bearing
        detour = 0.0
        scale = 8 * _NUDGE * FORESIGHT  # The metres that cost 1. A turn on the spot minds few.
        if speed >= _LEAST_SPEED:
            present = float(yaw_now[0]) + bearing
            detour = self._detour(standoff, present, intended, speed, now)
            scale = max(speed, _NUDGE) * FORESIGHT
        # A wide detour is slow, so that the robot does not run past where the policy wants it.
        advance = speed * FORESIGHT * max(math.cos(detour), _LEAST_SPEED_SHARE)
        costs = np.abs(ends - here - advance * np.exp(1j * (intended + detour))) / scale
        extra_turn = 0.0 if kinematics.is_holonomic else detour
        costs += 2 * np.abs(end_yaws - end_yaws[0] - extra_turn)
        if now - self._swerved_at < _DWELL:
            costs[kinematics.side(candidates, asked) * self._side < 0] = np.inf
        return costs

    def _detour(
        self, standoff: StandoffCheck, present: float, intended: float, speed: float, now: float
    ) -> float:
        """The best detour, as an angle from `intended`. The policy's command moves the robot in
        the direction `present` now, and in the direction `intended` after FORESIGHT."""
        directions = intended + _DETOURS
        distances = max(speed * _RUN_SECONDS, _SHORTEST_RUN) * _CHECKPOINTS[:, None]
        runs = np.tile(standoff.state[:, None], (len(distances), 1, len(directions)))
        runs[:, self._pose[0]] += distances * np.cos(directions)
        runs[:, self._pose[1]] += distances * np.sin(directions)
        if not self._kinematics.is_holonomic and len(self._pose) == 3:
            runs[:, self._pose[2]] += directions - present
        # A robot that is close to something has to gain 10 cm of clearance per metre.
        needed = np.minimum(standoff.required[:, None, None] + 0.1 * distances, AMPLE)
        if now - self._cramped_at >= _MEMORY:
            clearances = standoff.clearances(runs)
        else:
            here = standoff.clearances(standoff.state[None, :, None], _ROOMY)
            needed = np.minimum(here + _AWAY * distances, _ROOMY - 0.01)
            clearances = standoff.clearances(runs, _ROOMY)
        is_clear = (clearances >= needed).all(axis=0)
        blocked = _BLOCKED_COSTS @ ~np.logical_and.accumulate(is_clear)
        costs = np.abs(_DETOURS) + blocked + _TURNING_COST * np.abs(directions - present)
        if now - self._swerved_at < _MEMORY:
            costs += _OTHER_SIDE_COST * (_DETOURS * self._side < 0)
        return float(_DETOURS[costs.argmin()])

    def _position_and_yaw(self, states: Array) -> tuple[NDArray[np.complex128], Array]:
        """Each [run], for states of the shape [state, run]. A robot without a yaw gets 0."""
        x, y, *yaw = states[self._pose]
        return x + 1j * y, yaw[0] if yaw else np.zeros_like(x)
