"""Scans and maps, free of any message type."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array

MAX_CELLS = 100_000_000
MAX_BEAMS = 100_000


@dataclass(frozen=True)
class Scan:
    """The fields of a LaserScan."""

    stamp: float
    frame: str
    angle_min: float
    angle_increment: float
    time_increment: float
    range_max: float
    ranges: Array

    @property
    def duration(self) -> float:
        return abs(self.time_increment) * (len(self.ranges) - 1)


@dataclass(frozen=True)
class Grid:
    """Cells as [row, column], from the origin along y and x: 0 to 100, or -1 for unknown."""

    stamp: float
    frame: str
    origin: tuple[float, float, float]
    resolution: float
    cells: NDArray[np.int8]
