"""An occupancy grid as a boundary."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import MapOptions
from reach_monitor.safety.obstacles import bodies as bd
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles.boundary import FAR
from reach_monitor.safety.obstacles.measurements import MAX_CELLS, Grid
from reach_monitor.safety.verdict import CannotCertify, Reason

Cells = NDArray[np.bool_]
Window = tuple[int, int, int, int]
_ROOM = 0.5
_NOTHING: Window = (0, -1, 0, -1)


@kernel
def _is_blocked(blocked: Cells, row: int, column: int) -> bool:
    """Looks up any cell. The grid has a border of one cell, which stands for all
    that is off the map."""
    rows, columns = blocked.shape
    return bool(blocked[min(max(row + 1, 0), rows - 1), min(max(column + 1, 0), columns - 1)])


@kernel
def _trace(blocked: Cells, window: Window, size: float, edges: Array) -> int:
    """Writes the lines between free and blocked cells in a window, as far as they fit, and counts
    them. The first pass finds those along x, and the second those along y."""
    count = 0
    for axis in range(2):
        first, last = window[2 * axis], window[2 * axis + 1]
        for line in range(window[2 - 2 * axis], window[3 - 2 * axis] + 1):
            start = -1
            for k in range(first, last + 1):
                row, column = (k, line) if axis else (line, k)
                before = _is_blocked(blocked, row - 1 + axis, column - axis)
                is_edge = k < last and before != _is_blocked(blocked, row, column)
                if is_edge and start < 0:
                    start = k
                elif start >= 0 and not is_edge:
                    if count < len(edges):
                        edges[count, cl.AX + axis], edges[count, cl.BX + axis] = (
                            start * size,
                            k * size,
                        )
                        edges[count, cl.AY - axis] = edges[count, cl.BY - axis] = line * size
                    start, count = -1, count + 1
    return count


@kernel
def _keep_off_blocked(blocked: Cells, size: float, bodies: Array, clearances: Array) -> None:
    """Turns the clearance of each body whose centre is on a blocked cell into minus a depth."""
    for step, body in enumerate(bodies):
        row, column = body[bd.Y] / size, body[bd.X] / size
        is_placed = abs(row) + abs(column) < 1e15
        if not is_placed or _is_blocked(blocked, math.floor(row), math.floor(column)):
            clearances[step] = cl.on_wrong_side(body, clearances[step])


@kernel
def _window(blocked: Cells, size: float, bodies: Array) -> Window:
    """The first and last line along x, and then along y, of the cells within FAR of a body."""
    left = bottom = math.inf
    right = top = -math.inf
    for body in bodies:
        reach = body[bd.OUTER] + body[bd.PAD] + FAR + size
        left, right = min(left, body[bd.X] - reach), max(right, body[bd.X] + reach)
        bottom, top = min(bottom, body[bd.Y] - reach), max(top, body[bd.Y] + reach)
    rows, columns = blocked.shape[0] - 2, blocked.shape[1] - 2
    return (
        int(min(max(0.0, left / size), columns)),
        int(min(max(0.0, right / size), columns)),
        int(min(max(0.0, bottom / size), rows)),
        int(min(max(0.0, top / size), rows)),
    )


@dataclass
class GridBoundary:
    frame: bd.Frame
    blocked: Cells
    resolution: float
    edges: Array
    name: str = "map"
    is_relative = False
    window: Window = _NOTHING
    """The cells that `traced` was traced in. Its edges are the first of `edges`."""
    traced: cl.Edges = field(default_factory=lambda: cl.Edges(np.empty((0, cl.EDGE))))

    def clearances(self, bodies: Array, query: cl.Query) -> Array:
        self._trace_around(_window(self.blocked, self.resolution, bodies))
        clearances = self.traced.clearances(bodies, query)
        _keep_off_blocked(self.blocked, self.resolution, bodies, clearances)
        return clearances

    @property
    def shape(self) -> tuple[int, int]:
        """The map's rows and columns, without the border."""
        return self.blocked.shape[0] - 2, self.blocked.shape[1] - 2

    def overwrite(self, row: int, column: int, blocked: Cells) -> None:
        """Replaces the rectangle of cells that begins at this row and column."""
        rows, columns = blocked.shape
        self.blocked[row + 1 : row + 1 + rows, column + 1 : column + 1 + columns] = blocked
        self.window = _NOTHING

    def _trace_around(self, needed: Window) -> None:
        """Traces the edges in a window, and in some more, so that later cycles can use them too."""
        (left, right, bottom, top), known = needed, self.window
        if known[0] <= left and right <= known[1] and known[2] <= bottom and top <= known[3]:
            return
        room, (rows, columns) = math.ceil(_ROOM / self.resolution), self.blocked.shape
        self.window = (
            max(left - room, 0),
            min(right + room, columns - 2),
            max(bottom - room, 0),
            min(top + room, rows - 2),
        )
        while (count := _trace(self.blocked, self.window, self.resolution, self.edges)) > len(
            self.edges
        ):
            self.edges = np.zeros((2 * count, cl.EDGE))
        self.traced = cl.Edges(self.edges[:count])


def blocked_cells(cells: NDArray[np.int8], options: MapOptions) -> Cells:
    """Which of an OccupancyGrid's cells the robot must keep off."""
    # As an unsigned byte, the -1 of an unknown cell is above every threshold.
    values = cells if options.unknown_is_free else cells.view(np.uint8)
    return values >= options.occupied_from


def grid_boundary(grid: Grid, options: MapOptions) -> GridBoundary:
    """Raises `CannotCertify` for a grid that is malformed."""
    cells, is_placed = grid.cells, all(abs(value) < 1e8 for value in grid.origin)
    if not (
        cells.ndim == 2
        and 0 < cells.size <= MAX_CELLS
        and 1e-6 < grid.resolution < 1e6
        and is_placed
    ):
        raise CannotCertify(
            Reason.INVALID_MAP,
            f"The map needs 1 to {MAX_CELLS} cells that fit its size, a resolution above 0, and "
            "a finite, level origin.",
        )
    blocked = np.full((cells.shape[0] + 2, cells.shape[1] + 2), not options.unknown_is_free)
    blocked[1:-1, 1:-1] = blocked_cells(cells, options)
    return GridBoundary(bd.Frame(*grid.origin), blocked, grid.resolution, np.zeros((256, cl.EDGE)))
