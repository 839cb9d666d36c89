"""Bounds what a scanner reads from a set of poses, and keeps how that depends on the pose.

Lengths are metres and angles radians. Points in the plane are x + iy.
"""

from __future__ import annotations

import cmath
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.reach.seeing import rays
from reach_monitor.reach.seeing.fan import Fan
from reach_monitor.reach.seeing.rays import RayCaster

_WIDEST_SWING = 1.0
"""Radians of doubt about the heading, beyond which nothing is said about any ray."""
_ROUNDING = 1e-11
"""A share of the sizes involved, which is far above the rounding of the few operations here."""


class Blur(NamedTuple):
    """A scanner may be this far from where it is taken to be, by another amount for each ray."""

    position: float = 0.0
    angle: float = 0.0


class Poses(NamedTuple):
    """The poses center + generators @ e, for symbols e in [-1, 1]. The six rows are the robot's x,
    y and yaw, and then those of the frame in which the surfaces are given."""

    center: Array
    generators: Array


@dataclass(frozen=True)
class RangeForms:
    """Each range is within value + gradient . (pose - Poses.center) +- error, and in `bounds`.

    The arrays have a row per ray or per entry. `gradients` has six columns, and `bounds` two.
    """

    values: Array
    gradients: Array
    errors: Array
    bounds: Array


def within(bounds: Array) -> RangeForms:
    """The forms of ranges of which only bounds, [row, 2], are known."""
    values = bounds.mean(axis=1)
    errors = bounds[:, 1] - values + _ROUNDING * values * (bounds[:, 0] < bounds[:, 1])
    return RangeForms(values, np.zeros((len(bounds), 6)), errors, bounds)


class _Scanner(NamedTuple):
    """The scanner's x, y and yaw among the surfaces: origin and yaw, plus jacobian @ (pose -
    center), give or take the blur."""

    origin: complex
    yaw: float
    jacobian: Array
    blur: Blur


def _place_scanner(poses: Poses, mount: complex, blur: Blur) -> _Scanner:
    """Linearises (position - frame's position) exp(-i frame's yaw) + mount exp(i yaw).

    Both remainders follow from |exp(ie) - 1 - ie| <= e^2 / 2. The first term also has the product
    of the frame's yaw error and the position's.
    """
    x, y, yaw, frame_x, frame_y, frame_yaw = poses.center.tolist()
    undo = cmath.exp(-1j * frame_yaw)
    position = complex(x - frame_x, y - frame_y) * undo
    arm = mount * cmath.exp(1j * (yaw - frame_yaw))
    by_pose = np.array([undo, 1j * undo, 1j * arm, -undo, -1j * undo, -1j * (position + arm)])
    jacobian = np.array([by_pose.real, by_pose.imag, [0, 0, 1, 0, 0, -1]])
    east, north, swing = np.abs(poses.generators[:3] - poses.generators[3:]).sum(axis=1).tolist()
    frame_swing = float(np.abs(poses.generators[5]).sum())
    spread = abs(complex(east, north))
    remainder = frame_swing * spread + frame_swing**2 / 2 * (abs(position) + spread)
    remainder += abs(mount) * swing**2 / 2
    rounding = _ROUNDING * (1 + float(np.abs(poses.center).max()) + spread + swing)
    blur = Blur(blur.position + remainder + rounding, blur.angle + rounding)
    return _Scanner(position + arm, yaw - frame_yaw, jacobian, blur)


def true_ranges(
    caster: RayCaster, angles: Array, poses: Poses, mount: complex, blur: Blur
) -> RangeForms:
    """The distance along each ray to the first surface. `angles`, [ray], are from the heading.

    An upper bound or an error may be infinite. With the names of `rays`, the point that is hit has
    u = a + r cos d and w = b + r sin d. So a band u = c + m w +- e gives, for any r0,

        r = c - a + m b + m r0 d  +-  e  +  m (r sin d - r0 d)  +  r (1 - cos d).
    """
    scanner = _place_scanner(poses, mount, blur)
    moves = scanner.jacobian @ poses.generators
    swing = float(np.abs(moves[2]).sum()) + scanner.blur.angle
    slack = scanner.blur.position + caster.rounding
    if not (swing < _WIDEST_SWING and slack < np.inf):
        count = len(angles)
        bounds = np.tile([0.0, np.inf], (count, 1))
        return RangeForms(np.zeros(count), np.zeros((count, 6)), bounds[:, 1].copy(), bounds)
    directions = np.exp(1j * (scanner.yaw + angles))
    shifts = np.outer(directions.conj(), moves[0] + 1j * moves[1])
    along = np.abs(shifts.real).sum(axis=1) + slack
    across = np.abs(shifts.imag).sum(axis=1) + slack
    found = caster(scanner.origin, directions, along, across, swing)
    lower = np.maximum(found[:, rays.NEAREST] - along, 0.0)
    upper = (found[:, rays.FARTHEST] + along) / np.cos(swing)

    slopes = found[:, rays.SLOPE]
    has_band = np.isfinite(found[:, rays.ERROR])
    least, most = np.where(has_band, lower, 0.0), np.where(has_band, upper, 0.0)
    middle = (least + most) / 2
    # |r sin d - r0 d| <= |r - r0| swing + r swing^3 / 6, and 0 <= r (1 - cos d) <= r swing^2 / 2.
    sideways = (most - middle) * swing + most * swing**3 / 6 + middle * scanner.blur.angle + slack
    sag = most * swing**2 / 4
    errors = found[:, rays.ERROR] + np.abs(slopes) * sideways + sag + slack
    by_position = directions * (1j * slopes - 1)
    gradients = np.column_stack([by_position.real, by_position.imag, slopes * middle])
    return RangeForms(
        values=found[:, rays.OFFSET] + sag,
        gradients=gradients @ scanner.jacobian,
        errors=errors,
        bounds=np.column_stack([lower, upper]),
    )


def entry_forms(fan: Fan, ranges: RangeForms, poses: Poses) -> RangeForms:
    """The forms of the entries of `policy.beams`, from those of their rays' readings.

    A reading is cut at `longest`, so a ray keeps its form only if it stays below that. The rays of
    a sector share one gradient g: if each is g . pose plus a rest in [low, high], then by
    `Fan.reduced` the entry is g . pose plus a rest between the entries of the lows and the highs.
    """
    bounds = np.minimum(ranges.bounds, fan.longest[:, None])
    is_linear = (ranges.bounds[:, 1] <= fan.longest) & np.isfinite(ranges.errors)
    gradients = ranges.gradients * is_linear[:, None]
    counts = np.bincount(fan.entries, is_linear)
    firsts = np.flatnonzero(np.diff(fan.entries, prepend=-1))
    shared = np.add.reduceat(gradients, firsts) / np.maximum(counts, 1)[:, None]
    apart = np.abs((gradients - shared[fan.entries]) @ poses.generators).sum(axis=1)
    lows = np.where(is_linear, ranges.values - ranges.errors, bounds[:, 0]) - apart
    highs = np.where(is_linear, ranges.values + ranges.errors, bounds[:, 1]) + apart
    low, high, lower, upper = fan.reduced(np.array([lows, highs, *bounds.T]))
    rounding = _ROUNDING * (1 + upper)
    loose = within(np.column_stack([np.maximum(lower - rounding, 0.0), upper + rounding]))
    errors = (high - low) / 2 + rounding
    is_tighter = errors < loose.errors
    return RangeForms(
        values=np.where(is_tighter, (low + high) / 2, loose.values),
        gradients=shared * is_tighter[:, None],
        errors=np.where(is_tighter, errors, loose.errors),
        bounds=loose.bounds,
    )
