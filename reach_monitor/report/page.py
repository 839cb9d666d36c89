"""One self-contained HTML page about some runs. It has no scripts, and all text is escaped."""

from __future__ import annotations

import base64
import io
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from PIL import Image

from reach_monitor.files import write_text
from reach_monitor.messages.sketch import outlines
from reach_monitor.problem.map_file import read_map_file
from reach_monitor.problem.templates import DATA
from reach_monitor.replay.journal import Journal
from reach_monitor.safety.obstacles.measurements import Grid
from reach_monitor.safety.state.estimate import is_same_frame
from reach_monitor.safety.verdict import spelled

_TEMPLATE = DATA / "report.html"
_MAP_PIXELS = 1200
_CHART = (600, 220)
"""Width and height, in pixels."""


def write_report(
    path: Path,
    title: str,
    journals: Sequence[Journal],
    failures: Sequence[Sequence[str]],
    summary: Sequence[str] = (),
) -> None:
    """Writes the page. `failures` has one list of sentences for each journal."""
    runs = [
        {
            "journal": journal,
            "failures": failed,
            "plan": _top_view(journal),
            "chart": _chart(journal),
        }
        for journal, failed in zip(journals, failures, strict=True)
    ]
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(
        _TEMPLATE.read_text("utf-8")
    )
    write_text(path, template.render(title=title, runs=runs, summary=summary, spelled=spelled))


def _points(points: Any) -> str:
    return " ".join(f"{x:.3f},{y:.3f}" for x, y in points)


def _top_view(journal: Journal) -> dict[str, Any] | None:
    """The view from above, in metres."""
    moments = [moment for moment in journal.moments.items if moment.position]
    if not moments:
        return None
    path = np.array([moment.position for moment in moments])
    robot = journal.robot
    low, high = path.min(axis=0), path.max(axis=0)
    size = np.maximum(high - low + 3, (high - low + 3)[::-1] * (4 / 3, 3 / 4))
    left, bottom = (low + high - size) / 2
    grid = _placed_grid(journal)
    steps = list(zip(itertools.pairwise(path), moments[1:], strict=True))
    return {
        "view": f"{left:.3f} {-bottom - size[1]:.3f} {size[0]:.3f} {size[1]:.3f}",
        "width": size[0],
        "path": _points(path),
        "unsafe": [
            _points(ends) for ends, moment in steps if not (moment.is_safe or moment.is_corrected)
        ],
        "corrected": [_points(ends) for ends, moment in steps if moment.is_corrected],
        "boxes": [
            (*lower, *(upper - lower), is_safe)
            for boxes, is_safe in journal.tubes.items
            for lower, upper in boxes.clip(low - size, high + size)
        ],
        "obstacles": [
            (item, _points(corners)) for item, corners in outlines(robot, journal.frames)
        ],
        "hits": "".join(f"M{x:.2f},{y:.2f}h0" for points in journal.hits.items for x, y in points),
        "keep_outs": "".join(
            dict.fromkeys(
                f"M{start.real:.2f},{start.imag:.2f}L{end.real:.2f},{end.imag:.2f}"
                for sides in journal.keep_outs.items
                for start, end in sides
            )
        ),
        "map": _map(grid) if grid and grid.cells.ndim == 2 and grid.cells.size else None,
        "start": path[0],
    }


def _placed_grid(journal: Journal) -> Grid | None:
    """The map with its origin in robot.frame, or None if it has never been placed."""
    robot, grid = journal.robot, journal.grid
    if robot.map and robot.map.file:
        grid = read_map_file(robot.map.file, robot.map.frame or robot.frame)[0]
    if grid is None or is_same_frame(grid.frame, robot.frame):
        return grid
    if (placement := journal.frames.get(grid.frame.lstrip("/"))) is None:
        return None
    x, y, yaw = grid.origin
    return replace(grid, origin=(*placement.place((x, y)), yaw + placement.yaw))


def _map(grid: Grid) -> dict[str, Any]:
    rows, columns = grid.cells.shape
    greys = np.where(grid.cells < 0, 225, 255 - 2 * grid.cells.clip(0, 100).astype(np.int16))
    image = Image.fromarray(greys.astype(np.uint8))
    image.thumbnail((_MAP_PIXELS, _MAP_PIXELS))
    image.save(buffer := io.BytesIO(), "png")
    x, y, yaw = grid.origin
    return {
        "transform": f"translate({x} {y}) rotate({math.degrees(yaw)})",
        "size": (columns * grid.resolution, rows * grid.resolution),
        "png": base64.b64encode(buffer.getvalue()).decode(),
    }


def _chart(journal: Journal) -> dict[str, Any] | None:
    """The margin over time, in pixels."""
    known = [moment for moment in journal.moments.items if math.isfinite(moment.margin)]
    if not known or journal.duration <= 0:
        return None
    margins = [moment.margin for moment in known]
    width, height = _CHART
    top = max(*margins, 0.1)
    bottom = max(min(*margins, 0.0), -2 * top)

    def across(time: float) -> float:
        return width * time / journal.duration

    def up(margin: float) -> float:
        return height * (top - max(margin, bottom)) / (top - bottom)

    stretches = itertools.groupby(journal.moments.items, key=lambda m: math.isfinite(m.margin))
    ends = [
        (item.start, journal.duration if item.end is None else item.end)
        for item in journal.interventions
    ]
    return {
        "lines": [
            _points((across(m.time), up(m.margin)) for m in group) for ok, group in stretches if ok
        ],
        "levels": [
            (up(level), level)
            for level in (top, 0, bottom)
            if level == 0 or abs(level) > 0.07 * (top - bottom)
        ],
        "ticks": [(across(time), time) for time in np.linspace(0, journal.duration, 5)],
        "corrections": [
            (across(item.start), max(across(item.end - item.start), 1))
            for item in journal.corrections
        ],
        "stops": [(across(start), max(across(end - start), 1)) for start, end in ends],
    }
