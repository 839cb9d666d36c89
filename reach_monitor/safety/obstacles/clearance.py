"""Lower bounds on the distance from bodies to a boundary made of segments.

For any unit vector n, two convex sets are at least min(n . obstacle) - max(n . body) apart. Trying
more directions only tightens that. Rounding is covered by `ALLOWANCE` times the coordinates.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel, pasted_kernel
from reach_monitor.arrays import Array
from reach_monitor.reach.probes import OUTLINE_SIDES
from reach_monitor.safety.obstacles import bodies as bd
from reach_monitor.safety.obstacles.bodies import ALLOWANCE, COSINES, SINES

AX, AY, BX, BY, THICKNESS, SPEED, EDGE = range(7)
"""An edge is the segment from A to B, grown by THICKNESS + SPEED * time."""

_BUNDLE = 16
"""So many edges in a row are wrapped in one thick edge, and are passed over if that is far."""
_STRIDE = 7
"""Bodies are taken so many apart, so that the least clearance is nearly known after a few."""


class Query(NamedTuple):
    """What a boundary is asked for, besides the bodies."""

    times: Array
    """Per body, the seconds from now for which obstacles may have moved."""
    far: float
    """Metres. A clearance above this may be given as this."""
    is_quick: bool = False
    """If so, only the last clearance and the least need be tight, and only if all are 0 or more.
    Otherwise one is negative, and they may say nothing more."""
    until: float = math.inf
    """A later one of the `times` counts as this."""


_NO_CHAIN = np.empty((0, EDGE))


class Edges:
    """Edges, [edge, EDGE], with the work space to measure from them. They have already grown at
    their speed for `age` seconds.

    With a closed `chain` of edges, bodies also have to be inside that, or with `keeps_in` off,
    outside it. With `is_exact`, a query's `far` does not apply.
    """

    def __init__(
        self,
        edges: Array,
        chain: Array = _NO_CHAIN,
        keeps_in: bool = True,
        age: float = 0.0,
        is_exact: bool = False,
    ) -> None:
        self.chain = chain
        self._edges = edges
        self._keeps_in = keeps_in
        self._age = age
        self._least_far = math.inf if is_exact else -math.inf
        bundles = len(edges) // _BUNDLE + 1
        self._room = np.empty((len(edges) + bundles, EDGE))
        self._sides = np.empty(bundles, np.int64)

    def clearances(self, bodies: Array, query: Query) -> Array:
        """A lower bound on each body's distance from the nearest edge: [body], in metres. NaN gives
        minus infinity."""
        times, far, is_quick, until = query
        clearances = np.empty(len(bodies))
        _measure(
            self._edges,
            self.chain,
            self._keeps_in,
            bodies,
            times,
            until,
            self._age,
            max(far, self._least_far),
            is_quick,
            self._room,
            self._sides,
            clearances,
        )
        return clearances


@inline_kernel
def set_edge(edge: Array, start: complex, end: complex, thickness: float, speed: float) -> None:
    edge[AX], edge[AY], edge[BX], edge[BY] = start.real, start.imag, end.real, end.imag
    edge[THICKNESS], edge[SPEED] = thickness, speed


@inline_kernel
def _nearest(ax: float, ay: float, bx: float, by: float) -> tuple[float, float]:
    """The point of the segment from a to b that is nearest to the origin."""
    dx, dy = bx - ax, by - ay
    share = min(max(-(ax * dx + ay * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
    return ax + share * dx, ay + share * dy


@inline_kernel
def _squared_distance(edge: Array, x: float, y: float) -> float:
    east, north = _nearest(edge[AX] - x, edge[AY] - y, edge[BX] - x, edge[BY] - y)
    return east * east + north * north


@inline_kernel
def _growth(edge: Array, body: Array, time: float) -> float:
    """The metres by which an edge and a body have grown together."""
    return float(edge[THICKNESS] + edge[SPEED] * time + body[bd.PAD])


@kernel
def _by_sides(body: Array, edge: Array) -> tuple[float, int]:
    """The best bound on the distance between a body and an edge, before either grows, in the
    direction of one of the body's sides; and that side."""
    ax, ay = bd.local(body, edge[AX], edge[AY])
    bx, by = bd.local(body, edge[BX], edge[BY])
    best, side = -math.inf, 0
    for k in range(OUTLINE_SIDES):
        cos, sin = COSINES[k], SINES[k]
        gap = min(cos * ax + sin * ay, cos * bx + sin * by) - body[bd.SUPPORTS + k]
        if gap > best:
            best, side = gap, k
    return best, side


