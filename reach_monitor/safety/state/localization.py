"""Keeps the newest estimate, and reads the problem's states from it or raises `CannotCertify`."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.safety.clock import check_age
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state.estimate import Estimate, is_same_frame, without_placeholders
from reach_monitor.safety.state.fix import FixPropagator
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.state.odometry_check import OdometryCheck
from reach_monitor.safety.state.reframing import in_world_frame, of_base_frame
from reach_monitor.safety.state.transforms import Transforms
from reach_monitor.safety.verdict import CannotCertify, Reason

_AGES_KEPT = 20


class Reading(NamedTuple):
    """An estimate cut down to the problem's states, in their order."""

    stamp: float
    state: Array
    covariance: Array | None
    bounds: Array


class _Layout(NamedTuple):
    """Where the states are in an estimate with these names."""

    names: tuple[str, ...]
    places: NDArray[np.int64]
    """[state]: in its values."""
    pairs: NDArray[np.int64]
    """[state, state]: in its flattened covariance."""


def estimate_type(problem: Problem, settings: Settings) -> str:
    """Resolves the parameter of this name to odometry, pose or state."""
    robot, kind = robot_of(problem), settings.estimate_type
    if kind == "auto":
        kind = "state" if robot.has_named_states else "odometry"
    if robot.has_named_states and kind != "state":
        raise problem.source.error(
            ("robot", "estimate"),
            f"estimate_type is {kind}, but the states are not mapped to its fields",
            "Map each to a field such as position.x, or use the estimate_type state.",
        )
    if robot.twist_window and kind == "state":
        raise problem.source.error(
            ("robot", "uncertainty", "twist_window"),
            "only odometry has a twist",
            "Use another estimate_type.",
        )
    if robot.placed_by_odometry and kind == "state":
        raise problem.source.error(
            robot.placed_by_odometry[0].place,
            "this is placed by odometry",
            "Use another estimate_type.",
        )
    return kind


def is_located_by_tf(problem: Problem, settings: Settings) -> bool:
    """Whether tf has a part in finding the robot's pose, or that of what it drives among."""
    robot = robot_of(problem)
    return bool(robot.frames or robot.base_frame) or estimate_type(problem, settings) == "pose"


