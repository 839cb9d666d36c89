"""Turns a reading's covariance, bounds and floors into the set of its errors."""

from __future__ import annotations

import math

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import Robot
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
    bounds = reading.bounds.tolist()
    if not all(0 <= bound < 1e100 for bound in bounds):
        raise CannotCertify(
            Reason.INVALID_ESTIMATE, "The estimate needs finite lower <= values <= upper."
        )
    if covariance is None:
        return np.diag(np.maximum(reading.bounds, robot.floor))
    variances = covariance.diagonal().tolist()
    if min(variances) < 0:
        covariance = without_round_off(covariance)
        variances = covariance.diagonal().tolist()
    if not all(0 <= variance < 1e100 for variance in variances):
        raise _not_a_covariance(robot.estimate)
    zeros_off_diagonal = covariance.ravel().tolist().count(0.0) - variances.count(0.0)
    is_diagonal = zeros_off_diagonal == covariance.size - len(variances)
    standardized = None if is_diagonal else _standardized(covariance, robot.estimate)
    pairs = zip(variances, robot.floor, strict=True)
    widths = [max(robot.sigmas * math.sqrt(variance), floor) for variance, floor in pairs]
    if 0.0 in widths:
        raise CannotCertify(
            Reason.UNREPORTED_UNCERTAINTY,
            f"The estimate reports no variance for {quote(problem.states[widths.index(0.0)])}. "
            "Give it a value under robot.uncertainty.floor.",
        )
    if standardized:
        return _correlated(robot, *standardized, np.array(widths), reading.bounds)
    generators = np.zeros(covariance.shape)
    for k, width in enumerate(widths):
        generators[k, k] = width + bounds[k]
    return generators


def _correlated(
    robot: Robot, scale: Array, correlation: Array, widths: Array, bounds: Array
) -> Array:
    """The generators for a covariance that is not diagonal. `widths` include the floors."""
    is_wide = widths > robot.floor
    linked = (np.abs(correlation) >= _STRONG) & np.outer(is_wide, is_wide)
    is_grouped = linked.sum(axis=0) > 1
    box = np.diag(np.where(is_grouped, robot.floor, widths) + bounds)
    if not is_grouped.any():
        return box
    for _ in range(len(linked).bit_length()):  # Closes the links into groups.
        linked = linked @ linked
    blocks = (correlation * linked)[is_grouped][:, is_grouped]
    factor = np.zeros((len(box), len(blocks)))
    factor[is_grouped] = np.linalg.cholesky(blocks + 2 * _ROUND_OFF * np.eye(len(blocks)))
    return np.hstack([robot.sigmas * scale[:, None] * factor, box])


def _standardized(covariance: Array, fields: tuple[str, ...]) -> tuple[Array, Array]:
    """Standard deviations and correlations, from a covariance whose variances are valid."""
    if (np.abs(covariance) < 1e100).all():
        scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
        correlation = (covariance + covariance.T) / 2 / np.outer(scale, scale)
        if np.linalg.eigvalsh(correlation)[0] >= -_ROUND_OFF:
            return scale, correlation
    raise _not_a_covariance(fields)


def _not_a_covariance(fields: tuple[str, ...]) -> CannotCertify:
    return CannotCertify(
        Reason.INVALID_ESTIMATE,
        f"The covariance of {', '.join(fields)} is not finite and positive semidefinite. "
        "Check the localization's configuration.",
    )
