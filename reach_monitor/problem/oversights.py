"""Finds what a valid robot's file has probably left out, and says how to add it."""

from __future__ import annotations

from collections.abc import Sequence

from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.problem.expression import variables_of
from reach_monitor.problem.memory import name_and_age

_UNBOUNDED = 1e3
"""An action's range this wide comes from a network with no bounds on its outputs."""
_NEGLIGIBLE = 0.01
"""The share of an action's range that limits may cut off without a warning."""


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


def limit_warnings(problem: Problem, action_range: Sequence[Sequence[float]]) -> list[str]:
    """A sentence for each control whose limits cut off a part of the action's range, which has the
    shape [control, lower or upper]. An action without bounds of its own is meant to be cut."""
    warnings = []
    rows = zip(problem.controls, robot_of(problem).limits, action_range, strict=False)
    for name, (least, most), (low, high) in rows:
        excess = max(least - low, high - most)
        if high - low < _UNBOUNDED and excess > _NEGLIGIBLE * (high - low) + 1e-6:
            warnings.append(
                f"The network may ask for {quote(name)} from {round(low, 3) + 0:g} to {high:.3g}, "
                f"but robot.limits allows only {least:g} to {most:g}. Widen that if the base may "
                "get such commands."
            )
    return warnings


def empty_world_warnings(problem: Problem) -> list[str]:
    """A sentence, if a simulated robot would have nothing to run into."""
    robot = robot_of(problem)
    if problem.safe or robot.obstacles or robot.map:
        return []
    return [
        "The simulated world is empty, so no run can collide. Add shapes to a copy of the file, "
        "under robot, as in 'obstacles: {pillar: {center: [1, 0], radius: 0.2}}'."
    ]
