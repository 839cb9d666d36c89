"""Remembers what the sensors have lately shown, to fill in what one measurement does not see."""

from __future__ import annotations

import cmath
import math
import operator
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import Integers
from reach_monitor.problem.robot_definition import SensorOptions, Shape
from reach_monitor.safety.obstacles import polar_table, recall
from reach_monitor.safety.obstacles.beams import Beams
from reach_monitor.safety.obstacles.outline import Rays
from reach_monitor.safety.obstacles.recall import Recalled
from reach_monitor.safety.state.odometry import Sample
from reach_monitor.safety.state.past_poses import Track, pose_at
from reach_monitor.safety.state.pose_errors import SAMPLE

_RECENT, _KEYFRAMES = 2, 24
"""Per sensor: its last measurements, and older ones that are spread along the robot's way."""
_SLOTS = _RECENT + _KEYFRAMES + 1
_KEYFRAME_SPACING, _LONGEST_WAY = 0.1, 8.0
"""In the metres of `_Keyframe.way`."""


class _Keyframe(NamedTuple):
    """One measurement that is kept."""

    began: float
    way: float
    """How far the robot had come, in metres. A radian of turning counts as 0.4 m."""
    slot: int
    """Its row in the memory's arrays."""


class _Trail:
    """One sensor's keyframes."""

    def __init__(self, options: SensorOptions, slots: range) -> None:
        self._memory = options.memory
        self._slots = slots
        self.clear()

    def clear(self) -> None:
        self._unused = list(self._slots)
        self._recent: deque[_Keyframe] = deque()
        self._spread: list[_Keyframe] = []

    def add(self, began: float, anchor: Sample) -> int:
        """Returns the slot for the new keyframe."""
        if len(self._recent) == _RECENT:
            self._keep_if_apart(self._recent.popleft())
        slot = self._unused.pop()
        self._recent.append(_Keyframe(began, anchor.travelled + 0.4 * anchor.turned, slot))
        return slot

    def _keep_if_apart(self, keyframe: _Keyframe) -> None:
        spread, memory = self._spread, self._memory
        while spread and not keyframe.began - spread[0].began <= memory:
            self._unused.append(spread.pop(0).slot)
        is_recent = bool(spread) and keyframe.began - spread[-1].began < memory / 2
        if is_recent and keyframe.way - spread[-1].way < _KEYFRAME_SPACING:
            self._unused.append(keyframe.slot)
            return
        spread.append(keyframe)
        if len(spread) > _KEYFRAMES:
            self._unused.append(spread.pop(self._least_needed()).slot)

    def _least_needed(self) -> int:
        """The one that leaves the least gap for its distance, so that far ones thin out."""
        ways = [item.way for item in self._spread]
        if ways[-1] - ways[1] > _LONGEST_WAY:
            return 0
        gaps = [
            (ways[k + 1] - ways[k - 1]) / (ways[-1] - ways[k] + _KEYFRAME_SPACING)
            for k in range(1, len(ways) - 1)
        ]
        return 1 + gaps.index(min(gaps))

    def keyframes(self, now: float) -> list[_Keyframe]:
        """The newest, however old, since its sensor has a time-out; and those not yet forgotten."""
        kept, memory = [*self._spread, *self._recent], self._memory
        return [item for item in kept[:-1] if now - item.began <= memory] + kept[-1:]


class FreeSpaceMemory:
    """Shared by all sensors, so that each fills in the others' blind sectors too.

    A keyframe is a polar table, tied to an odometry sample, its anchor, by a `recall.RECORD`.
    """

    def __init__(self, footprint: Shape, sensors: Sequence[SensorOptions]) -> None:
        self._outer_radius = footprint.reach
        self._inner_radius = footprint.least_width / 2
        self._trails = {
            options.name: _Trail(options, range(k * _SLOTS, (k + 1) * _SLOTS))
            for k, options in enumerate(sensors)
        }
        slots = len(sensors) * _SLOTS
        self._tables = np.empty((slots, polar_table.ROWS, polar_table.BINS))
        self._anchors = np.empty((slots, SAMPLE))
        self._records = np.empty((slots, recall.RECORD))
        self._poses = np.empty((slots, recall.POSE))

    def forget(self) -> None:
        for trail in self._trails.values():
            trail.clear()

    def add(self, beams: Beams, options: SensorOptions, track: Track) -> None:
        """Takes a measurement, with the track for its span."""
        began, ended = beams.span
        slot = self._trails[options.name].add(began, track.last)
        # The table takes all beams to be from the middle of the span.
        position, yaw = pose_at(track.poses, (began + ended) / 2)
        travel, turn = track.speed * (ended - began) / 2, track.turn_rate * (ended - began) / 2
        origin = position + cmath.rect(1, yaw) * beams.origin
        fan, is_full_turn = beams.step * (len(beams.ranges) - 1), beams.is_full_turn
        self._anchors[slot] = track.present
        record = self._records[slot]
        record[recall.X], record[recall.Y], record[recall.YAW] = origin.real, origin.imag, yaw
        record[recall.POSITION_ERROR] = track.error.position + travel + turn * abs(position)
        record[recall.YAW_ERROR] = track.error.yaw + turn
        record[recall.BLIND_MIDDLE] = beams.first_angle + fan / 2 + math.pi
        record[recall.BLIND_HALF] = 0.0 if is_full_turn else math.pi - abs(fan) / 2
        record[recall.BEGAN], record[recall.SPEED] = began, options.obstacle_speed
        has_seam = is_full_turn and beams.timing.sweep > 0 and track.speed + track.turn_rate > 0
        record[recall.NEAREST_HIT] = polar_table.fill_table(
            beams.ranges,
            beams.is_hit,
            beams.first_angle,
            beams.step,
            is_full_turn,
            has_seam,
            self._tables[slot],
        )

    def recall(self, beams: Beams, rays: Rays, options: SensorOptions, track: Track) -> Recalled:
        """What other measurements say about the unknown `rays` of the sensor's newest one."""
        began, timing, count = beams.span[0], beams.timing, len(rays.ranges)
        worth_asking = recall.place_tables(
            self._others(options.name, began, track.last.stamp),
            self._anchors,
            self._records,
            track.present,
            track.trust,
            began,
            options.obstacle_speed,
            self._poses,
        )
        recalled = Recalled(np.empty(count), np.empty(count, np.bool_), np.empty(count))
        # Any one time in the beams' window will do, since the boundary is checked at all of them.
        offset = (timing.earliest + timing.latest) / 2
        radii = (self._inner_radius, self._outer_radius + options.assume_clear)
        poses = self._poses[:worth_asking]
        recall.recall_rays(
            self._tables, poses, rays, beams.origin, track.poses, offset, radii, recalled
        )
        return recalled

    def _others(self, name: str, began: float, now: float) -> Integers:
        """The slots of all keyframes but this sensor's that `began` then, the newest first."""
        others = [
            item
            for source, trail in self._trails.items()
            for item in trail.keyframes(now)
            if item.began != began or source != name
        ]
        others.sort(key=operator.attrgetter("began"), reverse=True)
        return np.array([item.slot for item in others], np.int64)
