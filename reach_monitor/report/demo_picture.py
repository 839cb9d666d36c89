"""Draws the demo's runs side by side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from reach_monitor.problem.definition import Problem
from reach_monitor.report import drawing
from reach_monitor.simulation.demo import Run, goal_of

_TITLES = {
    "unguarded": "Unguarded",
    "steered": "Steer",
    "guarded": "Stop",
    "clear": "Stop, clear way",
}
"""In the order in which they are drawn."""
_CORRECTED = "purple"
_OUTCOMES = {"collided": "hits the pillar", "stopped": "stops short", "reached": "reaches the goal"}


def draw_demo(problem: Problem, runs: Sequence[Run], path: Path) -> None:
    figure = Figure(figsize=(10, 7.6), layout="constrained")
    for run in runs:
        place = 1 + list(_TITLES).index(run.scenario.name)
        _draw_run(figure.add_subplot(2, 2, place), problem, run)
    legend = [
        Line2D([], [], color=drawing.RUN, label="true path"),
        Line2D([], [], color=_CORRECTED, linewidth=3, label="command corrected"),
        Patch(color=drawing.TUBE, label="look-ahead, proven clear"),
        Patch(color=drawing.ALARM, label="look-ahead, not proven"),
        Line2D([], [], color=drawing.RUN, marker="s", linestyle="", label="fallback takes over"),
        Patch(color=drawing.UNSAFE, alpha=0.35, label="unsafe for the robot's centre"),
        Line2D([], [], color=drawing.GOAL, marker="*", markersize=12, linestyle="", label="goal"),
    ]
    figure.legend(handles=legend, loc="outside lower center", ncols=4, frameon=False)
    drawing.save(figure, path)


def _draw_run(axes: Axes, problem: Problem, run: Run) -> None:
    path = np.array(run.trace.states)[:, :2]
    drives = np.array(run.trace.policy_drives)
    was_safe = False
    drawn_at = -math.inf
    for index, (boxes, is_safe) in enumerate(run.trace.tubes):
        if (is_safe and index % 25 == 0) or (was_safe and not is_safe and index > drawn_at + 40):
            drawn_at = drawn_at if is_safe else index
            color, layer = (drawing.TUBE, 0) if is_safe else (drawing.ALARM, -1)
            drawing.draw_boxes(axes, boxes[:, 0, :2], boxes[:, 1, :2], color, layer)
        was_safe = is_safe
    axes.plot(*path.T, color=drawing.RUN, linewidth=1)
    corrected = np.where(np.array(run.trace.corrected)[:, None], path, np.nan)
    axes.plot(*corrected.T, color=_CORRECTED, linewidth=3)
    axes.plot(*path[1:][drives[:-1] & ~drives[1:]].T, "s", color=drawing.RUN, markersize=4)
    axes.plot(*goal_of(problem), "*", color=drawing.GOAL, markersize=14)
    if run.outcome == "collided":
        axes.plot(*path[-1], "X", color="darkred", markersize=11)
    title = f"{_TITLES[run.scenario.name]}: {_OUTCOMES.get(run.outcome, run.outcome)}"
    if run.outcome == "reached" and run.paused and not run.corrected:
        title = title.replace(": ", ": pauses, then ")
    axes.set(xlim=(-1, 5), ylim=(-1, 3.2), aspect="equal", xlabel="x (m)")
    axes.set_title(title, fontsize=10)
    drawing.shade(
        axes, lambda x, y: -drawing.least_margin(problem.safe, {"x": x, "y": y}), drawing.UNSAFE
    )
