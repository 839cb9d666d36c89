"""What each control does to the robot, found by trying it on the model. This only guides the
search for a correction."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.safety.proof.rollouts import Rollouts

_TRIAL_VALUE = 0.02
_TRIAL_SECONDS = 1.0
"""Each control is tried at a small value, for so long."""


class Kinematics:
    """Velocities are complex numbers in the robot's frame, in m/s: forward + i * left."""

    def __init__(self, problem: Problem, rollouts: Rollouts) -> None:
        pose = robot_of(problem).pose
        count = len(problem.controls)
        trials = np.vstack([np.zeros(count), _TRIAL_VALUE * np.eye(count)])
        effects = _effects(rollouts, trials)
        self.is_speed = np.abs(effects).max(axis=0) > 1e-6
        """Whether each control moves the robot by itself. A steering angle does not."""
        self._translation = np.zeros(count, np.complex128)
        """The velocity per unit of each control."""
        self._rotation = np.zeros(count)
        """The yaw rate per unit of each control, while the robot drives slowly forward."""
        if pose:
            self._translation = (effects[pose[0]] + 1j * effects[pose[1]]).round(2)
        if len(pose) == 3:
            forward = 5 * _TRIAL_VALUE * self._translation.real
            self._rotation = _effects(rollouts, trials + forward)[pose[2]]
        sizes = np.abs(self._translation)
        self.per_speed = np.divide(1, sizes, out=np.zeros(count), where=sizes > 0)
        """The value of each control that moves the robot at 1 m/s, or 0 if it does not."""
        self.is_planar = bool(self._translation.any())
        """Whether any control moves the robot's position."""
        axes = np.array([self._translation.real, self._translation.imag])
        self.is_holonomic = bool(np.linalg.matrix_rank(axes, tol=0.05 * np.abs(axes).max()) == 2)

    def velocity(self, commands: Array) -> NDArray[np.complex128]:
        """Roughly the velocity that the base settles at, [...], for commands [..., control]."""
        return commands @ self._translation

    def side(self, commands: Array, asked: Array) -> Array:
        """On which side of the command asked for each one leads: 1 left, -1 right, 0 neither."""
        wanted = self.velocity(asked)
        if self.is_holonomic:
            aside = (self.velocity(commands) * wanted.conjugate()).imag
        else:  # In reverse, a steering angle turns the robot the other way.
            turning = self._rotation * np.where(self.is_speed | (wanted.real >= 0), 1, -1)
            aside = (commands - asked) @ turning
        return np.sign(aside.round(6))


def _effects(rollouts: Rollouts, trials: Array) -> Array:
    """How each control changes the rate that each state settles at, per unit, [state, control].
    The first of the trials is the baseline, and each other one raises one control."""
    paths = rollouts.held(rollouts.origin, trials, _TRIAL_SECONDS)
    rates = (paths[-1] - paths[-2]) * len(paths) / _TRIAL_SECONDS
    rates = np.nan_to_num(rates, nan=0, posinf=0, neginf=0)
    return (rates[:, 1:] - rates[:, :1]) / _TRIAL_VALUE
