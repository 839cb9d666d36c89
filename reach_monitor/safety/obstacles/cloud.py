"""Cuts a point cloud to a band of heights, and turns it into a full turn of beams."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.compiled import Integers
from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import SensorOptions, Shape
from reach_monitor.safety.obstacles import binning
from reach_monitor.safety.obstacles.beams import FARTHEST, Beams, Timing
from reach_monitor.safety.obstacles.cloud_layout import layout_of, readable
from reach_monitor.safety.obstacles.measurements import Cloud
from reach_monitor.safety.obstacles.scan import bridged

_BEAMS = 360
_STEP = math.tau / _BEAMS
_LIDAR_FIELDS = {"ring", "t", "time", "timestamp", "time_stamp", "offset_time"}
"""Fields that only a sweeping lidar's driver adds."""
_USUAL_SWEEP = 0.1


class CloudMount(NamedTuple):
    """Where a cloud lies in the robot's frame."""

    matrix: tuple[tuple[float, ...], ...]
    """The rows of the 4 x 4 matrix that takes its points there."""
    sensor: tuple[float, float, float] | None
    """Where they were seen from. None if the cloud's frame does not tell."""


def _cells_within(angle: float) -> Integers:
    """For each beam, the cells that come within `angle` of it: [beam, first or last]."""
    edges, bearings = binning.cell_angles(), _STEP * np.arange(_BEAMS) - binning.FIRST_ANGLE
    first, last = (
        np.searchsorted(edges, (bearings + side) % math.tau, side="right") - 1
        for side in (-angle - 1e-9, angle + 1e-9)
    )
    return np.column_stack([first, first + (last - first) % binning.CELLS])


_OWN_CELLS = _cells_within(_STEP / 2)
_CELLS_BETWEEN_NEIGHBOURS = _cells_within(_STEP)


def cloud_timing(cloud: Cloud, options: SensorOptions) -> Timing:
    """A window that holds the times of all points, since their order in time is not known. Raises
    `CannotCertify` for a cloud that is malformed."""
    layout_of(cloud, options)
    sweep = options.sweep
    if sweep is None:
        is_lidar = any(field.name in _LIDAR_FIELDS for field in cloud.fields)
        sweep = _USUAL_SWEEP if is_lidar else 0.0
    return Timing(
        stamp=cloud.stamp,
        earliest=0.0 if options.stamp == "first" else -sweep,
        latest=0.0 if options.stamp == "last" else sweep,
    )


def cloud_beams(cloud: Cloud, options: SensorOptions, mount: CloudMount, footprint: Shape) -> Beams:
    """What the cloud shows. Both beams beside a point end no farther than it, so the point is
    never inside the polygon through the beams' ends."""
    viewpoint = mount.sensor or (0.0, 0.0, 0.0)
    nearest, floor = _binned(cloud, options, mount, footprint)
    hits = binning.least_ranges(nearest, _CELLS_BETWEEN_NEIGHBOURS)
    hits[hits >= FARTHEST] = math.inf
    if options.unknown_is_free:
        shortened = _less_error(hits, options, mount, footprint)
        ranges, is_hit = np.minimum(shortened, FARTHEST), shortened < math.inf
    else:
        # A beam is known only if it has returns of its own: from the band, or else from the floor.
        seen_to = binning.least_ranges(nearest, _OWN_CELLS)
        if _shows_floor(options, mount):
            np.copyto(seen_to, binning.least_ranges(floor, _OWN_CELLS), where=seen_to == math.inf)
        else:
            seen_to[seen_to == math.inf] = 0.0
        is_hit = hits <= seen_to
        ranges = np.where(seen_to > 0, np.minimum(np.minimum(hits, seen_to), FARTHEST), np.nan)
        ranges = bridged(options.range_error.least(ranges), _STEP, options.bridge)
    return Beams(
        timing=cloud_timing(cloud, options),
        origin=complex(*viewpoint[:2]),
        first_angle=0.0,
        step=_STEP,
        ranges=ranges,
        is_hit=is_hit,
        longest=FARTHEST,
        advice="It sees a direction only where it has points in its band of heights, or below it.",
    )


def _shows_floor(options: SensorOptions, mount: CloudMount) -> bool:
    """Whether a point below the band shows the way to it to be free. Only a ray that starts above
    the band's lower face has to cross the band to get there."""
    assert options.cloud
    height = mount.sensor[2] if mount.sensor else 0.0
    return not options.unknown_is_free and height >= options.cloud.min_height


def _binned(
    cloud: Cloud, options: SensorOptions, mount: CloudMount, footprint: Shape
) -> tuple[Array, Array]:
    """The cells of `binning.bin_points`."""
    assert options.cloud
    x, y, z = mount.sensor or (0.0, 0.0, 0.0)
    cut = binning.Cut(
        view_x=x,
        view_y=y,
        view_z=z,
        min_height=options.cloud.min_height,
        max_height=options.cloud.max_height,
        min_range=options.cloud.min_range,
        footprint_radius=footprint.reach,
        needs_floor=_shows_floor(options, mount),
    )
    data, layout = readable(cloud, options)
    corners = np.array(footprint.corners, np.float64)
    return binning.bin_points(data, layout, np.array(mount.matrix), cut, corners)


def _less_error(hits: Array, options: SensorOptions, mount: CloudMount, footprint: Shape) -> Array:
    """The least that each range may be. Infinity stays.

    A range's error lies along its ray. Seen from above it keeps the bearing, and is no larger in
    metres or as a share. If the sensor's place is unknown, the error may point anywhere, and the
    sensor is at most the footprint's reach farther from the point than the robot's origin is.
    """
    error = options.range_error
    if mount.sensor:
        return np.where(hits < math.inf, error.least(np.minimum(hits, FARTHEST)), math.inf)
    farthest = np.minimum(hits, FARTHEST) + footprint.reach
    widened = np.empty_like(hits)
    binning.widen(hits, np.maximum(error.metres, error.share * farthest), widened)
    return widened


def warm_up() -> None:
    """Compiles the kernels, or loads them from the cache."""
    layout = binning.Layout(0, 0, 0, 0, 0, 0, 0, is_double=False)
    cut = binning.Cut(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, needs_floor=False)
    nothing = np.frombuffer(b"", np.uint8)
    nearest, _ = binning.bin_points(nothing, layout, np.eye(4), cut, np.zeros((1, 2)))
    binning.least_ranges(nearest, _OWN_CELLS)
    binning.widen(np.zeros(0), np.zeros(0), np.zeros(0))
