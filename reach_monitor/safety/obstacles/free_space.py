"""A sensor's measurement as a boundary: the polygon of space that it shows to be free.

It is placed relative to the robot by odometry's twist, so the global pose error plays no part.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import SensorOptions
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.beams import Beams, Flags, Points
from reach_monitor.safety.obstacles.boundary import FAR, are_encircled, chain, clear_of_edges
from reach_monitor.safety.obstacles.memory import Recalled
from reach_monitor.safety.obstacles.outline import Rays, to_circle
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.state.past_poses import past_poses, top_rates

_MOST_PLACEMENTS = 5
_SMEAR = 0.015
"""Metres that the unknown timing should cost at most, beyond the robot's own motion."""
_ROOMY = 0.25
"""Metres beyond the ring that memory has to show, for steering to count a direction as seen."""


@dataclass(frozen=True)
class FreeSpace:
    """All that is known from one measurement. It stays the same from cycle to cycle."""

    options: SensorOptions
    beams: Beams
    rays: Rays
    """The polygon's corners, in a full turn."""
    recalled: Recalled | None
    """None if no ray is unknown, or if the file calls the unknown free."""
    seam: Rays | None
    ring_radius: float
    """Of the circle around the robot in which unseen space is assumed to be free."""


class _Placed(NamedTuple):
    """Rays in the robot's present frame, as [placement, ray]."""

    origins: Points
    directions: Points

    def ends(self, ranges: Array) -> Array:
        """[placement, ray, x or y]"""
        points = self.origins + ranges * self.directions
        return points.view(np.float64).reshape(*points.shape, 2)


class _Polygon(NamedTuple):
    edges: Array
    """Those of every placement."""
    outline: Array
    """The closed chain of one placement. A body that clears all edges is on one side of all."""


