"""The tf tree: where one frame is in another, at a given time. See docs/frames.md.

No library fits. tf2's Python buffer needs a ROS installation, which replay does without, and it
silently takes either parent of a frame that has two. The libraries on PyPI do the arithmetic, but
not tf's rules on time. Where tf2 answers from fresh data, `lookup` gives the same answer.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.errors import quote
from reach_monitor.safety.state.transform_history import MEMORY, TransformHistory
from reach_monitor.safety.state.transform_history import Transform as Transform
from reach_monitor.safety.verdict import CannotCertify, Reason

MOST_TILT = 0.035
"""Radians by which a frame's z axis may lean and still count as vertical: two degrees."""
MOST_FRAMES = 2000
_MOST_PARENTS = 4
_MOST_ROUTES = 256
_HANDOVER = 2.0
"""Seconds of silence after which a parent on /tf has given its child up to another."""


class PlanarPose(NamedTuple):
    """The pose of a level frame, seen from above."""

    x: float
    y: float
    yaw: float
    is_upside_down: bool = False


class _Link(NamedTuple):
    child: str
    parent: str


_Chain = tuple[_Link, ...]
"""The links from a frame up to one of its ancestors."""


@dataclass
class _Route:
    """The links between two frames, up to their nearest common ancestor."""

    from_target: list[TransformHistory]
    from_source: list[TransformHistory]
    fixed: Array | None = None
    """The result of `lookup`, once it is known, if every link is static."""
    fixed_planar: PlanarPose | None = None
    """The same for `planar`."""

    @property
    def links(self) -> list[TransformHistory]:
        return self.from_target + self.from_source


