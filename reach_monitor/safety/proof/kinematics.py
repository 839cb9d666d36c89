"""What each control does to the robot, as its model shows. This only guides the search."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.safety.proof.rollouts import Rollouts

_PROBE, _SECONDS = 0.02, 1.0
"""Each control is tried at this small value, for so long."""


class Kinematics:
    """Velocities are complex numbers in the robot's frame: forward + i * left."""

    def __init__(self, problem: Problem, rollouts: Rollouts) -> None:
        pose, count = robot_of(problem).pose, len(problem.controls)
        alone = np.vstack([np.zeros(count), _PROBE * np.eye(count)])
        rates = _final_rates(rollouts, alone)
        effects = (rates[:, 1:] - rates[:, :1]) / _PROBE
        self.is_speed = np.abs(effects).max(axis=0) > 1e-6
        """Whether each control moves the robot by itself. A steering angle does not."""
        self._translation = np.zeros(count, np.complex128)
        self._rotation = np.zeros(count)
        if pose:
            self._translation = (effects[pose[0]] + 1j * effects[pose[1]]).round(2)
        if len(pose) == 3:
            rates = _final_rates(rollouts, alone + 5 * _PROBE * self._translation.real)[pose[2]]
            self._rotation = (rates[1:] - rates[0]) / _PROBE
        sizes = np.abs(self._translation)
        self.per_speed = np.divide(1, sizes, np.zeros(count), where=sizes > 0)
        """The value of each control that moves the robot at 1 m/s, or 0 if it does not."""
        self.is_planar = bool(self._translation.any())
        axes = np.array([self._translation.real, self._translation.imag])
        self.is_holonomic = bool(np.linalg.matrix_rank(axes, tol=0.05 * np.abs(axes).max()) == 2)

    def velocity(self, commands: Array) -> NDArray[np.complex128]:
        """That the base settles at, roughly, for commands of shape (..., controls)."""
        return commands @ self._translation

    def swerve(self, commands: Array, asked: Array) -> Array:
        """For each command: 1 if it leads to the left of the one asked for, -1 right, or 0."""
        wanted = self.velocity(asked)
        if self.is_holonomic:
            aside = (self.velocity(commands) * wanted.conjugate()).imag
        else:  # In reverse, a steering angle turns the robot the other way.
            turning = self._rotation * np.where(self.is_speed | (wanted.real >= 0), 1, -1)
            aside = (commands - asked) @ turning
        return np.sign(aside.round(6))


def _final_rates(rollouts: Rollouts, commands: Array) -> Array:
    """[state, run], per second, from rest."""
    path = rollouts.held(rollouts.origin, commands, _SECONDS)
    return np.nan_to_num((path[-1] - path[-2]) * len(path) / _SECONDS, False, 0, 0, 0)
