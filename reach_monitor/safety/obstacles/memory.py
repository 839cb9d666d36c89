"""Remembers what the sensors have lately shown, to fill in what one measurement does not see."""

from __future__ import annotations

import cmath
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import SensorOptions, Shape
from reach_monitor.safety.obstacles import recall
from reach_monitor.safety.obstacles.beams import Beams
from reach_monitor.safety.obstacles.outline import BLIND_SPACING, Rays, to_circle
from reach_monitor.safety.state.odometry import OdometryBuffer, PoseError, Sample
from reach_monitor.safety.state.past_poses import past_poses, pose_of, top_rates

_RECENT, _KEYFRAMES = 2, 24
"""Per sensor: its last measurements, and older ones that are spread along the robot's way."""
_KEYFRAME_SPACING, _LONGEST_WAY = 0.1, 8.0
"""In the metres of `_Keyframe.way`."""
_MOST_ERROR = 1.0
"""Metres. A table that is placed worse than this is not worth asking."""
_BEYOND_RING = 0.2
"""Metres beyond the assumed ring in which hits are looked for, since the ring follows the robot."""


class Recalled(NamedTuple):
    """Per ray. Both are of use only for a ray that is unknown."""

    free_to: Array
    """The range up to which it is free: to the assumed ring, and from there on for certain."""
    is_remembered: np.ndarray[tuple[int, ...], np.dtype[np.bool_]]
    """Whether that is beyond the ring."""
    hit_at: Array
    """The range of an obstacle that was seen near the robot, or infinity."""


@dataclass(frozen=True)
class _Keyframe:
    """One measurement as a polar table, tied to the odometry sample `anchor`."""

    table: Array
    began: float
    anchor: Sample
    origin: complex
    yaw: float
    """With `origin`, the table's pose in the anchor's frame."""
    error: PoseError
    """Of that pose, for any of its beams."""

    @property
    def way(self) -> float:
        """How far the robot had come, in metres. A radian of turning counts as 0.4 m."""
        return self.anchor.travelled + 0.4 * self.anchor.turned


def _keyframe(beams: Beams, odometry: OdometryBuffer) -> _Keyframe:
    began, ended = beams.span
    past = past_poses(odometry, np.array([began, (began + ended) / 2]))
    position, yaw = complex(past.positions[1]), float(past.yaws[1])
    # The table takes all beams to be from the middle of the span.
    speed, turn_rate = top_rates(odometry, began, ended)
    travel, turn = speed * (ended - began) / 2, turn_rate * (ended - began) / 2
    error = PoseError(past.error.position + travel + turn * abs(position), past.error.yaw + turn)

    ranges, hits = np.nan_to_num(beams.ranges), np.where(beams.is_hit, beams.ranges, math.inf)
    if not beams.is_full_turn:  # An unknown beam stands for the sector that is left out.
        ranges, hits = np.append(ranges, 0.0), np.append(hits, math.inf)
    elif beams.timing.sweep and speed + turn_rate > 0:  # The seam may hide something.
        ranges[0] = ranges[-1] = 0.0
    table = np.empty((2, recall.BINS))
    recall.fill_table(ranges, hits, beams.first_angle, beams.step, table)
    origin = position + cmath.exp(1j * yaw) * beams.origin
    return _Keyframe(table, began, odometry.samples[-1], origin, yaw, error)


class _Trail:
    """One sensor's keyframes."""

    def __init__(self, options: SensorOptions) -> None:
        self.options = options
        self._recent: deque[_Keyframe] = deque(maxlen=_RECENT)
        self._spread: list[_Keyframe] = []

    def add(self, keyframe: _Keyframe) -> None:
        if len(self._recent) == _RECENT:
            self._keep_if_apart(self._recent[0])
        self._recent.append(keyframe)

    def _keep_if_apart(self, keyframe: _Keyframe) -> None:
        spread, memory = self._spread, self.options.memory
        spread[:] = [item for item in spread if keyframe.began - item.began <= memory]
        is_recent = bool(spread) and keyframe.began - spread[-1].began < memory / 2
        if is_recent and keyframe.way - spread[-1].way < _KEYFRAME_SPACING:
            return
        spread.append(keyframe)
        if len(spread) > _KEYFRAMES:
            # Drop the one that leaves the least gap for its distance, so that far ones thin out.
            ways = np.array([item.way for item in spread])
            gaps = (ways[2:] - ways[:-2]) / (ways[-1] - ways[1:-1] + _KEYFRAME_SPACING)
            del spread[0 if ways[-1] - ways[1] > _LONGEST_WAY else 1 + int(gaps.argmin())]

    def keyframes(self, now: float) -> list[_Keyframe]:
        """The newest, however old, since its sensor has a time-out; and those not yet forgotten."""
        kept = [*self._spread, *self._recent]
        return [
            item for item in kept if now - item.began <= self.options.memory or item is kept[-1]
        ]


