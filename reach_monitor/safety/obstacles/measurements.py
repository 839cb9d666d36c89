"""What sensors and map servers send, free of any message type."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.grid import MAX_CELLS as MAX_CELLS
from reach_monitor.problem.grid import Grid as Grid

MAX_BEAMS = 100_000
MAX_POINTS = 2_500_000
FLOAT32, FLOAT64 = 7, 8
"""The datatypes of a PointField."""


@dataclass(frozen=True)
class Scan:
    """The fields of a LaserScan, in seconds, radians and metres."""

    stamp: float
    frame: str
    angle_min: float
    angle_increment: float
    time_increment: float
    range_max: float
    ranges: Array
    range_min: float = 0.0
    scan_time: float = 0.0


@dataclass(frozen=True)
class GridUpdate:
    """An OccupancyGridUpdate: new values for a rectangle of a grid's cells."""

    stamp: float
    frame: str
    row: int
    column: int
    cells: NDArray[np.int8]
    """[row, column], as in `Grid`."""


class PointField(NamedTuple):
    name: str
    offset: int
    """Bytes from the start of a point."""
    datatype: int


@dataclass(frozen=True)
class Cloud:
    """The fields of a PointCloud2, unchecked. Its bytes are read only if a cycle uses it."""

    stamp: float
    frame: str
    height: int
    width: int
    fields: tuple[PointField, ...]
    is_bigendian: bool
    point_step: int
    row_step: int
    data: NDArray[np.uint8]


@dataclass(frozen=True)
class Cone:
    """The fields of a Range, in seconds, radians and metres."""

    stamp: float
    frame: str
    field_of_view: float
    min_range: float
    max_range: float
    range: float


@dataclass(frozen=True)
class Polygon:
    """A keep-out polygon. It replaces the one with the same `id`."""

    stamp: float
    """NaN if its message has none."""
    frame: str
    corners: Array
    """[corner, x or y or z]. With no corners, it withdraws its id."""
    id: int = 0


Measurement = Scan | Cloud | Cone
"""What a sensor sends."""


def cloud_of(points: Array, stamp: float, frame: str) -> Cloud:
    """The cloud of these points, [point, x or y or z]. It keeps float32 as it is."""
    values = np.array(points, "<f4" if points.dtype == np.float32 else "<f8", order="C")
    size = values.itemsize
    datatype = FLOAT32 if size == 4 else FLOAT64
    return Cloud(
        stamp=stamp,
        frame=frame,
        height=1,
        width=len(values),
        fields=tuple(PointField(name, k * size, datatype) for k, name in enumerate("xyz")),
        is_bigendian=False,
        point_step=3 * size,
        row_step=values.nbytes,
        data=values.reshape(-1).view(np.uint8),
    )
