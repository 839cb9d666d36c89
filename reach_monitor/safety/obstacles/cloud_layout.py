"""Finds the coordinates in a PointCloud2's bytes, and refuses a cloud that is malformed."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from reach_monitor.problem.errors import quote
from reach_monitor.problem.robot_definition import SensorOptions
from reach_monitor.safety.obstacles.binning import Layout
from reach_monitor.safety.obstacles.measurements import (
    FLOAT32,
    FLOAT64,
    MAX_POINTS,
    Cloud,
    cloud_of,
)
from reach_monitor.safety.verdict import CannotCertify, Reason


def layout_of(cloud: Cloud, options: SensorOptions) -> Layout:
    """Raises `CannotCertify` unless every coordinate lies within the cloud's bytes."""

    def refusal(fault: str) -> CannotCertify:
        return CannotCertify(Reason.INVALID_SCAN, f"The {options.title} {fault}.")

    rows, columns, step = cloud.height, cloud.width, cloud.point_step
    count, size = rows * columns, len(cloud.data)
    if count > MAX_POINTS:
        raise refusal(f"has {count:,} points, and the limit is {MAX_POINTS:,}. Decimate it")
    if count == size == 0:
        return Layout(0, 0, 0, 0, 0, 0, 0, is_double=False)
    names = [field.name for field in cloud.fields]
    if any(names.count(axis) != 1 for axis in "xyz"):
        raise refusal(f"needs the fields x, y and z once each, and has {quote(', '.join(names))}")
    x, y, z = (cloud.fields[names.index(axis)] for axis in "xyz")
    if not (x.datatype == y.datatype == z.datatype and x.datatype in (FLOAT32, FLOAT64)):
        raise refusal("needs x, y and z to be all FLOAT32 or all FLOAT64")
    is_double = x.datatype == FLOAT64
    width = 8 if is_double else 4
    first, second, third = sorted((x.offset, y.offset, z.offset))
    if not 0 <= first <= second - width <= third - 2 * width <= step - 3 * width:
        raise refusal(f"has x, y and z that overlap, or end after its point_step of {step} bytes")
    # Bytes that hold just the points leave no room for padding, whatever row_step says.
    row_step = columns * step if size == count * step else cloud.row_step
    if not (count and row_step >= columns * step and size == rows * row_step):
        raise refusal(
            f"has {size} bytes, which does not fit {columns} x {rows} points with a point_step of "
            f"{step} and a row_step of {cloud.row_step}"
        )
    return Layout(rows, columns, row_step, step, x.offset, y.offset, z.offset, is_double)


def readable(cloud: Cloud, options: SensorOptions) -> tuple[NDArray[np.uint8], Layout]:
    """The bytes and their layout for `bin_points`. Only a big-endian cloud is copied."""
    layout = layout_of(cloud, options)
    if cloud.is_bigendian and layout.rows:
        kind = ">f8" if layout.is_double else ">f4"
        shape, strides = (layout.rows, layout.columns), (layout.row_step, layout.point_step)
        axes = [
            np.ndarray(shape, kind, cloud.data, offset, strides).ravel()
            for offset in (layout.x, layout.y, layout.z)
        ]
        with np.errstate(invalid="ignore"):  # A signalling NaN.
            return readable(cloud_of(np.stack(axes, axis=1), cloud.stamp, cloud.frame), options)
    data = np.ascontiguousarray(cloud.data).view()
    data.flags.writeable = False  # As in a bag. Numba would compile once more for the other kind.
    return data, layout
