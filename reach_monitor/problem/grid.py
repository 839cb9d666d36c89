"""An occupancy grid, from a problem's map file or from a map server."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MAX_CELLS = 100_000_000


@dataclass(frozen=True)
class Grid:
    """An occupancy grid."""

    stamp: float
    frame: str
    origin: tuple[float, float, float]
    """The x, y and yaw of the first cell's outer corner."""
    resolution: float
    """Metres per cell."""
    cells: NDArray[np.int8]
    """[row, column], from the origin along y and x: 0 to 100, or -1 for unknown."""
