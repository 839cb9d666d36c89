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
_ANCHORS = ("#first x", "#first y", "#first yaw")


class Model:
    """After the states and the problem's inputs come the biases, with `error: bias`, and then, with
    a scan, a copy of the first pose. Both are constant inputs."""

    def __init__(self, problem: Problem) -> None:
        self._robot = robot_of(problem)
        self._states = len(problem.states)
        self.problem = as_perceived(problem)
        self.poses: tuple[Pose, ...] = ()
        x, y, yaw = [*(variable(problem.states[k]) for k in self._robot.pose), *[number(0)] * 3][:3]
        if self._robot.obstacles or self._robot.map:
            self.poses += ((x, y, yaw),)
        if self._robot.sensors:
            anchors = dict.fromkeys(_ANCHORS, Range(0.0, 0.0))
            self.problem = replace(self.problem, inputs=self.problem.inputs | anchors)
            self.poses += (_relative((x, y, yaw)),)

    def start(self, state: Array, generators: Array, inputs: Array) -> Zonotope:
        """The true state is state + generators @ symbols. The result has no rows for controls."""
        middle = (inputs / 2).sum(axis=1)
        centers, rows = [state, middle], [generators, np.zeros((len(inputs), generators.shape[1]))]
        if self._robot.error_is_bias:
            centers.append(np.zeros(self._states))
            rows.append(-generators)
        if self._robot.sensors:
            centers.append(state[self._robot.pose])
            rows.append(generators[self._robot.pose])
        center, shared = np.concatenate(centers), np.concatenate(rows)
        for k, (low, high) in enumerate(inputs.tolist(), self._states):
            if low < high:
                shared = np.pad(shared, ((0, 0), (0, 1)))
                shared[k, -1] = (high / 2 - low / 2) * (1 + 1e-15) + 2 * math.ulp(center[k])
        return bounded(center, shared)


def bounded(center: Array, generators: Array) -> Zonotope:
    radius = np.abs(generators).sum(axis=1) * (1 + 1e-12)
    lower, upper = np.nextafter(center - radius, -np.inf), np.nextafter(center + radius, np.inf)
    lower, upper = np.where(radius > 0, lower, center), np.where(radius > 0, upper, center)
    return Zonotope(center, generators, np.array([generators.shape[1]]), lower, upper)


def resized(zonotope: Zonotope, kept: int, zeros: int) -> Zonotope:
    """Its first variables, and then some that are 0."""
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