@inline_kernel
def _facing(body: Array, side: int) -> tuple[float, float, float]:
    """The direction n of one of the body's sides, in the frame's axes, and max(n . body)."""
    east = body[bd.COS] * COSINES[side] - body[bd.SIN] * SINES[side]
    north = body[bd.SIN] * COSINES[side] + body[bd.COS] * SINES[side]
    return east, north, east * body[bd.X] + north * body[bd.Y] + body[bd.SUPPORTS + side]


@inline_kernel
def _by_side(facing: tuple[float, float, float], edge: Array) -> float:
    """As `_by_sides`, for the one side of `facing`."""
    east, north, support = facing
    nearest = min(east * edge[AX] + north * edge[AY], east * edge[BX] + north * edge[BY])
    return float(nearest - support)


@kernel
def _by_nearest(body: Array, edge: Array) -> float:
    """As `_by_sides`, in the direction from the body's centre to the edge's nearest point."""
    ax, ay = bd.local(body, edge[AX], edge[AY])
    bx, by = bd.local(body, edge[BX], edge[BY])
    x, y = _nearest(ax, ay, bx, by)
    length, support = math.sqrt(x * x + y * y), -math.inf
    for k in range(OUTLINE_SIDES):
        support = max(support, x * body[bd.CORNERS_X + k] + y * body[bd.CORNERS_Y + k])
    if not length > 1e-100:
        return -math.inf
    return (min(x * ax + y * ay, x * bx + y * by) - support) / length


@inline_kernel
def _is_beyond(edge: Array, body: Array, time: float, distance: float) -> bool:
    """Whether the edge is farther than `distance` even from the body's circumscribed circle."""
    reach = max(distance, 0.0) + body[bd.OUTER] + _growth(edge, body, time)
    return bool(_squared_distance(edge, body[bd.X], body[bd.Y]) > reach * reach)


@kernel
def _keep_near(edges: Array, bodies: Array, time: float, distance: float, kept: Array) -> int:
    """Copies the edges that may come within `distance` of a body by `time`, thickened to cover
    rounding. Returns their number, or -1 if an edge is not finite."""
    left = bottom = math.inf
    right = top = -math.inf
    reach = 0.0
    for body in bodies:
        left, right = min(left, body[bd.X]), max(right, body[bd.X])
        bottom, top = min(bottom, body[bd.Y]), max(top, body[bd.Y])
        reach = max(reach, body[bd.OUTER] + body[bd.PAD])
    count = 0
    for edge in edges:
        ax, ay, bx, by = edge[AX], edge[AY], edge[BX], edge[BY]
        thickness = edge[THICKNESS] + ALLOWANCE * (abs(ax) + abs(ay) + abs(bx) + abs(by))
        growth = thickness + edge[SPEED] * time
        if not growth < 1e50:
            return -1
        # An edge is no nearer to a centre than its box is to the box around all centres.
        east = max(min(ax, bx) - right, left - max(ax, bx), 0.0)
        north = max(min(ay, by) - top, bottom - max(ay, by), 0.0)
        if east * east + north * north <= (reach + distance + growth) ** 2:
            set_edge(kept[count], complex(ax, ay), complex(bx, by), thickness, edge[SPEED])
            count += 1
    return count


@kernel
def _wrap(edges: Array, bundle: Array) -> None:
    """Writes one edge that contains all of these at all times. It is convex, so it contains a
    segment if it contains both ends."""
    start, end = complex(edges[0, AX], edges[0, AY]), complex(edges[-1, BX], edges[-1, BY])
    set_edge(bundle, start, end, 0.0, 0.0)
    aside = thickness = speed = 0.0
    for edge in edges:
        aside = max(aside, _squared_distance(bundle, edge[AX], edge[AY]))
        aside = max(aside, _squared_distance(bundle, edge[BX], edge[BY]))
        thickness, speed = max(thickness, edge[THICKNESS]), max(speed, edge[SPEED])
    bundle[THICKNESS], bundle[SPEED] = math.sqrt(aside) + thickness, speed


@kernel
def _clear_of_few(edges: Array, body: Array, time: float, side: int, best: float) -> float:
    """The lesser of `best` and the body's clearance from these edges. Each takes the greatest of
    its bounds, so one that reaches `best` settles it. The side that faces them is tried first."""
    facing = _facing(body, side)
    for edge in edges:
        growth = _growth(edge, body, time)
        if _by_side(facing, edge) - growth < best and not _is_beyond(edge, body, time, best):
            clearance = _by_nearest(body, edge) - growth
            if clearance < best:
                best = min(best, max(clearance, _by_sides(body, edge)[0] - growth))
    return best