class FreeSpaceBoundary:
    """In the robot's frame at the odometry's last sample.

    Where the beams' times are only known within a window, the polygon is placed at a few times in
    it, and the body has to be inside each. The frame's error covers the times between those.
    """

    is_relative = True

    def __init__(self, space: FreeSpace, odometry: OdometryBuffer, now: float) -> None:
        self.name = space.options.name
        self._space = space
        corners, self._seam_edges = self._place(odometry, now)
        rays, recalled = space.rays, space.recalled
        is_seen = rays.is_seen
        if recalled is None:
            ranges = np.where(is_seen, rays.ranges, space.beams.longest)
            self._polygons = [self._polygon(corners, ranges, is_seen)]
            return
        # The ring is around the robot itself, so the error of the placement must not eat into it.
        radius = space.ring_radius * (1 + self.frame.yaw_error) + self.frame.position_error
        ring = to_circle(corners.origins, corners.directions, radius)

        def polygon(free_to: Array, is_known: Flags) -> _Polygon:
            unknown = np.minimum(np.maximum(ring, free_to), recalled.hit_at)
            return self._polygon(corners, np.where(is_seen, rays.ranges, unknown), is_known)

        self._polygons = [polygon(recalled.free_to, is_seen | recalled.is_remembered)]
        if space.options.obstacle_speed and recalled.is_remembered.any():
            # Remembered space shrinks as obstacles approach, and the ring does not. Either will do.
            self._polygons.append(polygon(np.zeros(1), is_seen))

    def _place(self, odometry: OdometryBuffer, now: float) -> tuple[_Placed, Array]:
        """Sets the frame's error and the age. Returns the corners, and an edge through the shadow
        of each hit at the seam."""
        beams, rays, seam = self._space.beams, self._space.rays, self._space.seam
        times, directions = rays.times, rays.directions
        if seam:
            times = np.concatenate([times, seam.times])
            directions = np.concatenate([directions, seam.directions])
        timing = beams.timing
        began, window = float(times.min()) + timing.earliest, timing.latest - timing.earliest
        speed, turn_rate = top_rates(odometry, began, beams.span[1]) if window else (0.0, 0.0)
        count = math.ceil(window / 2 * (speed + turn_rate / 2) / _SMEAR)
        count = min(max(count, 1), _MOST_PLACEMENTS)
        offsets = timing.earliest + window * (np.arange(count) + 0.5) / count
        past = past_poses(odometry, times + offsets[:, None], since=began)
        # Each time in the window is within `apart` of a placement. In that time a point p moves by
        # at most apart * (speed + turn_rate * its distance from where the robot then was).
        apart, farthest = window / count / 2, float(np.abs(past.positions).max())
        self.frame = cl.Frame(
            position_error=past.error.position + apart * (speed + turn_rate * farthest),
            yaw_error=past.error.yaw + apart * turn_rate,
        )
        self._age = max(now - began, 0.0)
        turns = np.exp(1j * past.yaws)
        origins, directions = past.positions + turns * beams.origin, turns * directions
        own = len(rays.times)
        corners = _Placed(origins[:, :own], directions[:, :own])
        if not seam:
            return corners, np.empty((0, cl.EDGE))
        hits = _Placed(origins[:, own:], directions[:, own:])
        speed = self._space.options.obstacle_speed
        edges = chain(hits.ends(seam.ranges), abs(beams.step) * seam.ranges, speed)
        edges[..., [cl.BX, cl.BY]] = hits.ends(np.full_like(seam.ranges, beams.longest))
        return corners, edges.reshape(-1, cl.EDGE)

    def _polygon(self, corners: _Placed, ranges: Array, is_known: Flags) -> _Polygon:
        # A corner of an obstacle may stick out between two beams, by up to their spacing.
        thickness = abs(self._space.beams.step) * np.minimum(ranges, np.roll(ranges, -1, axis=-1))
        edges = chain(corners.ends(ranges), thickness)
        parts = [self._seam_edges]
        if speed := self._space.options.obstacle_speed:
            # Only what was seen moves; the ring would otherwise close in on the robot.
            moves = is_known & np.roll(is_known, -1)
            edges[:, moves, cl.SPEED] = speed
            last_known = _at_their_starts(edges[:, is_known & ~moves].reshape(-1, cl.EDGE))
            last_known[:, cl.SPEED] = speed
            parts.append(last_known)
        return _Polygon(np.vstack([edges.reshape(-1, cl.EDGE), *parts]), edges[len(edges) // 2])

    def clearances(self, bodies: Array, times: Array, far: float = FAR) -> Array:
        best = None
        for edges, outline in self._polygons:
            clearances = clear_of_edges(edges, bodies, times + self._age, far)
            clearances = cl.signed(clearances, bodies, are_encircled(outline, bodies) == 0)
            best = clearances if best is None else np.maximum(best, clearances)
        assert best is not None
        return best

    @property
    def hits(self) -> Points:
        """Where the beams end on obstacles, for pictures."""
        is_hit = self._space.beams.is_hit
        corners = self._polygons[0].outline[: len(is_hit)][is_hit]
        return corners[:, cl.AX] + 1j * corners[:, cl.AY]

    def sees(self, directions: Array) -> Flags:
        """Whether more is known than not, within 45 degrees of each angle from the heading."""
        rays, recalled = self._space.rays, self._space.recalled
        if recalled is None:
            return np.ones(len(directions), np.bool_)
        ranges = np.where(rays.is_seen, rays.ranges, recalled.free_to)
        points = self._space.beams.origin + ranges * rays.directions
        is_known = rays.is_seen | (np.abs(points) > self._space.ring_radius + _ROOMY)
        spans = np.abs(np.angle(np.roll(points, -1) * points.conj()))
        is_around = np.cos(directions[:, None] - np.angle(points)) > math.cos(math.pi / 4)
        return is_around @ np.where(is_known, spans, -spans) >= 0

    @property
    def failed_beams(self) -> str:
        """A sentence on why beams are unknown, or ""."""
        return self._space.beams.advice if self._space.recalled else ""

    def advice(self, bodies: Array) -> str:
        """For bodies that are not clear: a sentence if unseen space alone is to blame, or ""."""
        space, outline = self._space, self._polygons[0].outline
        if space.recalled is None:
            return ""
        is_seen = space.rays.is_seen | (space.recalled.hit_at < math.inf)
        seen = _at_their_starts(outline[is_seen])
        if not clear_of_edges(seen, bodies, np.full(len(bodies), self._age), FAR).min() >= 0:
            return ""
        text = f"That is space which the {space.options.title} does not see. {self.failed_beams}"
        return text.strip()


def _at_their_starts(edges: Array) -> Array:
    """Shrinks each edge to its first point, in place."""
    edges[:, [cl.BX, cl.BY]] = edges[:, [cl.AX, cl.AY]]
    return edges
