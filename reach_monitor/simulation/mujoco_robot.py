"""A robot in MuJoCo. It takes the obstacles and the wiring from the problem, and nothing else:
not its dynamics, its disturbances, its latency or its floors."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import mujoco
import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.robot_definition import ESTIMATE_FIELDS
from reach_monitor.safety.state import estimate as es
from reach_monitor.simulation.ground_truth import Points
from reach_monitor.simulation.lidar import Lidar
from reach_monitor.simulation.mujoco_world import OBSTACLE_GROUP, world_xml
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings

_COMMAND_FIELDS = ("linear.x", "angular.z")
_LATENCY = 0.025
_DEVIATIONS = np.repeat([0.005, 0.0025, 0.005, 0.005], 3)
"""Of the localization's position, orientation, and linear and angular velocity."""
_MEMORIES = np.repeat([0.95, 0.0], 6)
"""The correlation of successive errors: the pose wanders, and the twist is white."""
_RANGE_DEVIATION = 0.003
_SCANNER_HEIGHT = 0.2
_SEEN = (np.arange(6) == OBSTACLE_GROUP).astype(np.uint8)


class MujocoRobot(SimulatedRobot):
    def __init__(
        self, problem: Problem, settings: SimulatorSettings, start: Sequence[float], now: float
    ) -> None:
        super().__init__(problem, settings, start, now)
        _check(problem)
        xml = world_xml(settings.backend, self._robot.obstacles)
        self._model = model = mujoco.MjModel.from_xml_string(xml)
        self._data = mujoco.MjData(model)
        self._step = float(model.opt.timestep)
        self._first_obstacle = model.ngeom - int(model.body("obstacles").geomnum[0])
        self._commands = [self._robot.command.index(field) for field in _COMMAND_FIELDS]
        self._radius = float(model.geom("left_wheel").size[0])
        self._track = 2 * float(model.body("left_wheel").pos[1])
        self._wheelbase = -2 * float(model.body("left_wheel").pos[0])
        self._applied: Array | None = None
        self._place()

    def _place(self) -> None:
        values = np.zeros(len(ESTIMATE_FIELDS))
        values[self._fields] = self.state
        yaw = values[es.YAW]
        data = self._data
        data.qpos[:2] = values[:2]
        data.qpos[3:7] = math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)
        data.qvel[:2] = values[es.FORWARD] * math.cos(yaw), values[es.FORWARD] * math.sin(yaw)
        data.qvel[5] = values[es.TURNING]
        for name, side in (("left_wheel", -1), ("right_wheel", 1)):
            rim = values[es.FORWARD] + side * values[es.TURNING] * self._track / 2
            data.joint(name).qvel = rim / self._radius
        self._yaw = float(yaw)
        mujoco.mj_forward(self._model, data)

    def _delay(self) -> float:
        return _LATENCY

    def _disturb(self) -> float:
        return math.inf

    def _targets(self, speed: float, turn: float) -> list[float]:
        """The actuators' targets: the wheels' rates in rad/s, then the car's steering angles.

        For the car, `turn` is a steering angle.
        """
        sides = (-self._track / 2, self._track / 2)
        if not self._wheelbase:
            return [(speed + side * turn) / self._radius for side in sides]
        curvature = math.tan(min(max(turn, -1.0), 1.0)) / self._wheelbase
        rates = [speed * (1 + side * curvature) / self._radius for side in sides]
        return rates + [math.atan2(self._wheelbase * curvature, 1 + s * curvature) for s in sides]

    def _move(self) -> Array:
        data = self._data
        if self._applied is not self._control:
            self._applied = self._control
            data.ctrl[:] = self._targets(*self._control[self._commands].clip(-1e3, 1e3).tolist())
        mujoco.mj_step(self._model, data)
        if data.ncon and data.contact.geom.max() >= self._first_obstacle:
            self.has_collided = True
        x, y, z, w, *axis = data.qpos[:7].tolist()
        roll, pitch, yaw = es.euler_angles(axis[0], axis[1], axis[2], w)
        self._yaw += math.remainder(yaw - self._yaw, math.tau)
        east, north, up, *turning = data.qvel[:6].tolist()
        velocity = complex(east, north) * cmath.exp(-1j * yaw)
        values = (x, y, z, roll, pitch, self._yaw, velocity.real, velocity.imag, up, *turning)
        return np.array([values[field] for field in self._fields])

    def _error(self) -> tuple[Array, Array]:
        """Standard deviations, and the error in units of them: Gaussian, and not cut off."""
        fresh = self._random.standard_normal(len(self.state))
        memory = _MEMORIES[self._fields]
        last = self._noise
        self._noise = fresh if last is None else memory * last + np.sqrt(1 - memory**2) * fresh
        return _DEVIATIONS[self._fields], self._noise

    def _to_obstacles(self, origins: Points, directions: Points) -> Array:
        """The engine casts the rays, level, and in one call if they share their origin."""
        count = len(directions)
        if (origins == origins[0]).all():
            ranges = self._fan(origins[0], directions)
        else:
            ranges = np.concatenate([self._fan(origins[k], directions[[k]]) for k in range(count)])
        noise = self._settings.noise * _RANGE_DEVIATION * self._random.standard_normal(count)
        return np.where(ranges < 0, np.inf, ranges + noise)

    def _fan(self, origin: complex, directions: Points) -> Array:
        """The distance along each direction, or -1."""
        count = len(directions)
        ranges = np.empty(count)
        mujoco.mj_multiRay(
            self._model,
            self._data,
            pnt=np.array([origin.real, origin.imag, _SCANNER_HEIGHT]),
            vec=np.column_stack([directions.real, directions.imag, np.zeros(count)]).ravel(),
            geomgroup=_SEEN,
            flg_static=True,
            bodyexclude=-1,
            geomid=np.empty(count, np.int32),
            dist=ranges,
            normal=None,
            nray=count,
            cutoff=Lidar.range_max,
        )
        return ranges


def _check(problem: Problem) -> None:
    robot = robot_of(problem)
    error = problem.source.error
    if len(robot.pose) < 3:
        remedy = "Map states to position.x, position.y and orientation.yaw."
        raise error(("robot", "estimate"), "MuJoCo plays a ground robot", remedy)
    if sorted(robot.command) != sorted(_COMMAND_FIELDS):
        remedy = "Map the controls to linear.x and angular.z."
        raise error(("robot", "command"), "MuJoCo's robots take two commands", remedy)
    if robot.map:
        raise error(("robot", "map"), "MuJoCo builds no world from a map", "Use 'obstacles'.")
