"""Lower bounds on the distance from the swept footprint to a boundary made of segments.

For any unit vector n, two convex sets are at least min(n . obstacle) - max(n . body) apart. Trying
more directions only tightens that. Rounding is covered by `_ALLOWANCE` times the coordinates.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.reach import probes
from reach_monitor.reach.probes import OUTLINE_SIDES, SIDE_COS, SIDE_SIN

X, Y, COS, SIN, PAD, OUTER, SUPPORTS = range(7)
CORNERS_X = SUPPORTS + OUTLINE_SIDES
CORNERS_Y = SUPPORTS + 2 * OUTLINE_SIDES
BODY = SUPPORTS + 3 * OUTLINE_SIDES
"""A body is a convex polygon around (X, Y), grown by PAD. In the axes that COS and SIN give, it
has an outline's supports, lies in the hull of its corners, and is within OUTER of the centre."""

AX, AY, BX, BY, THICKNESS, SPEED, EDGE = range(7)
"""An edge is the segment from A to B, grown by THICKNESS + SPEED * time."""

_ALLOWANCE = 1e-11
_COSINES = np.cos(2 * np.pi * np.arange(OUTLINE_SIDES + 1) / OUTLINE_SIDES)
_SINES = np.sin(2 * np.pi * np.arange(OUTLINE_SIDES + 1) / OUTLINE_SIDES)


