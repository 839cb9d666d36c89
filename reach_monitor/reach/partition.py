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
    """Cuts a box of shape (variables, 2) into cells, with pieces[i] equal pieces along variable i.
    Later variables stay whole. Neighbours share each cut, so no point is missed."""
    choices = []
    for (low, high), count in zip(box, [*pieces, *[1] * len(box)], strict=False):
        inner = [low * (1 - k / count) + high * (k / count) for k in range(1, count)]
        cuts = sorted({low, high, *np.clip(inner, low, high)})
        choices.append(list(itertools.pairwise(cuts)) or [(low, high)])
    return [np.array(cell) for cell in itertools.product(*choices)]


class Partitioned(NamedTuple):
    """The result for a set that was cut into cells."""

    reach: Reach
    final_boxes: Array
    """(cells, states, 2): each cell's box at the end of its own tube."""


class _Leaf(NamedTuple):
    box: Array
    path: tuple[int, ...]
    """The root's number, followed by each child's number. Its length is the depth plus one."""


def reach_adaptively(
    engine: BoxEngine, cells: Sequence[Array], options: Adaptive, max_cells: int
) -> Partitioned:
    """Computes a tube span by span, and splits the cells that grow too wide.

    If a cell ends a span wider than `epsilon`, and is shallower than `depth`, it is halved in every
    state and the span is done again. Cells down to `network_depth` bound the network on the hull of
    their leaves, and deeper ones reuse those bounds.
    """
    states = len(engine.problem.states)
    plan = engine.schedule()
    instants = np.array(plan.instants())
    leaves = [_Leaf(engine.box_of(engine.cell_set(cell)), (k,)) for k, cell in enumerate(cells)]
    count = len(leaves)
    whole = None
    for span in range(plan.spans):
        waiting = _with_domains(leaves, options.network_depth)
        leaves, reaches = [], []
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
    """Pairs each leaf with the box on which its network is bounded. That is the hull of all leaves
    that share its ancestor at `network_depth`."""
    families = defaultdict(list)
    for leaf in leaves:
        families[leaf.path[: network_depth + 1]].append(leaf)
    result = []
    for family in families.values():
        boxes = np.array([leaf.box for leaf in family])
        hull = np.column_stack([boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)])
        result += [(leaf, hull) for leaf in family]
    return result
