"""A sensor's measurement as a boundary: the polygon of space that it shows to be free.

It is placed relative to the robot by odometry's twist, so the global pose error plays no part.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import SensorOptions
from reach_monitor.safety.obstacles import bodies as bd
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles import placing
from reach_monitor.safety.obstacles.beams import Beams, Flags, Points
from reach_monitor.safety.obstacles.boundary import FAR
from reach_monitor.safety.obstacles.outline import Rays
from reach_monitor.safety.obstacles.recall import Recalled
from reach_monitor.safety.state.past_poses import Track

_MOST_PLACEMENTS = 5
_SMEAR = 0.015
"""Metres that the unknown timing should cost at most, beyond the robot's own motion."""
_ROOMY = 0.25
"""Metres beyond the ring that memory has to show, for steering to count a direction as seen."""


@dataclass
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
    span: tuple[float, float]
    """The first and last time at which a ray or a hit at the seam may have been measured."""

    @functools.cached_property
    def known_angles(self) -> tuple[Array, Array]:
        """The bearing of each corner from the robot, [cosine or sine, ray], and the angle from it
        to the next. That is negative unless the corner is seen, or is remembered far enough."""
        assert self.recalled
        is_seen = self.rays.is_seen
        ranges = np.where(is_seen, self.rays.ranges, self.recalled.free_to)
        points = self.beams.origin + ranges * self.rays.directions
        lengths = np.abs(points)
        is_known = is_seen | (lengths > self.ring_radius + _ROOMY)
        spans = np.abs(np.angle(np.concatenate((points[1:], points[:1])) * points.conj()))
        bearings = np.array([points.real, points.imag]) / np.maximum(lengths, 1e-300)
        return bearings, np.where(is_known, spans, -spans)


class FreeSpaceBoundary:
    """In the robot's frame at the odometry's last sample.

    Where the beams' times are only known within a window, the polygon is placed at a few times in
    it, and the body has to be inside each. The frame's error covers the times between those.
    """

    is_relative = True

    def __init__(self, space: FreeSpace, track: Track, now: float) -> None:
        """`track` is for `space.span`."""
        self.name = space.options.name
        self._space = space
        self._age = max(now - space.span[0], 0.0)
        corners, seam = self._place(track)
        recalled, count = space.recalled, len(space.rays.ranges)
        if recalled is None:
            self._polygons = [
                self._polygon(corners, seam, _free_to(space.beams.longest, count), 0.0)
            ]
            return
        # The ring is around the robot itself, so the error of the placement must not eat into it.
        ring = space.ring_radius * (1 + self.frame.yaw_error) + self.frame.position_error
        self._polygons = [self._polygon(corners, seam, recalled, ring)]
        if space.options.obstacle_speed and recalled.is_remembered.any():
            # Remembered space shrinks as obstacles approach, and the ring does not. Either will do.
            only_hits = _free_to(0.0, count)._replace(hit_at=recalled.hit_at)
            self._polygons.append(self._polygon(corners, seam, only_hits, ring))

    def _place(self, track: Track) -> tuple[Points, Points | None]:
        """Sets the frame's error. Returns the placed rays of the corners and of the seam."""
        space, timing = self._space, self._space.beams.timing
        window = timing.latest - timing.earliest
        count = math.ceil(window / 2 * (track.speed + track.turn_rate / 2) / _SMEAR)
        count = min(max(count, 1), _MOST_PLACEMENTS)
        how = (space.beams.origin, track.poses, timing.earliest, window)
        corners = np.empty((count, len(space.rays.times), placing.RAY), np.complex128)
        farthest = placing.place_rays(space.rays.directions, space.rays.times, *how, corners)
        seam = None
        if space.seam:
            seam = np.empty((count, len(space.seam.times), placing.RAY), np.complex128)
            at_seam = placing.place_rays(space.seam.directions, space.seam.times, *how, seam)
            farthest = max(farthest, at_seam)
        # Each time in the window is within `apart` of a placement. In that time a point p moves by
        # at most apart * (speed + turn_rate * its distance from where the robot then was).
        apart = window / count / 2
        self.frame = bd.Frame(
            position_error=track.error.position
            + apart * (track.speed + track.turn_rate * farthest),
            yaw_error=track.error.yaw + apart * track.turn_rate,
        )
        return corners, seam

    def _polygon(
        self, corners: Points, seam: Points | None, unseen: Recalled, ring: float
    ) -> cl.Edges:
        """The edges of every placement, and one through the shadow of each hit at the seam. The
        chain is one placement's: a body that clears all edges is on one side of all."""
        space = self._space
        spacing, speed = abs(space.beams.step), space.options.obstacle_speed
        placements, rays, _ = corners.shape
        shadows = 0 if seam is None else placements * seam.shape[1]
        # At most every other ray is the last of a moving run.
        edges = np.empty((shadows + placements * (rays + (rays // 2 if speed else 0)), cl.EDGE))
        if space.seam and seam is not None:
            placing.shadows(seam, space.seam.ranges, space.beams.longest, spacing, speed, edges)
        chains = edges[shadows:]
        count = placing.join_rays(
            corners, space.rays.ranges, tuple(unseen), ring, spacing, speed, chains
        )
        middle = placements // 2 * rays
        return cl.Edges(edges[: shadows + count], chains[middle : middle + rays], age=self._age)

    def clearances(self, bodies: Array, query: cl.Query) -> Array:
        if len(self._polygons) == 1:
            return self._polygons[0].clearances(bodies, query)
        # Each body takes the better of two polygons, so the least of one says nothing.
        query = query._replace(is_quick=False)
        first, second = (polygon.clearances(bodies, query) for polygon in self._polygons)
        return np.maximum(first, second)

    @property
    def hits(self) -> Points:
        """Where the beams end on obstacles, for pictures."""
        is_hit = self._space.beams.is_hit
        corners = self._polygons[0].chain[: len(is_hit)][is_hit]
        return corners[:, cl.AX] + 1j * corners[:, cl.AY]

    def sees(self, directions: Array) -> Flags:
        """Whether more is known than not, within 45 degrees of each angle from the heading."""
        if self._space.recalled is None:
            return np.ones(len(directions), np.bool_)
        bearings, spans = self._space.known_angles
        cosines = np.array([np.cos(directions), np.sin(directions)]).T @ bearings
        return (cosines > math.cos(math.pi / 4)) @ spans >= 0

    @property
    def failed_beams(self) -> str:
        """A sentence on why beams are unknown, or ""."""
        return self._space.beams.advice if self._space.recalled else ""

    def advice(self, bodies: Array) -> str:
        """For bodies that are not clear: a sentence if unseen space alone is to blame, or ""."""
        space, outline = self._space, self._polygons[0].chain
        if space.recalled is None:
            return ""
        is_seen = space.rays.is_seen | (space.recalled.hit_at < math.inf)
        seen = cl.Edges(_at_their_starts(outline[is_seen]), age=self._age)
        if not seen.clearances(bodies, cl.Query(np.zeros(len(bodies)), FAR)).min() >= 0:
            return ""
        text = f"That is space which the {space.options.title} does not see. {self.failed_beams}"
        return text.strip()


@functools.lru_cache(maxsize=64)
def _free_to(distance: float, rays: int) -> Recalled:
    """Unknown rays that all end at this range, of which nothing is remembered."""
    return Recalled(np.full(rays, distance), np.zeros(rays, np.bool_), np.full(rays, math.inf))


def _at_their_starts(edges: Array) -> Array:
    """Shrinks each edge to its first point, in place."""
    edges[:, [cl.BX, cl.BY]] = edges[:, [cl.AX, cl.AY]]
    return edges
