"""Bounds the range along a ray whose origin and direction are uncertain.

Each ray has a frame of its own, in which the nominal ray is the positive real axis. A point there
is u + iw. The true ray starts at a + ib and has the angle d, with |a| <= along, |b| <= across and
|d| <= swing. So it stays in a wedge, and can only meet the patches that touch the wedge:

    u >= -along    and    |w| <= across + (u + along) tan(swing)
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arithmetic import compiled
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arrays import Array
from reach_monitor.reach.seeing.surfaces import Points, Surfaces

kernel = compiled.kernel
"""No kernel elsewhere calls these or is called by them, so they stay out of the cache's hash."""

NEAREST, FARTHEST, OFFSET, SLOPE, ERROR = range(5)
"""The columns of the result. The point that is hit has NEAREST <= u <= FARTHEST, and
|u - (OFFSET + SLOPE w)| <= ERROR. What is unknown is infinite."""

_POINTS_PER_PATCH = 12


class Wedge(NamedTuple):
    """The points with u >= -along and |w| <= neck + spread * u."""

    along: float
    neck: float
    spread: float


class _Work(NamedTuple):
    """What one ray's wedge touches."""

    patches: NDArray[np.int64]
    """The patches, in the order in which they were found."""
    firsts: NDArray[np.int64]
    """For each of those, where its points begin. One more entry ends the last."""
    points: Points
    """Of each patch in turn, points whose hull is its part within the wedge."""
    nearest: Array
    farthest: Array
    """[patch]: the least and greatest u of that part. NaN if the wedge does not touch it."""


@kernel
def _narrowed(shares: tuple[float, float], first: float, last: float) -> tuple[float, float]:
    """Narrows a range of shares s to where (1 - s) first + s last >= 0."""
    if first < 0 and last < 0:
        return 1.0, 0.0
    if first < 0:
        return max(shares[0], first / (first - last)), shares[1]
    if last < 0:
        return shares[0], min(shares[1], first / (first - last))
    return shares


@kernel
def _shares_inside(p: complex, q: complex, wedge: Wedge) -> tuple[float, float]:
    """The part of the segment from p to q that is in the wedge. If it is empty, the ends cross."""
    room_p, room_q = wedge.neck + wedge.spread * p.real, wedge.neck + wedge.spread * q.real
    shares = _narrowed((0.0, 1.0), p.real + wedge.along, q.real + wedge.along)
    shares = _narrowed(shares, room_p - p.imag, room_q - q.imag)
    return _narrowed(shares, room_p + p.imag, room_q + q.imag)


@kernel
def _surrounds_origin(corners: Points, origin: complex) -> bool:
    """Whether a patch's hull has the point inside. If not, some corner has all others to one side,
    as seen from that point."""
    for first in corners:
        is_outermost = True
        for other in corners:
            is_outermost &= ((other - origin) * (first - origin).conjugate()).imag >= 0
        if is_outermost:
            return False
    return True


@kernel
def _clip(
    corners: Points, origin: complex, undo: complex, wedge: Wedge, points: Points, count: int
) -> int:
    """Appends points whose hull is the patch's part in the wedge, unless that includes the wedge's
    base. `undo` turns the ray onto the real axis. Returns the new count."""
    for i in range(4):
        for j in range(i):
            p, q = (corners[i] - origin) * undo, (corners[j] - origin) * undo
            first, last = _shares_inside(p, q, wedge)
            if first <= last:
                points[count], points[count + 1] = p + first * (q - p), p + last * (q - p)
                count += 2
    return count


@kernel
def _collect(world: Surfaces, origin: complex, undo: complex, wedge: Wedge, work: _Work) -> int:
    """Fills `work` with the patches that touch the wedge, and returns their number."""
    found = 0
    for k in range(len(world.radii)):
        center, radius = (world.centers[k] - origin) * undo, world.radii[k]
        far = center.real + radius
        if far < -wedge.along or abs(center.imag) - radius > wedge.neck + wedge.spread * far:
            continue
        first = work.firsts[found]
        last = _clip(world.corners[k], origin, undo, wedge, work.points, first)
        if last > first:
            nearest = 0.0 if _surrounds_origin(world.corners[k], origin) else math.inf
            farthest = -math.inf
            for point in work.points[first:last]:
                nearest, farthest = min(nearest, point.real), max(farthest, point.real)
            work.nearest[k], work.farthest[k] = nearest, farthest
            work.patches[found], work.firsts[found + 1] = k, last
            found += 1
    return found


@kernel
def _side(ends: Points, origin: complex, undo: complex, wedge: Wedge) -> int:
    """1 if the segment between two ends is left of every true ray's line, -1 if right, else 0."""
    total = 0
    for end in ends:
        point = (end - origin) * undo
        if abs(point.imag) > wedge.neck + wedge.spread * abs(point.real):
            total += 1 if point.imag > 0 else -1
    return total // 2 if abs(total) == 2 else 0


@kernel
def _reaches_behind(corners: Points, origin: complex, undo: complex, wedge: Wedge) -> bool:
    """Whether the patch may meet the ray's backward extension."""
    for i in range(4):
        for j in range(i):
            p, q = (origin - corners[i]) * undo, (origin - corners[j]) * undo
            first, last = _shares_inside(p, q, wedge)
            if first <= last:
                return True
    return False


