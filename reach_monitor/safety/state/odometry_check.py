"""Compares the odometry topic with tf's odometry, which may come from another node.

A localizer's map -> odom corrects tf's odom -> base_link. Where a filter publishes that transform,
the wheels' own topic still calls its frame odom, but drifts away from it without limit.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reach_monitor.problem.errors import quote
from reach_monitor.safety.state import estimate as es
from reach_monitor.safety.state.estimate import Estimate, wrapped
from reach_monitor.safety.state.transforms import Transforms
from reach_monitor.safety.verdict import CannotCertify, Reason

_MOST_DISTANCE, _MOST_ANGLE = 0.1, 0.1
"""Metres and radians beyond which the two are not the same odometry."""
_MOST_KEPT = 1000


class Mismatch(NamedTuple):
    """Between the topic's pose and tf's, in metres and radians."""

    distance: float = 0.0
    angle: float = 0.0


class OdometryCheck:
    def __init__(self, transforms: Transforms, timeout: float) -> None:
        """tf may lag behind the topic by `timeout` seconds."""
        self._transforms = transforms
        self._timeout = timeout
        self._recent: deque[Estimate] = deque(maxlen=_MOST_KEPT)

    def observe(self, odometry: Estimate) -> None:
        recent = self._recent
        while recent and not 0 <= odometry.stamp - recent[0].stamp <= self._timeout:
            recent.popleft()
        recent.append(odometry)

    def widened(self, estimate: Estimate) -> Estimate:
        """The estimate with the mismatch as a further error. No rotation makes that longer, so it
        holds along the axes of any frame. Raises as `mismatch` does."""
        distance, angle = self.mismatch()
        bounds = np.zeros(len(estimate.values))
        bounds[[es.X, es.Y, es.YAW]] = distance, distance, angle
        return replace(
            estimate, bounds=bounds if estimate.bounds is None else bounds + estimate.bounds
        )

    def mismatch(self) -> Mismatch:
        """At the newest message that tf covers. It is 0 if tf has no odometry.

        Raises `CannotCertify` if it is large, or if tf's odometry is stale.
        """
        frame, child = self._recent[-1].frame, self._recent[-1].child_frame
        if not (child and self._transforms.connects(frame, child)):
            return Mismatch()
        refusals = []
        for odometry in reversed(self._recent):
            try:
                matrix = self._transforms.lookup(frame, child, odometry.stamp)
            except CannotCertify as refusal:
                refusals.append(refusal)
                continue
            x, y, yaw = odometry.values[[es.X, es.Y, es.YAW]].tolist()
            turn = math.atan2(matrix[1, 0], matrix[0, 0]) - yaw
            distance = math.hypot(matrix[0, 3] - x, matrix[1, 3] - y)
            angle = abs(wrapped(turn))
            if distance > _MOST_DISTANCE or angle > _MOST_ANGLE:
                raise CannotCertify(
                    Reason.WRONG_FRAME,
                    f"The odom topic and tf disagree by {distance:.2f} m and {angle:.2f} rad on "
                    f"where {quote(child)} is in {quote(frame)}. Use the topic of the node that "
                    "publishes this transform, such as odometry/filtered.",
                )
            return Mismatch(distance, angle)
        raise refusals[0]