@kernel
def _clear_of_bundles(
    edges: Array, bundles: Array, sides: Integers, first: int, body: Array, time: float, best: float
) -> tuple[float, int]:
    """As `_clear_of_few`, with the nearest bundle. It starts at the bundle `first`, and keeps in
    `sides` the side that last faced each. A bound on a bundle is one on each of its edges."""
    nearest = first
    for turn in range(first, first + len(bundles)):
        k = turn if turn < len(bundles) else turn - len(bundles)
        bundle = bundles[k]
        growth = _growth(bundle, body, time)
        if _by_side(_facing(body, sides[k]), bundle) - growth >= best:
            continue
        if _is_beyond(bundle, body, time, best):
            continue
        gap, sides[k] = _by_sides(body, bundle)
        if gap - growth < best:
            own = edges[k * _BUNDLE : (k + 1) * _BUNDLE]
            clearance = _clear_of_few(own, body, time, sides[k], best)
            if clearance < best:
                best, nearest = clearance, k
    return best, nearest


@pasted_kernel
def _clear_of(
    edges: Array,
    bodies: Array,
    times: Array,
    until: float,
    age: float,
    far: float,
    is_quick: bool,
    room: Array,
    sides: Integers,
    clearances: Array,
) -> None:
    """It begins with the last body. Each starts at the nearest bundle of the one before."""
    clearances[:] = -math.inf
    sides[:] = 0
    latest = 0.0
    for time in times:
        latest = max(latest, min(time, until) + age)
    count = _keep_near(edges, bodies, latest, max(far, 0.0), room)
    if count < 0:
        return
    near, bundles = room[:count], room[len(edges) :][: (count + _BUNDLE - 1) // _BUNDLE]
    for k in range(len(bundles)):
        _wrap(near[k * _BUNDLE : (k + 1) * _BUNDLE], bundles[k])
    nearest, stride = 0, _STRIDE if is_quick else 1
    for skipped in range(stride):
        for step in range(len(bodies) - 1 - skipped, -1, -stride):
            body, time = bodies[step], min(times[step], until) + age
            if bd.is_known(body) and time < math.inf:
                clearances[step], nearest = _clear_of_bundles(
                    near, bundles, sides, nearest, body, time, far
                )
            if is_quick:
                far = clearances[step]
                if far < 0:
                    return


@kernel
def encircles(edges: Array, x: float, y: float) -> bool:
    """Whether a closed chain of edges winds around the point."""
    winding = 0
    for edge in edges:
        if (edge[AY] <= y) != (edge[BY] <= y):
            turn = (edge[AX] - x) * (edge[BY] - y) - (edge[BX] - x) * (edge[AY] - y)
            is_rising = edge[AY] <= y
            winding += (1 if is_rising else -1) if (turn > 0) == is_rising else 0
    return winding != 0


@kernel
def on_wrong_side(body: Array, clearance: float) -> float:
    """Minus a depth, for a body that has this clearance from a boundary and lies beyond it. Taking
    it twice changes nothing."""
    if not bd.is_known(body):
        return -math.inf
    return float(-max(clearance + 2 * (body[bd.OUTER] + body[bd.PAD]), -clearance, ALLOWANCE))


@kernel
def keep_to_side(chain: Array, keeps_in: bool, bodies: Array, clearances: Array) -> None:
    """Turns the clearance of each body on the wrong side of a closed chain of edges into minus a
    depth. A body that is clear of the chain lies on the same side of it as its centre.

    A body holds the disc of the radius min(supports) + PAD, so no edge comes within that plus the
    clearance of its centre. Two centres whose empty discs overlap are on the same side.
    """
    x = y = 0.0
    empty, is_inside = -math.inf, False
    for step, body in enumerate(bodies):
        if clearances[step] == -math.inf:
            continue
        inner = math.inf
        for k in range(OUTLINE_SIDES):
            inner = min(inner, body[bd.SUPPORTS + k])
        radius = clearances[step] + inner + body[bd.PAD]
        apart = math.sqrt((body[bd.X] - x) ** 2 + (body[bd.Y] - y) ** 2)
        if not (empty > 0 and radius > 0 and apart < 0.99 * (empty + radius)):
            is_inside = encircles(chain, body[bd.X], body[bd.Y])
        x, y, empty = body[bd.X], body[bd.Y], radius
        if is_inside != keeps_in:
            clearances[step] = on_wrong_side(body, clearances[step])


@kernel
def _measure(
    edges: Array,
    chain: Array,
    keeps_in: bool,
    bodies: Array,
    times: Array,
    until: float,
    age: float,
    far: float,
    is_quick: bool,
    room: Array,
    sides: Integers,
    clearances: Array,
) -> None:
    """All of `Edges.clearances` in one call. Python passes tuples to a kernel only slowly."""
    _clear_of(edges, bodies, times, until, age, far, is_quick, room, sides, clearances)
    if len(chain):
        keep_to_side(chain, keeps_in, bodies, clearances)