@kernel
def _blocked_by(
    world: Surfaces, patch: int, origin: complex, undo: complex, wedge: Wedge, work: _Work
) -> float:
    """The greatest u at which the surface that enters this patch stops the ray, or infinity.

    An unbroken surface that runs from one side of the ray's line to the other crosses that line. If
    it stays clear of the part behind the origin, it crosses the ray.
    """
    entered = _side(world.corners[patch, :2], origin, undo, wedge)
    farthest = 0.0
    for _ in range(len(world.radii) if entered else 0):
        corners = world.corners[patch]
        is_ahead = work.nearest[patch] > wedge.along
        if not (world.is_solid[patch] and is_ahead) or _reaches_behind(
            corners, origin, undo, wedge
        ):
            break
        farthest = max(farthest, work.farthest[patch])
        patch = world.following[patch]
        left = _side(corners[2:], origin, undo, wedge)
        if left == 0:
            left = _side(world.corners[patch, :2], origin, undo, wedge)
        if left:
            return farthest if left != entered else math.inf
    return math.inf


@kernel
def _fit_line(points: Points, result: Array) -> None:
    """Writes a band u = OFFSET + SLOPE w +- ERROR around the points. Any slope is sound, so it
    takes the better of 0 and that of least squares."""
    mean = 0j
    for point in points:
        mean += point / len(points)
    products = squares = 0.0
    for point in points:
        products += (point - mean).real * (point - mean).imag
        squares += (point - mean).imag ** 2
    for slope in (0.0, min(max(products / (squares + 1e-30), -100.0), 100.0)):
        low, high = math.inf, -math.inf
        for point in points:
            low = min(low, point.real - slope * point.imag)
            high = max(high, point.real - slope * point.imag)
        if (high - low) / 2 < result[ERROR]:
            result[OFFSET], result[SLOPE], result[ERROR] = (low + high) / 2, slope, (high - low) / 2


@kernel
def _bound_ray(
    world: Surfaces, origin: complex, undo: complex, wedge: Wedge, work: _Work, result: Array
) -> None:
    found = _collect(world, origin, undo, wedge, work)
    blocked = math.inf
    for patch in work.patches[:found]:
        blocked = min(blocked, _blocked_by(world, patch, origin, undo, wedge, work))
    nearest = math.inf
    is_solid = True
    kept = 0
    for k in range(found):  # The ray ends by `blocked`, so the patches beyond play no part.
        patch = work.patches[k]
        if work.nearest[patch] <= blocked:
            nearest = min(nearest, work.nearest[patch])
            is_solid &= world.is_solid[patch] > 0
            for index in range(work.firsts[k], work.firsts[k + 1]):
                work.points[kept] = work.points[index]
                kept += 1
        work.nearest[patch] = math.nan
    result[NEAREST], result[FARTHEST] = nearest, blocked
    result[OFFSET], result[SLOPE], result[ERROR] = 0.0, 0.0, math.inf
    # A ray that leaves the known space may end anywhere. Any other ends in one of these patches.
    if is_solid and blocked < math.inf and nearest > wedge.along:
        _fit_line(work.points[:kept], result)


@kernel
def _bound_rays(
    world: Surfaces, origin: complex, directions: Points, wedges: Array, work: _Work, results: Array
) -> None:
    for k in range(len(directions)):
        wedge = Wedge(wedges[k, 0], wedges[k, 1], wedges[k, 2])
        _bound_ray(world, origin, directions[k].conjugate(), wedge, work, results[k])


class RayCaster:
    """Casts rays among some surfaces. It reuses its memory, so each thread needs its own."""

    def __init__(self, world: Surfaces) -> None:
        self._allocate(world)
        self.load(world)

    def _allocate(self, world: Surfaces) -> None:
        count = len(world.radii)
        self._world = pin(Surfaces._make(part.copy() for part in world))
        self._work = pin(
            _Work(
                patches=np.zeros(count, np.int64),
                firsts=np.zeros(count + 1, np.int64),
                points=np.empty(_POINTS_PER_PATCH * count, np.complex128),
                nearest=np.full(count, np.nan),
                farthest=np.full(count, np.nan),
            )
        )

    def load(self, world: Surfaces) -> None:
        """Takes other surfaces. That is quick if there are as many patches as before."""
        if len(world.radii) != len(self._world.radii):
            self._allocate(world)
        for name, part in world._asdict().items():
            getattr(self._world, name)[:] = part
        self.rounding = 1e-11 * (1 + float(np.abs(world.corners).max(initial=0.0)))
        """Metres that cover all rounding of a point. Callers add them to `along` and `across`."""

    def __call__(
        self, origin: complex, directions: Points, along: Array, across: Array, swing: float
    ) -> Array:
        """The columns NEAREST to ERROR, [ray, 5]. The arrays are [ray], and `swing` < pi / 2."""
        spread = math.tan(swing)
        wedges = np.empty((len(directions), 3))
        wedges[:, 0], wedges[:, 1], wedges[:, 2] = along, across + along * spread, spread
        results = np.empty((len(directions), 5))
        _bound_rays(self._world, origin, directions, wedges, self._work, results)
        return results
