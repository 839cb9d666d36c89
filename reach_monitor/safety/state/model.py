"""The problem as the monitor's engines see it: its variables, its probes and its start set."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.problem.expression import Expression, apply, number, variable
from reach_monitor.safety.state.perception import as_perceived

Pose = tuple[Expression, Expression, Expression]
"""x, y and yaw."""
_ANCHORS = ("#first x", "#first y", "#first yaw")


class Model:
    """The problem, with the constant inputs that the monitor adds. A set's rows are, in order:

    - the states;
    - the problem's own inputs;
    - with `error: bias`, the estimate's bias in each state;
    - with a scan, a copy of the pose at the estimate's stamp. The scan is placed relative to that
      pose, so the error of localization cancels.
    """

    def __init__(self, problem: Problem) -> None:
        self._robot = robot_of(problem)
        self._states = len(problem.states)
        self.problem = as_perceived(problem)
        self.poses: tuple[Pose, ...] = ()
        """Where tubes outline the robot: in the world for shapes and maps, and relative to
        the first pose for sensors. Keep-out polygons may need either."""
        pose = [variable(problem.states[k]) for k in self._robot.pose]
        x, y, yaw = pose + [number(0)] * (3 - len(pose))
        if (
            self._robot.obstacles
            or self._robot.map
            or self._robot.costmaps
            or self._robot.keep_outs
        ):
            self.poses += ((x, y, yaw),)
        if self._robot.placed_by_odometry:
            anchors = dict.fromkeys(_ANCHORS, Range(0.0, 0.0))
            self.problem = replace(self.problem, inputs=self.problem.inputs | anchors)
            self.poses += (_relative((x, y, yaw)),)

    def start(self, state: Array, generators: Array, inputs: Array) -> Zonotope:
        """The set at an estimate's stamp.

        The true state is state + generators @ symbols, for symbols in [-1, 1]. `state` is [state],
        `generators` is [state, symbol], and `inputs` is a box of the problem's inputs.
        """
        centers = [state, (inputs / 2).sum(axis=1)]
        rows = [generators, np.zeros((len(inputs), generators.shape[1]))]
        if self._robot.error_is_bias:  # estimate = true state + bias
            centers.append(np.zeros(self._states))
            rows.append(-generators)
        if self._robot.placed_by_odometry:
            centers.append(state[self._robot.pose])
            rows.append(generators[self._robot.pose])
        center = np.concatenate(centers)
        all_generators = np.concatenate(rows)
        for k, (low, high) in enumerate(inputs.tolist(), self._states):
            if low < high:  # It gets a symbol of its own, which also covers the centre's rounding.
                radius = (high / 2 - low / 2) * (1 + 1e-15) + 2 * math.ulp(center[k])
                all_generators = np.pad(all_generators, ((0, 0), (0, 1)))
                all_generators[k, -1] = radius
        return bounded(center, all_generators)


def bounded(center: Array, generators: Array) -> Zonotope:
    """The zonotope with this centre, [row], and these generators, [row, symbol]. Its box follows
    from |x - center| <= sum |generators|, rounded outward."""
    radius = np.abs(generators).sum(axis=1) * (1 + 1e-12)
    lower = np.where(radius > 0, np.nextafter(center - radius, -np.inf), center)
    upper = np.where(radius > 0, np.nextafter(center + radius, np.inf), center)
    return Zonotope(center, generators, np.array([generators.shape[1]]), lower, upper)


def resized(zonotope: Zonotope, kept: int, zeros: int) -> Zonotope:
    """A copy with only the first `kept` rows, followed by so many rows of `zeros`."""
    count = zonotope.symbols[0]
    center, lower, upper = table = np.zeros((3, kept + zeros))
    table[:, :kept] = zonotope.center[:kept], zonotope.lower[:kept], zonotope.upper[:kept]
    generators = np.zeros((kept + zeros, count))
    generators[:kept] = zonotope.generators[:kept, :count]
    return Zonotope(center, generators, zonotope.symbols, lower, upper)


def _relative(pose: Pose) -> Pose:
    """The pose as seen from the first one."""
    east, north, turned = (
        apply("subtract", now, variable(first)) for now, first in zip(pose, _ANCHORS, strict=True)
    )
    cos, sin = (apply(name, variable(_ANCHORS[2])) for name in ("cos", "sin"))
    ahead = apply("add", apply("multiply", cos, east), apply("multiply", sin, north))
    left = apply("subtract", apply("multiply", cos, north), apply("multiply", sin, east))
    return ahead, left, turned
