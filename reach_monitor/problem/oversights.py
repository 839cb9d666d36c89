"""Finds what a valid robot's file has probably left out, and says how to add it."""

from __future__ import annotations

from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.problem.expression import variables_of
from reach_monitor.problem.memory import name_and_age


def goal_warnings(problem: Problem) -> list[str]:
    """A sentence, if the network reads inputs and the nodes would take none from a topic."""
    policy = problem.policy
    read = {name_and_age(name)[0] for name in variables_of([*policy.observation, *policy.action])}
    names = [name for name in problem.inputs if name in read]
    if not names or robot_of(problem).inputs:
        return []
    return [
        f"The network reads {', '.join(map(quote, names))}, but there is no robot.inputs. So the "
        "nodes ignore goal_pose, and simulate knows of no goal. Name each one's field there, such "
        "as pose.position.x."
    ]


def empty_world_warnings(problem: Problem) -> list[str]:
    """A sentence, if a simulated robot would have nothing to run into."""
    robot = robot_of(problem)
    if problem.safe or robot.obstacles or robot.map:
        return []
    return [
        "The simulated world is empty, so no run can collide. Add shapes to a copy of the file, "
        "under robot, as in 'obstacles: {pillar: {center: [1, 0], radius: 0.2}}'."
    ]
