"""Ranks the commands that go round an obstacle. This only guides the search.

It first picks a detour: the direction nearest to the policy's in which the robot has room for a
straight run. Commands then rank by how well their nominal paths turn to it and advance along it.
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
from reach_monitor.safety.proof.standoff import OUTER, StandoffCheck

FORESIGHT = 0.6
"""Seconds for which a command is held on its nominal path. Turning takes longer than braking."""
_DWELL = 0.5
"""The least seconds between a correction to the left and one to the right."""
_MEMORY = 2.0
"""Seconds for which a detour prefers the side of the last correction."""
_OFFSETS = np.radians(np.arange(-140, 141, 10))
_RUN_SHARES = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 1, 1.5, 2.2, 3])
"""Where a run is checked. The far ones only tip the choice away from a dead end."""
_RUN_SECONDS, _SHORTEST_RUN = 1.0, 0.4
_BLOCKED, _OTHER_SIDE, _TURNED = np.array([2.2, 1.3, 0.8, 0.7, 0.6, 0.4, 0.25, 0.2, 0.15]), 0.8, 0.3
"""What a detour costs beside its offset, in radians: for each part of the run that it has no room
for, for changing sides, and per radian from the way that the robot now goes."""
_LEAST_PACE = 0.4
"""The share of the policy's speed that even the widest detour aims at."""
_LEAST_SPEED = 1e-3
_NUDGE = 0.1
"""m/s at which a robot that is asked to turn on the spot may be moved, to make room for that."""
_SHARES = np.array([0, 0.1, 0.25, 0.5, 0.75, 1])
_GENTLER = 0.7
_MOST_CANDIDATES, _MOST_CHECKED, _FIRST_BATCH = 1000, 250, 6


class Steering:
    def __init__(self, problem: Problem, drive: Kinematics) -> None:
        robot = robot_of(problem)
        self._drive, self._pose, self._limits = drive, robot.pose, np.array(robot.limits)
        self._spans = np.ptp(self._limits, axis=1) + 1e-12
        self.forget()

    def forget(self) -> None:
        self._side, self._swerved_at = 0.0, -math.inf

    def observe_choice(self, command: Array, asked: Array, now: float) -> None:
        if side := float(self._drive.swerve(command, asked)):
            self._side, self._swerved_at = side, now

    def commands(self, room: StandoffCheck, asked: Array, now: float) -> Iterator[Array]:
        """The best that keeps the standoff. Each further one is the best of those much gentler."""
        commands = self._grid(room, asked)
        held = room.rollouts.held(room.start, commands, FORESIGHT)
        costs = 0.1 * np.abs((commands - asked) / self._spans).sum(axis=1)
        if self._drive.is_planar:
            costs += self._costs(room, commands, held, now)
        order, batch = np.argsort(costs, kind="stable"), _FIRST_BATCH
        order = order[np.isfinite(costs[order])][:_MOST_CHECKED]
        sizes = np.abs(commands / self._spans)[:, self._drive.is_speed].sum(axis=1)
        while len(order):
            chosen, order = order[:batch], order[batch:]
            kept = chosen[room.is_kept(held[:, :, chosen])]
            if not len(kept):
                batch *= 3
                continue
            if not sizes[kept[0]]:  # Standing still is the fallback's job.
                return
            yield commands[kept[0]]
            order = np.concatenate([kept, order])
            order = order[sizes[order] <= _GENTLER * sizes[kept[0]]]

    def _grid(self, room: StandoffCheck, asked: Array) -> Array:
        """[candidate, control], beginning with the command asked for. None is faster than that,
        goes against it, or heads for a scanner's blind sector in its place."""
        count, drive = len(asked), self._drive
        nudge = _NUDGE * drive.per_speed * (abs(drive.velocity(asked)) < _LEAST_SPEED)
        lower, upper = self._limits.T
        even = np.linspace(lower, upper, 9 if count < 3 else 5)
        values = np.vstack([even, _SHARES[:, None] * asked, nudge, -nudge]).clip(lower, upper)
        axes = [np.unique(column) for column in values.T]
        if math.prod(map(len, axes)) <= _MOST_CANDIDATES:
            grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, count)
        else:
            grid = np.array(
                [np.where(np.arange(count) == k, x, asked) for k in range(count) for x in axes[k]]
            )
        wanted, velocities = complex(drive.velocity(asked)), drive.velocity(grid)
        speeds, along = np.abs(velocities), (velocities * wanted.conjugate()).real
        is_kept = (speeds <= (_NUDGE if nudge.any() else abs(wanted)) * 1.001) & (along >= 0)
        is_own = (speeds == 0) | (along > 0.999 * speeds * abs(wanted))
        others, places = np.unique(np.angle(velocities[~is_own]).round(2), return_inverse=True)
        is_kept[~is_own] &= room.view.sees(others)[places]
        return np.vstack([asked, grid[is_kept]])

    def _costs(self, room: StandoffCheck, commands: Array, held: Array, now: float) -> Array:
        drive, asked = self._drive, commands[0]
        here, yaw = self._planar(room.state[:, None])
        ends, yaws = self._planar(held[-1])
        wanted = complex(drive.velocity(asked))
        bearing, offset = cmath.phase(wanted), 0.0
        if is_travelling := abs(wanted) >= _LEAST_SPEED:
            offset = self._detour(
                room, float(yaw[0]) + bearing, float(yaws[0]) + bearing, abs(wanted), now
            )
        direction = np.exp(1j * (yaws[0] + bearing + offset))
        length = (max(abs(wanted), _NUDGE) if is_travelling else 8 * _NUDGE) * FORESIGHT
        # A wide detour is slow, so that the robot does not run past where the policy wants it.
        advance = abs(wanted) * FORESIGHT * max(math.cos(offset), _LEAST_PACE)
        costs = np.abs(ends - here - advance * direction) / length
        costs += np.abs(yaws - yaws[0] - offset * (not drive.is_holonomic)) * 2
        if now - self._swerved_at < _DWELL:
            costs[drive.swerve(commands, asked) * self._side < 0] = np.inf
        return costs

    def _detour(
        self, room: StandoffCheck, going: float, intended: float, speed: float, now: float
    ) -> float:
        """Its angle from the direction intended. `going` is where the robot would head now."""
        directions = intended + _OFFSETS
        distances = max(speed * _RUN_SECONDS, _SHORTEST_RUN) * _RUN_SHARES[:, None]
        states = np.tile(room.state[:, None], (len(distances), 1, len(directions)))
        states[:, self._pose[0]] += distances * np.cos(directions)
        states[:, self._pose[1]] += distances * np.sin(directions)
        if not self._drive.is_holonomic and len(self._pose) == 3:
            states[:, self._pose[2]] += directions - going
        needed = np.minimum(room.least[:, None, None] + 0.1 * distances, OUTER + 0.02)
        is_clear = (room.clearances(states) >= needed).all(axis=0)
        blocked = _BLOCKED @ ~np.logical_and.accumulate(is_clear)
        costs = np.abs(_OFFSETS) + blocked + _TURNED * np.abs(directions - going)
        if now - self._swerved_at < _MEMORY:
            costs += _OTHER_SIDE * (_OFFSETS * self._side < 0)
        return float(_OFFSETS[costs.argmin()])

    def _planar(self, states: Array) -> tuple[NDArray[np.complex128], Array]:
        """From [state, run] to each run's position and yaw."""
        x, y, *yaw = states[self._pose]
        return x + 1j * y, yaw[0] if yaw else np.zeros_like(x)
