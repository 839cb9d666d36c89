"""Draws a tube with sampled runs, the unsafe set and the goal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from reach_monitor.arrays import Array
from reach_monitor.network.loading import load_network
from reach_monitor.problem.definition import Condition, Problem
from reach_monitor.problem.expression import variables_of
from reach_monitor.problem.plant import named
from reach_monitor.reach.sampling import sample_runs
from reach_monitor.reach.verification import Verification
from reach_monitor.report import drawing

_MAX_STATES = 6


def draw_tube(problem: Problem, result: Verification, path: Path) -> None:
    """Draws the tube in one plane, and each state over time.

    The plane is that of the first two states that the conditions name. Where a condition depends on
    other states, those take the median of the sampled runs.
    """
    picture = _Picture(problem, result)
    order = picture.order[:_MAX_STATES]
    figure = Figure(figsize=(12, max(5.5, 1.2 * len(order))), layout="constrained")
    has_plane = len(order) > 1
    grid = figure.add_gridspec(len(order), 1 + has_plane)
    if has_plane:
        picture.draw_plane(figure.add_subplot(grid[:, 0]), order[0], order[1])
    for row, state in enumerate(sorted(order)):
        axes = figure.add_subplot(grid[row, -1])
        picture.draw_history(axes, state)
    axes.set_xlabel("time (s)")
    legend = [
        Patch(color=drawing.TUBE, label="tube"),
        Line2D([], [], color=drawing.RUN, linewidth=0.7, label="sampled runs"),
    ]
    legend += [Patch(color=drawing.UNSAFE, alpha=0.35, label="unsafe")] * bool(problem.safe)
    legend += [Patch(color=drawing.GOAL, alpha=0.35, label="goal")] * bool(problem.goal)
    figure.legend(handles=legend, loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(f"{problem.source.path.name}: {result.verdict}", parse_math=False)
    drawing.save(figure, path)


def _uses(conditions: Sequence[Condition], state: str) -> list[Condition]:
    return [item for item in conditions if state in variables_of([item.margin])]


class _Picture:
    def __init__(self, problem: Problem, result: Verification) -> None:
        self._problem = problem
        substeps = 4 if result.cells == 1 else 32  # Merged cells keep only the control instants.
        self._runs = sample_runs(
            problem, load_network(problem), result.tube.times, count=40, substeps=substeps
        )
        self._middle = np.median(self._runs.states, axis=1)
        self._inputs = {name: value.middle for name, value in problem.inputs.items()}
        starts, ends, self._lower, self._upper = map(
            np.array, zip(*result.tube.pieces(400), strict=True)
        )
        pad = 0.004 * problem.horizon * problem.is_discrete
        self._starts = starts - pad
        self._ends = ends + pad
        self._style = "." if problem.is_discrete else "-"
        used = variables_of(item.margin for item in (*problem.safe, *problem.goal))
        names = dict.fromkeys([*(name for name in used if name in problem.states), *problem.states])
        self.order = [problem.states.index(name) for name in names]

    def _plot_runs(self, axes: Axes, x: Array, y: Array) -> None:
        axes.plot(x, y, self._style, color=drawing.RUN, linewidth=0.3, markersize=1, alpha=0.6)

    def _limits(self, state: int) -> tuple[float, float]:
        """An axis's range: the tube's, unless that has grown to many times the runs' extent."""
        runs = np.ma.masked_invalid(self._runs.states[:, :, state])
        low, high = float(runs.min()), float(runs.max())
        extent = high - low or 1.0
        low = max(self._lower[:, state].min(), low - 3 * extent)
        high = min(self._upper[:, state].max(), high + 3 * extent)
        return low - 0.25 * extent, high + 0.25 * extent

    def draw_plane(self, axes: Axes, first: int, second: int) -> None:
        problem = self._problem
        pair = [first, second]
        across = problem.states[first]
        up = problem.states[second]
        drawing.draw_boxes(axes, self._lower[:, pair], self._upper[:, pair], drawing.TUBE)
        self._plot_runs(axes, self._runs.states[:, :, first], self._runs.states[:, :, second])
        axes.set(xlabel=across, ylabel=up, xlim=self._limits(first), ylim=self._limits(second))
        final = self._inputs | named(problem.states, self._middle[-1])
        always = [item for item in problem.safe if item.start <= 0 and item.end >= problem.horizon]
        for conditions, sign, color in (
            (always, -1, drawing.UNSAFE),
            (problem.goal, 1, drawing.GOAL),
        ):
            shown = _uses(conditions, across) + _uses(conditions, up)
            if shown:

                def depth(
                    x: Array, y: Array, shown: list[Condition] = shown, sign: int = sign
                ) -> Array:
                    return sign * drawing.least_margin(shown, final | {across: x, up: y})

                drawing.shade(axes, depth, color)

    def draw_history(self, axes: Axes, state: int) -> None:
        problem = self._problem
        name = self._problem.states[state]
        lower = np.column_stack([self._starts, self._lower[:, state]])
        upper = np.column_stack([self._ends, self._upper[:, state]])
        drawing.draw_boxes(axes, lower, upper, drawing.TUBE)
        self._plot_runs(axes, self._runs.times, self._runs.states[:, :, state])
        axes.set(ylabel=name, xlim=(0, 1.03 * problem.horizon), ylim=self._limits(state))

        def margin(condition: Condition, time: Array, value: Array) -> Array:
            nearest = np.searchsorted(self._runs.times, time[0]).clip(max=len(self._middle) - 1)
            others = named(problem.states, self._middle[nearest])
            return drawing.least_margin([condition], {**self._inputs, **others, name: value})

        def unsafe(time: Array, value: Array) -> Array:
            depths = [
                np.where(
                    (item.start <= time) & (time <= min(item.end, problem.horizon)),
                    -margin(item, time, value),
                    -1,
                )
                for item in _uses(problem.safe, name)
            ]
            return np.asarray(np.max(depths, axis=0))

        def goal(time: Array, value: Array) -> Array:
            least = np.min(
                [margin(item, time, value) for item in _uses(problem.goal, name)], axis=0
            )
            return np.where(time >= problem.horizon, least, -math.inf)

        if _uses(problem.safe, name):
            drawing.shade(axes, unsafe, drawing.UNSAFE)
        if _uses(problem.goal, name):
            drawing.shade(axes, goal, drawing.GOAL)