class FreeSpaceMemory:
    """Shared by all sensors, so that each fills in the others' blind sectors too."""

    def __init__(self, footprint: Shape) -> None:
        self._outer_radius = footprint.reach
        self._inner_radius = footprint.least_width / 2
        self._trails: dict[str, _Trail] = {}

    def forget(self) -> None:
        self._trails.clear()

    def add(self, beams: Beams, options: SensorOptions, odometry: OdometryBuffer) -> None:
        """Takes a measurement that the odometry covers."""
        trail = self._trails.setdefault(options.name, _Trail(options))
        trail.add(_keyframe(beams, odometry))

    def recall(
        self, beams: Beams, rays: Rays, options: SensorOptions, odometry: OdometryBuffer
    ) -> Recalled:
        """What other measurements say about the unknown `rays` of the sensor's newest one."""
        ring = to_circle(beams.origin, rays.directions, self._outer_radius + options.assume_clear)
        free_to, hit_at = ring.copy(), np.full(len(ring), math.inf)
        tables, poses = self._placed(beams, options, odometry)
        firsts, lasts = _wedges(rays)
        if len(poses) and len(firsts):
            sides = np.stack([firsts, (lasts + 1) % len(ring)], axis=1)
            wedges = _placed_rays(beams, rays, sides, odometry)
            starts = ring[sides].min(axis=1)
            reached, hits = starts.copy(), np.empty(len(wedges))
            recall.free_ranges(tables, poses, wedges, reached)
            inner = to_circle(beams.origin, rays.directions[firsts], self._inner_radius)
            spans = np.stack([inner, starts + _BEYOND_RING], axis=1)
            recall.hit_ranges(tables, poses, wedges, spans, hits)
            free_to = np.maximum(ring, _per_ray(reached, firsts, lasts, len(ring), 0.0))
            hit_at = _per_ray(hits, firsts, lasts, len(ring), math.inf)
        return Recalled(free_to, (free_to > ring) & ~rays.is_seen, hit_at)

    def _placed(
        self, beams: Beams, options: SensorOptions, odometry: OdometryBuffer
    ) -> tuple[Array, Array]:
        """The tables worth asking and their poses, for `recall`'s kernels."""
        now, began = odometry.samples[-1].stamp, beams.span[0]
        entries = [
            (keyframe, max(trail.options.obstacle_speed, options.obstacle_speed))
            for trail in self._trails.values()
            for keyframe in trail.keyframes(now)
            if not (trail.options is options and keyframe.began == began)
        ]
        entries.sort(key=lambda entry: -entry[0].began)
        tables: list[Array] = []
        poses = []
        for keyframe, obstacle_speed in entries:
            position, yaw, error = pose_of(odometry, keyframe.anchor)
            origin = position + cmath.exp(1j * yaw) * keyframe.origin
            # A point p of the present frame is at most |p| + |position| from the anchor.
            shift = error.position + keyframe.error.position + keyframe.error.yaw * abs(position)
            shift += obstacle_speed * max(began - keyframe.began, 0.0)
            if shift < _MOST_ERROR:
                turn = error.yaw + keyframe.error.yaw
                poses.append(
                    (origin.real, origin.imag, yaw + keyframe.yaw, shift, turn, len(tables))
                )
                tables.append(keyframe.table)
        return np.array(tables), np.array(poses, np.float64)


Indices = np.ndarray[tuple[int, ...], np.dtype[np.int64]]


def _wedges(rays: Rays) -> tuple[Indices, Indices]:
    """Splits the unknown rays into runs of about `BLIND_SPACING`: each run's first and last."""
    unknown = np.flatnonzero(~rays.is_seen)
    sectors = np.floor(np.angle(rays.directions[unknown]) / (0.99 * BLIND_SPACING))
    is_first = np.ones(len(unknown), np.bool_)
    is_first[1:] = (np.diff(unknown) > 1) | (np.diff(sectors) != 0)
    return unknown[is_first], unknown[np.roll(is_first, -1)]


def _placed_rays(beams: Beams, rays: Rays, chosen: Indices, odometry: OdometryBuffer) -> Array:
    """The origin and direction of the chosen rays in the present frame, along a last axis of 4.

    Any one time in the beams' window will do, since the boundary is checked at all of them.
    """
    timing = beams.timing
    past = past_poses(odometry, rays.times[chosen] + (timing.earliest + timing.latest) / 2)
    turns = np.exp(1j * past.yaws)
    parts = [past.positions + turns * beams.origin, turns * rays.directions[chosen]]
    return np.stack(parts, axis=-1).view(np.float64)


def _per_ray(values: Array, firsts: Indices, lasts: Indices, count: int, other: float) -> Array:
    """Each wedge's value for its rays. A wedge ends on the next one's first ray, which gets the
    lesser of the two, so that the edges between the rays stay within both."""
    result = np.full(count, other)
    for value, first, last in zip(values.tolist(), firsts.tolist(), lasts.tolist(), strict=True):
        result[first : last + 1] = value
    following = (lasts + 1) % count
    result[following] = np.minimum(result[following], values)
    return result


def warm_up() -> None:
    """Compiles the kernels, or loads them from the cache."""
    tables, poses = np.empty((1, 2, recall.BINS)), np.zeros((1, recall.POSE))
    recall.fill_table(np.zeros(2), np.zeros(2), 0.0, 1.0, tables[0])
    wedges = np.zeros((0, 2, 4))
    recall.free_ranges(tables, poses, wedges, np.zeros(0))
    recall.hit_ranges(tables, poses, wedges, np.zeros((0, 2)), np.zeros(0))
