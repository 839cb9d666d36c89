"""Compares the covariance that the odometry reports with the noise that it shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.calibration.drive import Mask, Run
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.robot_definition import ESTIMATE_FIELDS

_FAR_ABOVE = 2.0
"""A constant covariance is made up if it claims so many times the noise that shows."""
_SIDEWAYS = "linear.y"


def find_placeholders(
    problem: Problem, runs: Sequence[Run], noise: Array, floors: Array, is_compared: Mask
) -> dict[str, float]:
    """The variances that are made up, by field. The arrays are [state].

    A real error may be smooth, and then shows as no noise. So this takes only wheel odometry, in
    the odom frame, whose pose agrees with its twist. The error of such a pose grows as the robot
    drives, so a variance that never changes cannot describe it. `uncertainty.drift` does.
    """
    robot = robot_of(problem)
    messages = [value for run in runs for _, kind, value in run.events if kind == "estimate"]
    if robot.has_named_states or not is_compared.any():
        return {}
    if any(item.covariance is None or not item.frame.endswith("odom") for item in messages):
        return {}
    variances = np.array([item.covariance.diagonal() for item in messages])
    with np.errstate(invalid="ignore"):
        is_constant = (variances == variances[0]).all(axis=0) & np.isfinite(variances[0])
        claimed = robot.sigmas * np.sqrt(variances[0]) * is_constant
    fields = [ESTIMATE_FIELDS.index(field) for field in robot.estimate]
    is_refuted = claimed[fields] > _FAR_ABOVE * noise
    if not is_refuted[is_compared].all():
        return {}
    made_up = np.array(fields)[is_refuted & (claimed[fields] > floors)].tolist()
    sideways = ESTIMATE_FIELDS.index(_SIDEWAYS)
    is_unused = sideways not in fields and not any(item.values[sideways] for item in messages)
    if made_up and is_unused and 0 < claimed[sideways] < robot.sigmas:  # It blurs every scan.
        made_up.append(sideways)
    return {ESTIMATE_FIELDS[k]: float(f"{variances[0, k]:.7g}") for k in made_up}
