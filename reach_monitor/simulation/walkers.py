"""People, as discs that walk about the robot, and the contacts with them."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.robot_definition import Robot
from reach_monitor.simulation.ground_truth import Footprints, Points, corners_of

RADIUS = 0.25
KINDS = ("crossing", "head-on", "hidden", "hostile")
_ROOM = 0.5
"""The least clearance between a walker and the robot at the start, in metres."""
_MEETING = (1.5, 4.0)
"""Seconds after the start at which a walker reaches the robot's way."""
_WIDEST_MASK = 0.2
"""Radians. A walker near the robot cannot hide in a sector as narrow as this."""


@dataclass(frozen=True)
class Walker:
    """Stands at `start` for `waits` seconds, and then walks straight on, through anything fixed.

    A hostile one walks straight at the robot instead. Whoever touches the robot turns and leaves.
    """

    kind: str
    start: complex
    velocity: complex
    """In m/s."""
    waits: float = 0.0


class Contact(NamedTuple):
    is_moving: bool
    """Whether the robot was not at rest, as `robot.rest` defines it."""
    speed: float
    """Of the robot's position, in m/s."""


def check_walkers(problem: Problem) -> None:
    """Raises `ProblemError` unless the guarantee covers people who walk around this robot."""
    sensors, error = robot_of(problem).sensors, problem.source.error
    if not sensors:
        raise error(("robot",), "only a scanner sees walkers", "Add scan: {obstacle_speed: 1}.")
    for options in sensors:
        if not options.obstacle_speed:
            text = "walkers keep to obstacle_speed, which is 0"
            raise error(options.place, text, "Set it, in m/s.")
        if any(last - first > _WIDEST_MASK for first, last in options.mask):
            text = "a walker could come out of so wide a masked sector, which is not covered"
            raise error((*options.place, "mask"), text, "Simulate walkers without it.")


def draw_walker(robot: Robot, origin: complex, way: complex, random: np.random.Generator) -> Walker:
    """One who will meet a robot that sets off from `origin` for `origin + way`."""
    assert robot.footprint
    share = 1.0 if random.random() < 0.5 else random.uniform(0.3, 1.0)
    speed = share * min(options.obstacle_speed for options in robot.sensors)
    shapes = [item.shape for item in robot.obstacles if not item.keeps_in]
    kind = str(random.choice([kind for kind in KINDS if shapes or kind != "hidden"]))
    meeting = origin + random.uniform(0.3, 0.9) * way
    seconds = random.uniform(*_MEETING)
    turns = {
        "crossing": random.choice([-1, 1]) * random.uniform(math.pi / 4, 3 * math.pi / 4),
        "head-on": math.pi + random.uniform(-0.1, 0.1),
    }
    heading = cmath.rect(1, cmath.phase(way) + turns.get(kind, random.uniform(0, math.tau)))
    start, waits = meeting - seconds * speed * heading, 0.0
    if kind == "hidden":
        shape = shapes[random.integers(len(shapes))]
        center = complex(corners_of(shape).mean())
        size = float(np.abs(corners_of(shape) - center).max()) + shape.radius
        behind = cmath.rect(1, cmath.phase(center - origin))
        start, waits = center + (size + RADIUS) * behind, random.uniform(0, _MEETING[1])
        # Out of the shadow, to the side on which the robot's way passes.
        heading = behind * (1j if (way * behind.conjugate()).imag > 0 else -1j)
    while abs(start - origin) < robot.footprint.reach + RADIUS + _ROOM:
        start -= _ROOM * heading
    return Walker(kind=kind, start=start, velocity=speed * heading, waits=waits)


class Crowd:
    """Moves the walkers with each integration step of the robot, and records their contacts."""

    def __init__(self, problem: Problem, walkers: Sequence[Walker]) -> None:
        self._robot = robot_of(problem)
        self._resting = [problem.states.index(name) for name in self._robot.rest.states]
        self._walkers = walkers
        self._velocities = [walker.velocity for walker in walkers]
        self._is_leaving = [False] * len(walkers)
        self._elapsed = 0.0
        self.positions: Points = np.array([walker.start for walker in walkers], np.complex128)
        self.contacts: list[Contact] = []
        """One for each step in which a walker touched the robot."""

    def advance(self, before: Array, after: Array, seconds: float) -> None:
        """Takes the step in which the robot's state went from `before` to `after`."""
        robot = self._robot
        assert robot.footprint
        x, y, yaw = after[robot.pose].tolist()
        here = complex(x, y)
        self._elapsed += seconds
        self.positions = self.positions + seconds * np.array(self._steer(here))
        for k, position in enumerate(self.positions.tolist()):
            if not abs(position - here) <= robot.footprint.reach + RADIUS:
                continue
            body = Footprints(robot.footprint, np.array([here]), np.array([yaw]))
            if body.clear_of_points(np.array([position]))[0] < RADIUS:
                rates = (after - before) / seconds
                is_moving = np.abs(rates[self._resting]).max() > robot.rest.speed
                self.contacts.append(Contact(bool(is_moving), math.hypot(*rates[robot.pose[:2]])))
                self._is_leaving[k] = True
                speed = abs(self._velocities[k])
                self._velocities[k] = cmath.rect(speed, cmath.phase(position - here))

    @property
    def touchers(self) -> int:
        """How many walkers have touched the robot."""
        return sum(self._is_leaving)

    def _steer(self, robot: complex) -> list[complex]:
        """Each walker's velocity in this step."""
        velocities = []
        for k, walker in enumerate(self._walkers):
            velocity = self._velocities[k]
            if walker.kind == "hostile" and not self._is_leaving[k]:
                velocity = cmath.rect(abs(velocity), cmath.phase(robot - self.positions[k]))
            is_walking = self._elapsed > walker.waits or self._is_leaving[k]
            velocities.append(velocity if is_walking else 0j)
        return velocities