class Transforms:
    """Keeps what was published on /tf and /tf_static, and looks frames up in it.

    Every query raises `CannotCertify`, naming the frames, if tf has no clear answer.
    """

    def __init__(self, timeout: float) -> None:
        """A moving transform is stale `timeout` seconds after its newest stamp."""
        self._timeout = timeout
        self._parents: dict[str, dict[str, TransformHistory]] = {}
        """By child, and then by parent. A child with several is a fault."""
        self._routes: dict[tuple[str, str], _Route] = {}
        """By target and source. They hold until the tree or a static transform changes."""
        self._swept_at = -math.inf
        self.is_expected = False
        """Whether this robot has tf, so that a missing transform is a fault."""

    def observe(self, transforms: Iterable[Transform], is_static: bool, now: float) -> None:
        for transform in transforms:
            self.is_expected = True
            parent, child = transform.parent.lstrip("/"), transform.child.lstrip("/")
            links = self._parents.get(child)
            link = links.get(parent) if links and len(links) == 1 else None
            if link and not (is_static or link.is_static):  # The tree stays as it is.
                link.add(transform, now)
            elif parent and child and self._has_room_for(child, now):
                self._attach(transform, _Link(child, parent), is_static, now)

    def _attach(self, transform: Transform, link: _Link, is_static: bool, now: float) -> None:
        """Takes a transform that may change the tree."""
        child, parent = link
        links = self._parents.setdefault(child, {})
        for rival in [name for name in links if name != parent]:
            if _is_silent(links[rival], now - _HANDOVER):
                del links[rival]
                self._routes.clear()
        if parent not in links and len(links) == _MOST_PARENTS:
            return
        is_new = parent not in links or links[parent].is_static != is_static
        if is_new:
            links[parent] = TransformHistory(transform, is_static, now, self._timeout)
        if is_new or is_static:
            self._routes.clear()
        links[parent].add(transform, now)

    def _has_room_for(self, child: str, now: float) -> bool:
        """When the tree is full, this drops the frames that have fallen silent."""
        if child in self._parents:
            return True
        if len(self._parents) >= MOST_FRAMES and abs(now - self._swept_at) >= 1:
            self._swept_at = now
            self._drop_silent(since=now - MEMORY)
        return len(self._parents) < MOST_FRAMES

    def forget(self) -> None:
        """Drops the moving transforms. Static ones stay, since they are published only once."""
        self._drop_silent(since=math.inf)

    def _drop_silent(self, since: float) -> None:
        self._routes.clear()
        self._parents = {
            child: kept
            for child, links in self._parents.items()
            if (kept := {name: x for name, x in links.items() if not _is_silent(x, since)})
        }

    @property
    def is_empty(self) -> bool:
        return not self._parents

    def connects(self, target: str, source: str) -> bool:
        """Whether the two frames are in one tree."""
        if (target, source) in self._routes:
            return True
        return not self._ancestors(target).keys().isdisjoint(self._ancestors(source))

    def is_static(self, target: str, source: str) -> bool:
        """Whether all that lies between the two frames came from /tf_static."""
        return all(link.is_static for link in self._route(target, source).links)

    def is_rigid(self, target: str, source: str) -> bool:
        """Whether nothing between the two frames has ever been seen to move."""
        return not any(link.has_moved for link in self._route(target, source).links)

    def moves_with(self, frame: str, base: str, world: str) -> bool:
        """Whether `frame` is attached to the robot's frame `base`, rather than to `world`."""
        if not self.connects(frame, base):
            return False
        # Of all that leads from the world to the robot, odometry is the last link that is not
        # static. What lies beyond it is the robot's.
        route = self._route(world, base)
        upward = (*route.from_source, *route.from_target[::-1])
        odometry = next((link for link in upward if not link.is_static), None)
        return odometry in self._route(world, frame).links

    def is_on_robot(self, frame: str, base: str) -> bool:
        """Whether the frame hangs from `base`, or from a frame that /tf_static fixes `base` to.
        Unlike `moves_with`, this needs no transform from the world."""
        if not self.connects(frame, base):
            return False
        return all(link.is_static for link in self._route(base, frame).from_target)

    def lookup(self, target: str, source: str, stamp: float, newest: bool = False) -> Array:
        """The 4 x 4 matrix that takes points in the frame `source` to the frame `target`.

        With `newest`, each link has the value that was published last, which must not be stale at
        the stamp. That suits a localizer's correction, which is a belief and not a motion.
        """
        route = self._route(target, source)
        if route.fixed is not None:
            return route.fixed.copy()
        target_pose = _composed(route.from_target, stamp, newest)
        matrix = _composed(route.from_source, stamp, newest)
        if route.from_target:
            matrix = np.linalg.inv(target_pose) @ matrix
        if all(link.is_static for link in route.links):
            route.fixed = matrix.copy()
        return matrix

    def planar(self, target: str, source: str, stamp: float) -> PlanarPose:
        """The pose of `source` in `target`, which must not be tilted."""
        route = self._route(target, source)
        if route.fixed_planar:
            return route.fixed_planar
        pose = flattened(self.lookup(target, source, stamp), target, source)
        if route.fixed is not None:
            route.fixed_planar = pose
        return pose

    def _route(self, target: str, source: str) -> _Route:
        if (target, source) not in self._routes:
            if len(self._routes) >= _MOST_ROUTES:
                self._routes.clear()
            self._routes[target, source] = self._find_route(target, source)
        return self._routes[target, source]

    def _find_route(self, target: str, source: str) -> _Route:
        above_target, above_source = self._ancestors(target), self._ancestors(source)
        common = next((frame for frame in above_source if frame in above_target), None)
        if common is None:
            raise CannotCertify(
                Reason.WRONG_FRAME,
                f"No transform leads from {quote(source)} to {quote(target)}. "
                "Check /tf and /tf_static.",
            )
        return _Route(
            from_target=[self._only_link_of(link.child) for link in above_target[common]],
            from_source=[self._only_link_of(link.child) for link in above_source[common]],
        )

    def _only_link_of(self, child: str) -> TransformHistory:
        links = self._parents[child]
        if len(links) > 1:
            raise CannotCertify(
                Reason.INVALID_TRANSFORM,
                f"tf gives {quote(child)} the parents {' and '.join(map(quote, sorted(links)))}. "
                "A frame may have only one, so remove the other publisher.",
            )
        return next(iter(links.values()))

    def _ancestors(self, frame: str) -> dict[str, _Chain]:
        """The frame itself and all above it, the nearest first."""
        queue = [frame.lstrip("/")]
        chains: dict[str, _Chain] = {queue[0]: ()}
        for child in queue:
            for parent in self._parents.get(child, ()):
                chain = (*chains[child], _Link(child, parent))
                if parent not in chains:
                    chains[parent] = chain
                    queue.append(parent)
                elif parent in (below := [link.child for link in chain]):
                    loop = ", ".join(map(quote, below[below.index(parent) :]))
                    raise CannotCertify(
                        Reason.INVALID_TRANSFORM, f"tf has a loop through {loop}. Remove one link."
                    )
        return chains


def _composed(links: list[TransformHistory], stamp: float, newest: bool) -> Array:
    """The pose of the first link's child in the last link's parent."""
    poses = [link.newest(stamp) if newest else link.at(stamp) for link in links]
    return functools.reduce(lambda below, above: above @ below, poses or [np.eye(4)])


def flattened(matrix: Array, target: str, source: str) -> PlanarPose:
    """A result of `lookup`, seen from above. Raises `CannotCertify` if it is tilted."""
    (cos, _, _, x), (sin, _, _, y), (_, _, upright, _), _ = matrix.tolist()
    tilt = math.acos(min(abs(upright), 1.0))
    if tilt > MOST_TILT:
        raise CannotCertify(
            Reason.INVALID_TRANSFORM,
            f"The frame {quote(source)} is tilted by {math.degrees(tilt):.1f} degrees in "
            f"{quote(target)}. It must be level.",
        )
    return PlanarPose(x, y, math.atan2(sin, cos), is_upside_down=upright < 0)


def _is_silent(link: TransformHistory, since: float) -> bool:
    return not link.is_static and link.heard_at < since
