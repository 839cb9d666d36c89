"""Draws a run's start, inputs, goal and obstacles."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.problem.robot_definition import Obstacle, Robot, Shape
from reach_monitor.simulation.ground_truth import GroundTruth, Walls, corners_of
from reach_monitor.simulation.walkers import Walker, draw_walker

_GOAL_FIELDS = ("position.x", "position.y")
_GOAL_DISTANCE = (1.5, 3.0)
_BEARING_DEVIATION = 0.6
_ROOM = 0.15
"""The least clearance of a drawn goal, and of the start from a drawn obstacle."""
_TRIES = 200


@dataclass(frozen=True)
class Scene:
    world: Problem
    """With the drawn obstacles, and one value for each input."""
    known: Problem
    """What a guard is told. With a scanner, it has to see the keep-out shapes for itself."""
    start: Array
    goal: complex | None
    walkers: tuple[Walker, ...] = ()


def starts_of(problem: Problem) -> tuple[Range, ...]:
    """The range of each state at the start: `initial`, or 0 in a file without it or a network."""
    if problem.initial is None and not problem.policy.has_network:
        return (Range(0.0, 0.0),) * len(problem.states)
    return problem.require_initial()


def draw_scene(
    problem: Problem, walls: Walls | None, gap: float | None, random: np.random.Generator
) -> Scene:
    """Draws a start and the inputs, and places the goal and the obstacles around them.

    `gap` is the most that the first obstacle may be from the start. With None, or where no room is
    found, the goal and the obstacles stay as they are in the file.
    """
    robot = robot_of(problem)
    initial = np.array(starts_of(problem))
    shares = random.random(len(initial))
    start = initial[:, 0] + np.ptp(initial, axis=1) * (
        shares.round() if random.random() < 0.5 else shares
    )
    values = {name: float(random.uniform(*bounds)) for name, bounds in problem.inputs.items()}
    world = _with_inputs(problem, values)
    goal = None
    if gap is not None and robot.pose:
        for _ in range(_TRIES):
            if drawn := _shuffled(world, start, walls, gap, random):
                world, goal = drawn
                break
    placed = robot_of(world)
    told = tuple(item for item in placed.obstacles if item.keeps_in or not robot.sensors)
    known = replace(world, robot=replace(placed, obstacles=told))
    return Scene(world=world, known=known, start=start, goal=_goal(world) if goal is None else goal)


def with_walkers(scene: Scene, count: int, random: np.random.Generator) -> Scene:
    """Adds walkers on the way to the goal, or without one on the way straight ahead."""
    robot = robot_of(scene.world)
    x, y, yaw = scene.start[robot.pose].tolist()
    origin = complex(x, y)
    way = cmath.rect(_GOAL_DISTANCE[1], yaw) if scene.goal is None else scene.goal - origin
    walkers = tuple(draw_walker(robot, origin, way, random) for _ in range(count))
    return replace(scene, walkers=walkers)


def _with_inputs(problem: Problem, values: dict[str, float]) -> Problem:
    return replace(problem, inputs=problem.inputs | {k: Range(v, v) for k, v in values.items()})


def _goal_names(robot: Robot) -> list[str]:
    """The inputs that follow a message's position."""
    names = [k for end in _GOAL_FIELDS for k, path in robot.inputs.items() if path.endswith(end)]
    return names if len(names) == 2 and robot.pose else []


def _goal(problem: Problem) -> complex | None:
    names = _goal_names(robot_of(problem))
    return complex(*(problem.inputs[name].middle for name in names)) if names else None


def _shuffled(
    problem: Problem, start: Array, walls: Walls | None, gap: float, random: np.random.Generator
) -> tuple[Problem, complex | None] | None:
    """Draws a goal ahead, and puts each keep-out shape on or beside the way there.

    Returns the new problem and the goal, or None if there is no room. A network has a goal only if
    it has inputs for one.
    """
    robot = robot_of(problem)
    x, y, *yaw = start[robot.pose].tolist()
    bearing = random.normal(yaw[0], _BEARING_DEVIATION) if yaw else random.uniform(0, math.tau)
    origin = complex(x, y)
    way = cmath.rect(random.uniform(*_GOAL_DISTANCE), bearing)
    ends = np.array([start, start])
    names = _goal_names(robot)
    has_goal = bool(names) or not problem.policy.has_network
    if has_goal:
        ends[1, robot.pose] = [(origin + way).real, (origin + way).imag, bearing][: len(robot.pose)]
        problem = _with_inputs(
            problem, dict(zip(names, ends[1, robot.pose].tolist(), strict=False))
        )
    obstacles = [item for item in robot.obstacles if item.keeps_in]
    fixed = GroundTruth(replace(problem, robot=replace(robot, obstacles=tuple(obstacles))), walls)
    if has_goal and fixed.clearances(ends[1:])[0] < _ROOM:
        return None
    for obstacle in (item for item in robot.obstacles if not item.keeps_in):
        for _ in range(_TRIES // 10):
            moved = _moved(obstacle, robot, origin, way, random)
            alone = replace(problem, safe=(), robot=replace(robot, obstacles=(moved,)))
            clearances = GroundTruth(alone).clearances(ends)
            if clearances.min() >= _ROOM and clearances[0] <= gap:
                break
        else:
            return None
        obstacles.append(moved)
        gap = math.inf
    placed = replace(problem, robot=replace(robot, obstacles=tuple(obstacles)))
    return placed, origin + way if has_goal else None


def _moved(
    obstacle: Obstacle, robot: Robot, origin: complex, way: complex, random: np.random.Generator
) -> Obstacle:
    """The obstacle, turned and placed so that it blocks the straight way about half of the time."""
    assert robot.footprint
    corners = corners_of(obstacle.shape)
    corners = (corners - corners.mean()) * cmath.exp(1j * random.uniform(0, math.tau))
    width = np.abs(corners).max() + obstacle.shape.radius + robot.footprint.reach
    aside = 2j * width * random.uniform(-1, 1) * way / abs(way)
    corners = corners + origin + random.uniform(0.1, 0.9) * way + aside
    points = tuple((corner.real, corner.imag) for corner in corners.tolist())
    return replace(obstacle, shape=Shape(points, obstacle.shape.radius))
