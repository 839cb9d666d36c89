"""Pieces that the pictures share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from reach_monitor.arrays import Array
from reach_monitor.files import check_writable, replacing
from reach_monitor.problem.definition import Condition
from reach_monitor.problem.errors import ProblemError
from reach_monitor.problem.expression import Evaluator

TUBE = "#7db7e8"
UNSAFE = "#d6604d"
GOAL = "#4daf4a"
RUN = "#222222"
ALARM = "#ffd68a"


def draw_boxes(axes: Axes, lower: Array, upper: Array, color: str, layer: float = 0) -> None:
    """Draws boxes from `lower` and `upper` [box, 2], opaque so that they show as one shape."""
    (left, bottom), (right, top) = lower.T, upper.T
    corners = np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
    polygons = list(corners.transpose(2, 0, 1))
    axes.add_collection(PolyCollection(polygons, color=color, zorder=layer, linewidth=0.5))
    axes.autoscale_view()


def least_margin(conditions: Sequence[Condition], values: Mapping[str, Array | float]) -> Array:
    margins = Evaluator([condition.margin for condition in conditions])(values)
    return np.asarray(np.min(np.broadcast_arrays(*margins), axis=0))


def shade(axes: Axes, is_inside: Callable[[Array, Array], Array], color: str) -> None:
    """Fills the part of the current view where the function is positive."""
    xlim = axes.get_xlim()
    ylim = axes.get_ylim()
    x, y = np.meshgrid(np.linspace(*xlim, 400), np.linspace(*ylim, 400))
    depth = np.nan_to_num(np.broadcast_to(is_inside(x, y), x.shape), nan=-1).clip(-1e9, 1e9)
    axes.contourf(x, y, depth, levels=[0, 2e9], colors=[color], alpha=0.35, zorder=1)
    axes.set(xlim=xlim, ylim=ylim)


def check_destination(path: Path) -> None:
    """Refuses early what `save` would refuse after the work is done."""
    formats = FigureCanvasBase.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ProblemError(f"{path}: unknown picture format. End the name in .png, .svg or .pdf.")
    check_writable(path)


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)
