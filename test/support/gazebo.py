"""The Gazebo robot's problem, in the world's axes and with the world's shapes, for simulators."""

from dataclasses import replace

from reach_monitor import load_problem
from reach_monitor.problem.definition import Range
from reach_monitor.problem.robot_definition import Obstacle, Shape
from reach_monitor.problem.templates import DATA

GUARDS_PROBLEM = load_problem(DATA / "gazebo.yaml")
_SHAPES = (
    Obstacle("room", Shape(((-1, -1), (5, -1), (5, 3.2), (-1, 3.2))), keeps_in=True),
    Obstacle("pillar", Shape(((2, 0),), 0.4), keeps_in=False),
)
GAZEBO_WORLD = replace(
    GUARDS_PROBLEM,
    initial=tuple(Range(value, value) for value in (0.0, 0.1, 0.0, 0.0, 0.0)),
    inputs={"goal_x": Range(4.0, 4.0), "goal_y": Range(0.0, 0.0)},
    robot=replace(GUARDS_PROBLEM.robot, obstacles=_SHAPES),
)
