"""The occupancy grid in use: from the problem's map file, or from its topic and its updates.

Nav2 sends a whole costmap only when its size or origin changes. In between it sends the rectangles
that have changed, and only to those who listen at the time. So if an update may have been missed,
any cell may be out of date. Each then counts as occupied, until it has been sent again.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.problem.map_file import read_map_file
from reach_monitor.problem.robot_definition import CostmapOptions
from reach_monitor.safety.clock import check_age
from reach_monitor.safety.obstacles.boundary import Boundary
from reach_monitor.safety.obstacles.grid import GridBoundary, blocked_cells, grid_boundary
from reach_monitor.safety.obstacles.measurements import Grid, GridUpdate
from reach_monitor.safety.obstacles.placed import placed
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.state.frames import Frames
from reach_monitor.safety.verdict import CannotCertify, Reason

_UPDATES_KEPT = 16
_OVERTAKING = 2.0
"""Seconds by which a message on one of the two topics may overtake one on the other."""
_REMEDY = "Set always_send_full_costmap: true, or start the monitor before the costmap."


class MapSource:
    def __init__(
        self, problem: Problem, settings: MonitorSettings, costmap: CostmapOptions | None = None
    ) -> None:
        """For one of `robot.sources`, or else for `robot.map`, whose file it reads if any."""
        self._robot = robot_of(problem)
        options = costmap.cells if costmap else self._robot.map
        assert options
        self._options = options
        self._name = costmap.name if costmap else "map"
        self._title = f"costmap {quote(costmap.name)}" if costmap else "map"
        timeout = costmap.timeout if costmap else settings.map_timeout
        self._timeout = timeout if options.file is None else 0.0
        self._map: GridBoundary | None = None
        self._refusal: tuple[Reason, str] | None = (
            Reason.NO_MAP,
            f"No {self._title} has arrived. Check the {costmap.topic if costmap else 'map'} topic.",
        )
        self._frame = ""
        self._whole_at = self._newest_at = -math.inf
        """The stamps of the whole map, and of its newest part."""
        self._heard_at = -math.inf
        self._heard_since = -math.inf
        """No update with a later stamp has been missed."""
        self._recent: deque[GridUpdate] = deque(maxlen=_UPDATES_KEPT)
        self._is_partial = False
        self._notes: list[str] = []
        if self._options.file:
            frame = self._options.frame or self._robot.frame
            grid, self._notes = read_map_file(self._options.file, frame)
            self.observe(grid, now=0.0)
            if self._refusal:
                place = ("robot", "map", "file")
                raise problem.source.error(place, "the map is unusable", self._refusal[1])

    @property
    def warnings(self) -> list[str]:
        if not self._is_partial:
            return self._notes
        fact = f"An update of the {self._title} may have been missed"
        return [f"{fact}, so only cells sent since then are free. {_REMEDY}"]

    def forget(self) -> None:
        """After a jump back of the clock. The map stays, and all that comes next is newer."""
        self._recent.clear()
        self._whole_at = self._heard_since = -math.inf

    def observe(self, grid: Grid, now: float) -> None:
        """Takes a whole map."""
        self._heard_at = now
        try:
            self._map = replace(grid_boundary(grid, self._options), name=self._name)
        except CannotCertify as refusal:
            self._map, self._refusal = None, (refusal.reason, refusal.text)
            return
        self._refusal, self._is_partial = None, False
        self._frame = grid.frame
        self._whole_at = self._newest_at = grid.stamp
        if grid.stamp < self._heard_since:
            self._distrust_cells()
        for update in self._recent:
            if update.stamp >= grid.stamp:
                self._apply(update)

    def observe_update(self, update: GridUpdate, now: float) -> None:
        self._heard_at = now
        if not update.stamp:  # Humble's costmaps leave it at 0.
            update = replace(update, stamp=now)
        if len(self._recent) == _UPDATES_KEPT:  # A whole map from before it could not catch up.
            self._heard_since = max(self._heard_since, self._recent[0].stamp)
        self._recent.append(update)
        if update.stamp >= self._whole_at:
            self._apply(update)
        elif update.stamp < self._whole_at - _OVERTAKING:  # It is on another clock.
            self._distrust_cells()

    def miss_updates(self, until: float) -> None:
        """Takes note that updates up to this time may have been lost."""
        self._heard_since = max(self._heard_since, until)
        self._recent.clear()
        if self._whole_at < until:
            self._distrust_cells()

    def _distrust_cells(self) -> None:
        if self._map:
            rows, columns = self._map.shape
            self._map.overwrite(0, 0, np.broadcast_to(np.True_, (rows, columns)))
            self._is_partial = True
            fact = f"An update of the {self._title} may have been missed."
            text = f"{fact} Waiting for the next. {_REMEDY}"
            self._refusal = Reason.NO_MAP, text

    def _apply(self, update: GridUpdate) -> None:
        if self._map is None:
            return
        cells, (rows, columns) = update.cells, self._map.shape
        if not (
            cells.ndim == 2
            and 0 <= update.row <= rows - cells.shape[0]
            and 0 <= update.column <= columns - cells.shape[1]
            and is_same_frame(update.frame or self._frame, self._frame)
        ):
            self._distrust_cells()
            fact = f"An update of the {self._title} does not fit the map's size or frame."
            self._refusal = Reason.INVALID_MAP, f"{fact} Check its publisher."
            return
        self._map.overwrite(update.row, update.column, blocked_cells(cells, self._options))
        self._is_partial &= cells.shape != (rows, columns)
        self._newest_at = update.stamp
        self._refusal = None

    def boundary(self, frames: Frames, now: float) -> Boundary:
        """The map in robot.frame. Raises `CannotCertify` if there is no usable one."""
        if self._refusal:
            raise CannotCertify(*self._refusal)
        assert self._map
        placement = frames.placement(self._frame, f"The {self._title}")
        if self._timeout:
            limits = (self._robot.cycle, self._timeout)
            check_age(self._title, self._newest_at, now, limits, Reason.NO_MAP, self._heard_at)
        return placed(self._map, placement)