class Localization:
    """The robot's state: from odometry, a localizer's fixes or tf, or from State messages.

    `places_obstacles` says whether its owner needs `odometry` to place what the sensors see.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        transforms: Transforms | None = None,
        places_obstacles: bool = True,
    ) -> None:
        self.transforms = transforms or Transforms(settings.transform_timeout)
        self._robot = robot_of(problem)
        period = self._robot.cycle
        self._states, self._kind = problem.states, estimate_type(problem, settings)
        self._limits = (period, settings.estimate_timeout)
        self._newest: Estimate | None = None
        self._heard_at = -math.inf
        self._refusal: tuple[Reason, str] | None = None
        """Why the newest estimate could not be moved to robot.base_frame, or its lag bounded."""
        self.twist_lag: Callable[[Estimate, float], Array] | None = None
        """For a filtered twist: takes a message and the time, and bounds each field's lag."""
        self._lags: Array | None = None
        self._ages: deque[float] = deque(maxlen=_AGES_KEPT)
        self.odometry = OdometryBuffer(self._robot)
        self._keeps_odometry = self._kind == "pose" or (
            places_obstacles and bool(self._robot.placed_by_odometry)
        )
        self._layout: _Layout | None = None
        self._check = OdometryCheck(self.transforms, settings.transform_timeout)
        self._fix_propagator = FixPropagator(
            self._robot, settings, self.odometry, self.transforms, self._check
        )

    def observe(self, estimate: Estimate, now: float) -> None:
        """An older message replaces a newer one only if that one is from the future."""
        self._heard_at = now
        newest, latest = self._newest, now + self._limits[0]
        if newest is None or estimate.stamp >= newest.stamp or not newest.stamp <= latest:
            if newest and 0 < estimate.stamp - newest.stamp <= self._limits[1]:
                self._ages.append(now - newest.stamp)
            estimate = without_placeholders(estimate, self._robot.placeholder_variance)
            self._newest, self._refusal = estimate, None
            try:
                self._newest = of_base_frame(estimate, self._robot, self.transforms)
                if self.twist_lag:
                    self._lags = self.twist_lag(self._newest, now)
            except CannotCertify as refusal:
                self._refusal = refusal.reason, refusal.text
                return
            if self._kind == "pose" or self._robot.frames:
                self._check.observe(self._newest)
            if estimate.stamp <= latest and self._keeps_odometry:
                self.odometry.add(self._newest, self._lags)
                if self._kind == "pose":
                    self._fix_propagator.catch_up()

    @property
    def usual_age(self) -> float:
        """A little above the oldest that recent estimates got before the next one came."""
        return 1.25 * max(self._ages, default=self._limits[0])

    @property
    def base_frame(self) -> str:
        """The frame of the robot's footprint: robot.base_frame, or else the estimate's child."""
        return self._robot.base_frame or (self._newest.child_frame if self._newest else "")

    @property
    def wants_fix(self) -> bool:
        """Whether the localizer should be asked for a new pose."""
        return self._kind == "pose" and self._fix_propagator.wants_fix

    def observe_fix(self, fix: Estimate) -> None:
        self._fix_propagator.observe(fix)

    def read(self, now: float) -> Reading:
        """The newest estimate. Raises `CannotCertify` if it is missing, stale or malformed."""
        estimate = self._newest
        if estimate is None:
            topic = "state" if self._kind == "state" else "odom"
            raise CannotCertify(
                Reason.NO_ESTIMATE, f"No estimate has arrived. Check the {topic} topic."
            )
        check_age(
            "estimate", estimate.stamp, now, self._limits, Reason.STALE_ESTIMATE, self._heard_at
        )
        if self._refusal:
            raise CannotCertify(*self._refusal)
        if self._kind == "pose":
            with np.errstate(all="ignore"):
                estimate = self._fix_propagator.propagated(estimate)
        elif self._kind == "odometry" and not is_same_frame(estimate.frame, self._robot.frame):
            with np.errstate(all="ignore"):
                estimate = in_world_frame(estimate, self._robot, self.transforms)
        if self._kind == "odometry" and self._robot.frames:
            estimate = self._check.widened(estimate)
        is_frameless = self._kind == "state" and not estimate.frame
        if not (is_frameless or is_same_frame(estimate.frame, self._robot.frame)):
            raise CannotCertify(
                Reason.WRONG_FRAME,
                f"The estimate is in the frame {quote(estimate.frame)}, but robot.frame is "
                f"{quote(self._robot.frame)}. Change one of them.",
            )
        if self._lags is not None:
            bounds = self._lags if estimate.bounds is None else self._lags + estimate.bounds
            estimate = replace(estimate, bounds=bounds)
        return self._reading_of(estimate)

    def _reading_of(self, estimate: Estimate) -> Reading:
        count, covariance, bounds = len(estimate.names), estimate.covariance, estimate.bounds
        bounds = np.zeros(count) if bounds is None else bounds
        if not len(estimate.values) == len(bounds) == count or (
            covariance is not None and covariance.shape != (count, count)
        ):
            raise CannotCertify(
                Reason.INVALID_ESTIMATE, "The estimate's arrays do not fit its names."
            )
        if self._layout is None or self._layout.names != estimate.names:
            self._layout = _layout_of(estimate.names, self._robot.estimate, self._states)
        _, places, pairs = self._layout
        state = estimate.values[places]
        for field, value in zip(self._robot.estimate, state.tolist(), strict=True):
            if not math.isfinite(value):
                cause = "a unit quaternion" if field.startswith("orientation") else "a number"
                raise CannotCertify(
                    Reason.INVALID_ESTIMATE, f"The estimate's {field} needs {cause}."
                )
        covariance = None if covariance is None else covariance.take(pairs)
        return Reading(estimate.stamp, state, covariance, bounds[places])


def _layout_of(names: tuple[str, ...], fields: Sequence[str], states: Sequence[str]) -> _Layout:
    places = np.array([_place(names, *pair) for pair in zip(fields, states, strict=True)])
    return _Layout(names, places, pairs=places[:, None] * len(names) + places)


def _place(names: tuple[str, ...], field: str, state: str) -> int:
    name = field if field in names else state
    if names.count(name) != 1:
        raise CannotCertify(Reason.INVALID_ESTIMATE, f"The estimate must name {quote(field)} once.")
    return names.index(name)