class Frame(NamedTuple):
    """Where a boundary's axes lie in the outlines' frame, and how far off that may be."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    position_error: float = 0.0
    yaw_error: float = 0.0


@kernel
def _footprint_support(corners: Array, side: int, cos: float, sin: float) -> float:
    """How far the footprint reaches along a side's direction, if it may turn either way by
    the angle (cos, sin)."""
    support = 0.0
    for k in range(len(corners)):
        along = corners[k, 0] * _COSINES[side] + corners[k, 1] * _SINES[side]
        across = abs(corners[k, 1] * _COSINES[side] - corners[k, 0] * _SINES[side])
        length = math.sqrt(along * along + across * across)
        support = max(support, length if along >= length * cos else along * cos + across * sin)
    return support


@kernel
def sweep(outlines: Array, corners: Array, radius: float, frame: Frame, bodies: Array) -> None:
    """Writes the bodies, [step, BODY], that hold the robot in each outline, [step, OUTLINE].

    A body is the outline plus the footprint's convex hull, at every yaw in the outline. The
    footprint is its `corners`, [corner, x or y], grown by `radius`.
    """
    for step in range(len(outlines)):
        outline, body = outlines[step], bodies[step]
        east, north = outline[probes.X] - frame.x, outline[probes.Y] - frame.y
        cos, sin = math.cos(frame.yaw), math.sin(frame.yaw)
        body[X], body[Y] = cos * east + sin * north, cos * north - sin * east
        heading = outline[probes.HEADING] - frame.yaw
        turn = min(outline[probes.HEADING_RADIUS], math.pi)
        body[COS], body[SIN] = math.cos(heading), math.sin(heading)
        cos, sin = math.cos(turn), math.sin(turn)
        for k in range(OUTLINE_SIDES):
            position = max(outline[probes.SUPPORTS + k], 0.0)  # So that the centre is inside.
            body[SUPPORTS + k] = position + _footprint_support(corners, k, cos, sin)
        outer = 0.0
        for k in range(OUTLINE_SIDES):  # Where the lines of the sides k and k + 1 meet.
            along = body[SUPPORTS + k]
            across = (body[SUPPORTS + (k + 1) % OUTLINE_SIDES] - along * SIDE_COS) / SIDE_SIN
            body[CORNERS_X + k] = along * _COSINES[k] - across * _SINES[k]
            body[CORNERS_Y + k] = along * _SINES[k] + across * _COSINES[k]
            outer = max(outer, along * along + across * across)
        body[OUTER] = math.sqrt(outer)
        farthest = math.hypot(east, north) + body[OUTER] + radius
        size = (farthest + abs(frame.x) + abs(frame.y) + 1) * (1 + abs(heading))
        body[PAD] = radius + frame.position_error + frame.yaw_error * farthest + _ALLOWANCE * size


@kernel
def _nearest(edge: Array, x: float, y: float) -> tuple[float, float]:
    """The vector from (x, y) to the segment's nearest point."""
    ax, ay, dx, dy = edge[AX] - x, edge[AY] - y, edge[BX] - edge[AX], edge[BY] - edge[AY]
    share = min(max(-(ax * dx + ay * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
    return ax + share * dx, ay + share * dy


@kernel
def _local(body: Array, x: float, y: float) -> tuple[float, float]:
    return body[COS] * x + body[SIN] * y, body[COS] * y - body[SIN] * x


@kernel
def _separation(body: Array, edge: Array) -> float:
    """A lower bound on the distance between a body and an edge, before either grows. It tries the
    direction to the edge's nearest point, and that of each side."""
    ax, ay = _local(body, edge[AX] - body[X], edge[AY] - body[Y])
    bx, by = _local(body, edge[BX] - body[X], edge[BY] - body[Y])
    east, north = _nearest(edge, body[X], body[Y])
    x, y = _local(body, east, north)
    length, best, support = math.sqrt(x * x + y * y), -math.inf, -math.inf
    for k in range(OUTLINE_SIDES):
        cos, sin = _COSINES[k], _SINES[k]
        best = max(best, min(cos * ax + sin * ay, cos * bx + sin * by) - body[SUPPORTS + k])
        support = max(support, x * body[CORNERS_X + k] + y * body[CORNERS_Y + k])
    if length > 1e-100:
        best = max(best, (min(x * ax + y * ay, x * bx + y * by) - support) / length)
    return best


@kernel
def _growth(edge: Array, time: float) -> float:
    """The metres by which an edge has grown after so many seconds, rounding included."""
    size = abs(edge[AX]) + abs(edge[AY]) + abs(edge[BX]) + abs(edge[BY])
    return edge[THICKNESS] + edge[SPEED] * time + _ALLOWANCE * size


@kernel
def keep_near(edges: Array, bodies: Array, distance: float, time: float, kept: Array) -> int:
    """Copies the edges that may come within `distance` of a body by `time`, and counts them."""
    x, y, reach, count = bodies[len(bodies) // 2, X], bodies[len(bodies) // 2, Y], 0.0, 0
    for body in bodies:
        reach = max(reach, math.hypot(body[X] - x, body[Y] - y) + body[OUTER] + body[PAD])
    for edge in edges:
        east, north = _nearest(edge, x, y)
        if not math.sqrt(east * east + north * north) > reach + distance + _growth(edge, time):
            for column in range(EDGE):
                kept[count, column] = edge[column]
            count += 1
    return count


@kernel
def clear_of(edges: Array, bodies: Array, times: Array, cap: float, clearances: Array) -> None:
    """Each body's distance from all edges, up to `cap`. It starts at the last body's nearest edge,
    after which the body's circumscribed circle rules out most others."""
    first = 0
    for step in range(len(bodies)):
        body, best, start = bodies[step], cap, first
        for k in range(start, start + len(edges)):
            index = k if k < len(edges) else k - len(edges)
            edge = edges[index]
            east, north = _nearest(edge, body[X], body[Y])
            growth = _growth(edge, times[step]) + body[PAD]
            if not east * east + north * north > (max(best, 0.0) + body[OUTER] + growth) ** 2:
                clearance = _separation(body, edge) - growth
                if clearance < best:
                    best, first = clearance, index
        clearances[step] = best if abs(body[X]) + abs(body[Y]) + body[PAD] < 1e50 else -math.inf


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
def mark_encircled(edges: Array, bodies: Array, marks: Array) -> None:
    for step in range(len(bodies)):
        marks[step] = encircles(edges, bodies[step, X], bodies[step, Y])


def signed(clearances: Array, bodies: Array, is_on_the_wrong_side: Array) -> Array:
    """Turns the clearance of each body on a boundary's wrong side into minus a depth. A body that
    is clear of a boundary lies on the same side of it as its centre."""
    if not is_on_the_wrong_side.any():
        return clearances
    depths = np.maximum(clearances + 2 * (bodies[:, OUTER] + bodies[:, PAD]), -clearances)
    return np.where(is_on_the_wrong_side, -np.fmax(depths, _ALLOWANCE), clearances)
