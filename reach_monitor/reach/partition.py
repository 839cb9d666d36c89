"""The paper's two fixed partitions: uniform, and adaptive while the tube is computed."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Adaptive
from reach_monitor.reach.engine import OUT_OF_TIME
from reach_monitor.reach.merging import followed_by, union_of
from reach_monitor.reach.tube import Reach

if TYPE_CHECKING:
    from reach_monitor.reach.boxes.engine import BoxEngine


def divided(box: Array, pieces: Sequence[int]) -> list[Array]:
    """Cuts the first variables into equal pieces. Neighbours share each cut, so none is missed."""
    choices = []
    for (low, high), count in zip(box, [*pieces, *[1] * len(box)], strict=False):
        inner = [low * (1 - k / count) + high * (k / count) for k in range(1, count)]
        cuts = sorted({low, high, *np.clip(inner, low, high)})
        choices.append(list(itertools.pairwise(cuts)) or [(low, high)])
    return [np.array(cell) for cell in itertools.product(*choices)]


class Partitioned(NamedTuple):
    reach: Reach
    final_cells: Array
    """[cell, lower or upper, state], each where its own tube ends."""


class _Leaf(NamedTuple):
    box: Array
    path: tuple[int, ...]
    """The root's number, and then each child's: one longer than the depth."""


def reach_adaptively(
    engine: BoxEngine, cells: Sequence[Array], options: Adaptive, max_cells: int
) -> Partitioned:
    """A cell that ends a span wider than epsilon, and is shallower than `depth`, goes back and is
    halved in every state. Cells down to `network_depth` bound the network on the hull of their
    leaves, and deeper ones reuse those bounds."""
    states, plan = len(engine.problem.states), engine.schedule()
    instants = np.array(plan.instants())
    leaves = [_Leaf(engine.box_of(engine.cell_set(cell)), (k,)) for k, cell in enumerate(cells)]
    count, whole = len(leaves), None
    for span in range(plan.spans):
        waiting, leaves, reaches = _with_domains(leaves, options.network_depth), [], []
        while waiting:
            leaf, domain = waiting.pop()
            reach, box = engine.advance(leaf.box, span, domain)
            is_wide = reach.lost or np.ptp(box[:states], axis=1).max() > options.epsilon
            may_split = len(leaf.path) <= options.depth and count + 2**states - 1 <= max_cells
            if is_wide and may_split and reach.lost != OUT_OF_TIME:
                halves = divided(leaf.box, [2] * states)
                count += len(halves) - 1
                for k, half in enumerate(halves):
                    is_anew = len(leaf.path) <= options.network_depth
                    waiting.append((_Leaf(half, (*leaf.path, k)), half if is_anew else domain))
            else:
                leaves.append(_Leaf(box, leaf.path))
                reaches.append(reach)
        step = union_of(reaches, instants)
        whole = followed_by(whole, step) if whole else step
        if whole.lost:
            break
    assert whole
    return Partitioned(whole, np.array([reach.final_box for reach in reaches]))


def _with_domains(leaves: list[_Leaf], network_depth: int) -> list[tuple[_Leaf, Array]]:
    families = defaultdict(list)
    for leaf in leaves:
        families[leaf.path[: network_depth + 1]].append(leaf)
    result = []
    for family in families.values():
        boxes = np.array([leaf.box for leaf in family])
        hull = np.column_stack([boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)])
        result += [(leaf, hull) for leaf in family]
    return result
