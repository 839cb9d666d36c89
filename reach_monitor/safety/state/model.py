"""The problem as the monitor's engines see it: its variables, its probes and its start set."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.problem.expression import Expression, apply, number, variable
from reach_monitor.safety.state import set_kernels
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
        self._anchored = self._robot.pose if self._robot.placed_by_odometry else []
        self._no_bias = [0.0] * (self._states * self._robot.error_is_bias)
        same = np.eye(self._states)
        self._error_to_rows = np.vstack(
            [
                same,
                np.zeros((len(problem.inputs), self._states)),
                -same[: len(self._no_bias)],  # estimate = true state + bias
                same[self._anchored],
            ]
        )
        """[row, state]. Each row has at most one entry, of 1 or -1, so a product is exact."""
        anywhere = self.start(np.zeros(self._states), same, np.zeros((len(problem.inputs), 2)))
        resized(anywhere, kept=1, zeros=0)  # Both load their kernels.

    def start(self, state: Array, generators: Array, inputs: Array) -> Zonotope:
        """The set at an estimate's stamp.

        The true state is state + generators @ symbols, for symbols in [-1, 1]. `state` is [state],
        `generators` is [state, symbol], and `inputs` is a box of the problem's inputs.
        """
        values, ranges = state.tolist(), inputs.tolist()
        middles = [low / 2 + high / 2 for low, high in ranges]
        center = values + middles + self._no_bias + [values[k] for k in self._anchored]
        wide = [k for k, (low, high) in enumerate(ranges) if low < high]
        all_generators = np.zeros((len(center), generators.shape[1] + len(wide)))
        set_kernels.spread(self._error_to_rows, np.ascontiguousarray(generators), all_generators)
        for symbol, k in enumerate(wide, generators.shape[1]):
            # It gets a symbol of its own, which also covers the centre's rounding.
            low, high = ranges[k]
            radius = (high / 2 - low / 2) * (1 + 1e-15) + 2 * math.ulp(middles[k])
            all_generators[self._states + k, symbol] = radius
        return bounded(center, all_generators)


def bounded(center: Array | list[float], generators: Array) -> Zonotope:
    """The zonotope with this centre, [row], and these generators, [row, symbol], and its box."""
    generators = np.ascontiguousarray(generators)
    rows, symbols = generators.shape
    table = np.empty((3, rows))
    table[0] = center
    set_kernels.enclose(generators, table)
    return Zonotope(table[0], generators, np.array([symbols]), table[1], table[2])


def resized(zonotope: Zonotope, kept: int, zeros: int) -> Zonotope:
    """A copy with only the first `kept` rows, followed by so many rows of `zeros`."""
    if kept > len(zonotope.center):
        raise ValueError("the set has fewer rows than are to be kept")
    table = np.zeros((3, kept + zeros))
    generators = np.zeros((kept + zeros, zonotope.symbols.item()))
    set_kernels.copy_rows(tuple(zonotope), kept, table, generators)
    return Zonotope(table[0], generators, zonotope.symbols.copy(), table[1], table[2])


def _relative(pose: Pose) -> Pose:
    """The pose as seen from the first one."""
    east, north, turned = (
        apply("subtract", now, variable(first)) for now, first in zip(pose, _ANCHORS, strict=True)
    )
    cos, sin = (apply(name, variable(_ANCHORS[2])) for name in ("cos", "sin"))
    ahead = apply("add", apply("multiply", cos, east), apply("multiply", sin, north))
    left = apply("subtract", apply("multiply", cos, north), apply("multiply", sin, east))
    return ahead, left, turned
