"""Bounds how far the true twist is from a reported one that is a mean over the last seconds.

diff_drive_controller reports such a mean, which lags while the robot speeds up or brakes. With the
true twist z and the window W,

    z(t) = reported + noise + (z(t) - m(t)),    where m(t) is the integral of z / W from t - W to t.

The last term is enclosed by a tube of z and m together. It starts from the bounds on z at an
earlier message, and follows every command that may have acted since. As z and m share their
start, most of its error cancels, so the bounds shrink while the robot drives steadily.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.expression import apply, number, variable
from reach_monitor.problem.robot_definition import ESTIMATE_FIELDS, Robot
from reach_monitor.reach.affine.engine import AffineEngine
from reach_monitor.reach.open_loop import IDLE_NETWORK, without_policy
from reach_monitor.reach.probes import Probes
from reach_monitor.safety.state.boxes import OUTWARD, box_between, hull_over_steps
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.state.model import bounded, resized
from reach_monitor.safety.state.propagation import MAX_TUBE_STEPS
from reach_monitor.safety.verdict import CannotCertify, Reason

_FIRST_CHANGE = 0.5
"""Without an earlier message, the twist a window ago is taken to be within this, plus its own
size, of the reported one. In m/s or rad/s."""
_LONGEST_GAP = 0.5
"""Seconds before the window from which an earlier message is still followed."""
_GATE = "#in the window"
_ROUNDING = 1e-9

Acting = Callable[[float, float, float], Array]
"""Takes a start, an end and the present time, and gives a box of the commands that may act."""


def look_back(robot: Robot) -> float:
    """Seconds before a message's stamp from which the commands matter to its lag."""
    return robot.twist_window + _LONGEST_GAP if robot.twist_window else 0.0


class _Known(NamedTuple):
    """The true twist at a stamp is within `radius` of `center`, both [twist state]."""

    stamp: float
    center: Array
    radius: Array


class TwistWindow:
    """Follows the odometry of a problem with `uncertainty.twist_window`."""

    def __init__(self, problem: Problem, acting: Acting, transport: float) -> None:
        self._robot = robot = robot_of(problem)
        self._acting = acting
        self._transport = transport
        self._fields = [ESTIMATE_FIELDS.index(robot.estimate[k]) for k in robot.twist]
        self._floors = np.array(robot.floor)[robot.twist]
        self._controls = len(problem.controls) + 1
        rates = Probes(watched=tuple(problem.dynamics[k] for k in robot.twist))
        self._engine = AffineEngine(
            without_policy(_with_means(problem)), IDLE_NETWORK, MAX_TUBE_STEPS, rates, is_open=True
        )
        self._engine.warm_up()
        self._known: deque[_Known] = deque(maxlen=2000)
        self.recent_rates = np.zeros(len(problem.states))
        """Bounds |z'| within the last message's window, [state]. It is 0 for other states."""

    def forget(self) -> None:
        self._known.clear()

    def lag(self, odometry: Estimate, now: float) -> Array:
        """A bound on |z(t) - m(t)| for each of the message's fields. Raises `CannotCertify` if
        there is none."""
        assert odometry.covariance is not None
        lags = np.zeros(len(odometry.values))
        reported = odometry.values[self._fields]
        spreads = self._robot.sigmas * np.sqrt(np.abs(odometry.covariance.diagonal()[self._fields]))
        noise = np.maximum(spreads, self._floors)
        if not np.isfinite(reported + noise).all():
            return lags  # Reading such an estimate refuses it.
        start = self._start(odometry.stamp, reported, noise)
        predicted, difference = self._follow(start, odometry.stamp, now)
        if not self._known or odometry.stamp > self._known[-1].stamp:
            measured = reported[:, None] + noise[:, None] * OUTWARD + difference
            both = _common(measured, predicted)
            # They are apart only if the model is wrong, which is for the model check to say.
            lower, upper = (both if (both[:, 0] <= both[:, 1]).all() else measured).T
            radius = (upper - lower) / 2 + _ROUNDING
            self._known.append(_Known(odometry.stamp, (lower + upper) / 2, radius))
        lags[self._fields] = np.abs(difference).max(axis=1)
        return lags

    def _start(self, stamp: float, reported: Array, noise: Array) -> _Known:
        """The newest that is known of the twist before the window that ends at this stamp."""
        begin = stamp - self._robot.twist_window
        known = self._known
        if known and known[-1].stamp > stamp:
            known.clear()
        while len(known) > 1 and known[1].stamp <= begin:
            known.popleft()
        if known and begin - _LONGEST_GAP <= known[0].stamp <= begin:
            return known[0]
        return _Known(begin, reported, noise + np.abs(reported) + _FIRST_CHANGE)

    def _follow(self, start: _Known, stamp: float, now: float) -> tuple[Array, Array]:
        """A box around z at the stamp, and one around z - m."""
        window = self._robot.twist_window
        steps = math.ceil(window / self._robot.cycle)
        # Times count back from the stamp, whose own rounding may be a microsecond. Commands that
        # are still unheard matter only after now - transport, so a span begins there.
        unheard = min(max(now - self._transport - stamp - 1e-6, -window), 0.0)
        inside = np.append(np.linspace(-window, 0.0, steps + 1), unheard)
        times = np.union1d(inside, [min(start.stamp - stamp, -window)])
        boxes = [
            np.vstack([self._acting(stamp + a, stamp + b, now), np.full(2, float(a >= -window))])
            for a, b in zip(times[:-1].tolist(), times[1:].tolist(), strict=True)
        ]
        count = len(self._fields)
        first = bounded(start.center, np.diag(start.radius))
        first = resized(first, kept=count, zeros=count + self._controls)
        reach = self._engine.follow(first, np.diff(times), np.array(boxes))
        if reach.lost:
            self._known.clear()
            text = f"The twist cannot be followed through uncertainty.twist_window: {reach.lost}."
            raise CannotCertify(Reason.BOUNDS_LOST, text)
        end = resized(self._engine.final_set(), kept=2 * count, zeros=0)
        z, m = slice(count), slice(count, None)
        center = end.center[z] - end.center[m]
        radius = np.abs(end.generators[z] - end.generators[m]).sum(axis=1)
        # z(t) - m(t) is also the integral of (1 - s / W) z'(t - s) from 0 to W, which is W / 2
        # times a mean of the rates. Under a limit on acceleration, that is the tighter bound.
        is_inside = reach.tube.times[1:] > -times[0] - window + _ROUNDING
        rates = hull_over_steps(reach.ranges[is_inside])
        self.recent_rates[self._robot.twist] = np.abs(rates).max(axis=1)
        difference = _common(box_between(center - radius, center + radius), window / 2 * rates)
        return box_between(end.lower[z], end.upper[z]), difference + _ROUNDING * OUTWARD


def _common(first: Array, second: Array) -> Array:
    """The intersection of two boxes. A NaN says nothing."""
    return box_between(np.fmax(first[:, 0], second[:, 0]), np.fmin(first[:, 1], second[:, 1]))


def _with_means(problem: Problem) -> Problem:
    """The twist's dynamics alone, with a state m for each. m grows while a further control is 1."""
    robot = robot_of(problem)
    names = [problem.states[k] for k in robot.twist]
    share = apply("divide", variable(_GATE), number(robot.twist_window))
    means = [apply("multiply", share, variable(name)) for name in names]
    return replace(
        problem,
        states=(*names, *(f"#mean {name}" for name in names)),
        controls=(*problem.controls, _GATE),
        inputs={},
        dynamics=(*(problem.dynamics[k] for k in robot.twist), *means),
        initial=None,
        safe=(),
        goal=(),
    )
