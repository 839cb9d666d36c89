"""The occupancy grid in use: from the problem's map file, or the newest from its topic."""

from __future__ import annotations

from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.safety.clock import check_age
from reach_monitor.safety.obstacles.grid import GridBoundary, grid_boundary
from reach_monitor.safety.obstacles.map_file import read_map_file
from reach_monitor.safety.obstacles.measurements import Grid
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.verdict import CannotCertify, Reason


class MapSource:
    def __init__(self, problem: Problem, settings: MonitorSettings) -> None:
        """Reads the map's file, if the problem names one."""
        self._robot = robot_of(problem)
        assert self._robot.map
        self._options = self._robot.map
        self._timeout = settings.map_timeout
        self._map: GridBoundary | CannotCertify = CannotCertify(
            Reason.NO_MAP, "No map has arrived. Check the map topic."
        )
        self._stamp: float | None = None
        self.warnings: list[str] = []
        if self._options.file:
            grid, self.warnings = read_map_file(self._options.file, self._robot.frame)
            self.observe(grid)
            if isinstance(self._map, CannotCertify):
                place = ("robot", "map", "file")
                raise problem.source.error(place, "the map is unusable", self._map.text)
            self._stamp = None

    def observe(self, grid: Grid) -> None:
        try:
            if not is_same_frame(grid.frame, self._robot.frame):
                raise CannotCertify(
                    Reason.WRONG_FRAME,
                    f"The map is in the frame {quote(grid.frame)}, but robot.frame is "
                    f"{quote(self._robot.frame)}. Change one of them.",
                )
            self._map, self._stamp = grid_boundary(grid, self._options), grid.stamp
        except CannotCertify as refusal:
            self._map = CannotCertify(refusal.reason, refusal.text)

    def boundary(self, now: float) -> GridBoundary:
        """Raises `CannotCertify` if there is no usable map."""
        if isinstance(self._map, CannotCertify):
            raise CannotCertify(self._map.reason, self._map.text)
        if self._timeout and self._stamp is not None:
            check_age("map", self._stamp, now, (self._robot.cycle, self._timeout), Reason.NO_MAP)
        return self._map
