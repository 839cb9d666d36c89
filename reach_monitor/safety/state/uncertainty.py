"""Turns a reading's covariance, bounds and floors into the set of its errors."""

from __future__ import annotations

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.safety.state.estimate import without_round_off
from reach_monitor.safety.state.localization import Reading
from reach_monitor.safety.verdict import CannotCertify, Reason

_STRONG = 0.5
"""A weaker correlation would widen the set along the axes by more than it saves."""
_ROUND_OFF = 1e-6


def error_generators(problem: Problem, reading: Reading) -> Array:
    """The error is `generators @ symbols` for some symbols in [-1, 1].

    Strongly correlated states get the columns of their Cholesky factor. Each symbol is then one
    standard normal variable over `sigmas`, just as for a state by itself.
    """
    robot, covariance = robot_of(problem), reading.covariance
    if not (reading.bounds >= 0).all() or not (reading.bounds < 1e100).all():
        raise CannotCertify(
            Reason.INVALID_ESTIMATE, "The estimate needs finite lower <= values <= upper."
        )
    if covariance is None:
        return np.diag(np.maximum(reading.bounds, robot.floor))
    if (covariance.diagonal() < 0).any():
        covariance = without_round_off(covariance)
    scale, correlation = _standardized(covariance, robot.estimate)
    widths = np.maximum(robot.sigmas * np.sqrt(covariance.diagonal()), robot.floor)
    if not widths.all():
        raise CannotCertify(
            Reason.UNREPORTED_UNCERTAINTY,
            f"The estimate reports no variance for {quote(problem.states[widths.argmin()])}. "
            "Give it a value under robot.uncertainty.floor.",
        )
    if correlation is None:
        return np.diag(widths + reading.bounds)
    is_wide = widths > robot.floor
    linked = (np.abs(correlation) >= _STRONG) & np.outer(is_wide, is_wide)
    is_grouped = linked.sum(axis=0) > 1
    box = np.diag(np.where(is_grouped, robot.floor, widths) + reading.bounds)
    if not is_grouped.any():
        return box
    for _ in range(len(linked).bit_length()):  # Closes the links into groups.
        linked = linked @ linked
    blocks = (correlation * linked)[is_grouped][:, is_grouped]
    factor = np.zeros((len(box), len(blocks)))
    factor[is_grouped] = np.linalg.cholesky(blocks + 2 * _ROUND_OFF * np.eye(len(blocks)))
    return np.hstack([robot.sigmas * scale[:, None] * factor, box])


def _standardized(covariance: Array, fields: tuple[str, ...]) -> tuple[Array, Array | None]:
    """Standard deviations, and the correlations if there are any."""
    variances = covariance.diagonal()
    if (np.abs(covariance) < 1e100).all() and (variances >= 0).all():
        scale = np.sqrt(np.maximum(variances, 1e-12))
        if np.count_nonzero(covariance) == np.count_nonzero(variances):
            return scale, None
        correlation = (covariance + covariance.T) / 2 / np.outer(scale, scale)
        if np.linalg.eigvalsh(correlation)[0] >= -_ROUND_OFF:
            return scale, correlation
    raise CannotCertify(
        Reason.INVALID_ESTIMATE,
        f"The covariance of {', '.join(fields)} is not finite and positive semidefinite. "
        "Check the localization's configuration.",
    )
