"""What tf has lately said about one frame in its parent."""

from __future__ import annotations

import bisect
import math
import operator
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.errors import quote
from reach_monitor.safety.verdict import CannotCertify, Reason

MEMORY = 10.0
"""Seconds of a moving transform that are kept, as in tf2."""
MOST_AHEAD = 5.0
"""Seconds by which a stamp may be post-dated. AMCL's transform_tolerance is 1 by default."""
MOST_SAMPLES = 1000
_STAMP = operator.attrgetter("stamp")


class Transform(NamedTuple):
    """One TransformStamped: the pose of the frame `child` in the frame `parent`."""

    stamp: float
    parent: str
    child: str
    translation: tuple[float, float, float]
    rotation: tuple[float, float, float, float]
    """A quaternion as x, y, z, w."""


class TransformHistory:
    """One link of the tf tree. Its poses are 4 x 4 matrices from the child to the parent."""

    def __init__(self, first: Transform, is_static: bool, now: float, timeout: float) -> None:
        self.is_static = is_static
        self.has_moved = False
        """Whether /tf has given it more than one value."""
        self.heard_at = now
        self.samples: list[Transform] = []
        """In the order of their stamps."""
        self._first_heard_at = now
        self._timeout = timeout
        self._newest = first
        """The last to arrive. One that is on another clock counts only if all were."""

    def add(self, transform: Transform, now: float) -> None:
        self.heard_at = now
        samples = self.samples
        if self.is_static:
            self._newest = transform
        elif now - MEMORY <= transform.stamp <= now + MOST_AHEAD:
            if samples and not self.has_moved:
                self.has_moved = not _are_equal(transform, self._newest)
            self._newest = transform
            self._insert(transform)
            while len(samples) > MOST_SAMPLES or samples[0].stamp < now - MEMORY:
                del samples[0]
        elif not samples or self._newest.stamp < now - MEMORY:
            self._newest = transform
            samples.clear()

    def _insert(self, transform: Transform) -> None:
        """Puts it among the samples, in place of one with the same stamp."""
        samples = self.samples
        if not samples or transform.stamp > samples[-1].stamp:
            samples.append(transform)
            return
        place = bisect.bisect_left(samples, transform.stamp, key=_STAMP)
        is_repeat = samples[place].stamp == transform.stamp
        samples[place : place + is_repeat] = [transform]

    def newest(self, stamp: float) -> Array:
        """The pose that was published last. Raises `CannotCertify` if it is stale at the stamp."""
        if not (self.is_static or (self.samples and stamp - self._newest.stamp <= self._timeout)):
            raise self._stale(self._newest, stamp)
        return _matrix(*self._checked(self._newest))

    def at(self, stamp: float) -> Array:
        """The pose at the stamp, interpolated. Raises `CannotCertify` if it is not known.

        Beyond its samples, the pose is known only if it was standing still.
        """
        samples = self.samples
        if self.is_static or not samples:
            return self.newest(stamp)
        place = bisect.bisect_right(samples, stamp, key=_STAMP)
        if 0 < place < len(samples):
            before, after = samples[place - 1 : place + 1]
            if after.stamp - before.stamp <= self._timeout:
                return self._between(before, after, stamp)
        nearest = samples[max(place - 1, 0)]
        # A post-dated transform holds from when it was published.
        begins = min(nearest.stamp, self._first_heard_at)
        is_fresh = begins - self._timeout <= stamp <= nearest.stamp + self._timeout
        neighbours = samples[max(place - 2, 0) : max(place + 1, 2)]
        is_still = all(_are_equal(nearest, other) for other in neighbours)
        if stamp == nearest.stamp or (is_fresh and is_still):
            return _matrix(*self._checked(nearest))
        raise self._stale(nearest, stamp)

    def _between(self, before: Transform, after: Transform, stamp: float) -> Array:
        """Along a straight line, turning at a constant rate the shorter way round."""
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        start, first = self._checked(before)
        end, last = self._checked(after)
        last = last if first @ last >= 0 else -last
        angle = math.acos(min(float(first @ last), 1.0))
        rotation = first + share * (last - first)
        if angle > 1e-6:
            rotation = math.sin((1 - share) * angle) * first + math.sin(share * angle) * last
        return _matrix(start + share * (end - start), rotation / np.linalg.norm(rotation))

    def _checked(self, transform: Transform) -> tuple[Array, Array]:
        """Its translation, and its quaternion at unit length."""
        norm = math.hypot(*transform.rotation)
        if not (0.9 < norm < 1.1 and math.hypot(*transform.translation) < 1e8):
            raise CannotCertify(
                Reason.INVALID_TRANSFORM,
                f"{_title(transform)} needs a finite translation and a unit quaternion.",
            )
        return np.array(transform.translation), np.array(transform.rotation) / norm

    def _stale(self, transform: Transform, stamp: float) -> CannotCertify:
        advice = "its publisher is running" if self.samples else "all nodes agree on use_sim_time"
        return CannotCertify(
            Reason.STALE_TRANSFORM,
            f"{_title(transform)} is stamped {transform.stamp:.3f} s, and is needed at "
            f"{stamp:.3f} s. Check that {advice}.",
        )


def _title(transform: Transform) -> str:
    return f"The transform from {quote(transform.child)} to {quote(transform.parent)}"


def _are_equal(first: Transform, second: Transform) -> bool:
    return first.translation == second.translation and first.rotation == second.rotation


def _matrix(translation: Array, quaternion: Array) -> Array:
    x, y, z, w = quaternion.tolist()
    east, north, up = translation.tolist()
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), east],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), north],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), up],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )
