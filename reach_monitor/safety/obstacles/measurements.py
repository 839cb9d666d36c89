"""What sensors and map servers send, free of any message type."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.problem.grid import MAX_CELLS as MAX_CELLS
from reach_monitor.problem.grid import Grid as Grid

MAX_BEAMS = 100_000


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
