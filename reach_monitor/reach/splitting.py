"""Halves the cells that are not proven, worst first. A cell is a box over states and inputs."""

from __future__ import annotations

import functools
import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.reach.engine import OUT_OF_TIME, Engine
from reach_monitor.reach.merging import coarsened, union, union_of
from reach_monitor.reach.partition import Partitioned, divided
from reach_monitor.reach.tube import Reach
from reach_monitor.reach.workers import Workers

_MAX_TRIALS = 12
_BATCH = 16
"""Cells per round. It does not depend on the number of cores, so neither does the result."""


def merit(reach: Reach) -> tuple[float, float]:
    """Ranks a result, so that higher is nearer to a proof. How long the bounds last counts first,
    and then the least margin."""
    return float(reach.tube.times[-1]), min((item.margin for item in reach.findings), default=0.0)


@dataclass(order=True)
class Cell:
    """A box of shape (states + inputs, 2), with its result. Cells sort by their merit."""

    merit: tuple[float, float]
    box: Array = field(compare=False)
    reach: Reach = field(compare=False)
    share: float = field(compare=False)
    """The cell's share of the initial set's volume."""


def _cell(engine: Engine, box: Array, share: float) -> Cell:
    reach = engine.reach(engine.cell_set(box))
    return Cell(merit=merit(reach), box=box, reach=reach, share=share)


def _costliest_direction(engine: Engine, cell: Cell, scale: Array) -> int:
    """Picks the variable along which to halve a cell.

    It tries the middle half of the cell along each direction, and takes the one that gains most.
    Unlike an outer half, the middle half gains from its width alone and not from its place.
    """
    shares = np.ptp(cell.box / 2, axis=1) / scale
    widest = [int(i) for i in np.argsort(-shares, kind="stable")[:_MAX_TRIALS] if shares[i] > 0]

    def trial(direction: int) -> tuple[float, float]:
        box = cell.box.copy()
        box[direction] = np.sort(box[direction] @ [[0.75, 0.25], [0.25, 0.75]])
        return _cell(engine, box, share=0.0).merit

    # A direction that is far finer than the others waits, so that no direction is starved.
    candidates = [i for i in widest if shares[i] > shares.max() / 1024]
    return max(candidates, key=trial) if len(candidates) > 1 else candidates[0]


def _halves(engine: Engine, cell: Cell, scale: Array) -> list[Cell] | None:
    """Halves a cell and computes both tubes. Returns None if splitting cannot help, as when not
    even the cell's centre is proven."""
    center = np.repeat((cell.box / 2).sum(axis=1, keepdims=True), 2, axis=1)
    is_point = np.array_equal(cell.box[:, 0], cell.box[:, 1])
    if is_point or not _cell(engine, center, share=0.0).reach.is_proven:
        return None
    boxes = divided(cell.box, [1] * _costliest_direction(engine, cell, scale) + [2])
    return [_cell(engine, box, cell.share / 2) for box in boxes] if len(boxes) == 2 else None


class Splitter:
    """Keeps the cells of one verification, and splits those that are not proven."""

    def __init__(self, workers: Workers, boxes: Sequence[Array]) -> None:
        self.proven_share = 0.0
        self.count = len(boxes)
        self._workers = workers
        self._first_box = boxes[0]
        self._open: list[Cell] = []
        self._proven: Reach | None = None
        self._final_boxes: list[Array] = []
        for cell in workers.map(functools.partial(_cell, share=1 / len(boxes)), boxes):
            self._file(cell)

    @functools.cached_property
    def _instants(self) -> Array:
        """The times that all cells' tubes share."""
        return np.array(self._workers.engines[0].schedule().instants())

    @property
    def is_proven(self) -> bool:
        return not self._open

    def _file(self, cell: Cell) -> None:
        """Queues an unproven cell. A proven one is merged at once, so that memory does not pile
        up."""
        if self.count > 1:
            cell.reach = coarsened(cell.reach, self._instants)
        if not cell.reach.is_proven:
            heapq.heappush(self._open, cell)
            return
        self._proven = union(self._proven, cell.reach) if self._proven else cell.reach
        self._final_boxes.append(cell.reach.final_box)
        self.proven_share += cell.share

    def split_worst(self, max_cells: int) -> list[Array]:
        """Halves one batch of the worst cells, up to `max_cells` in all. Returns the boxes that
        splitting cannot prove."""
        size = min(_BATCH, len(self._open), max_cells - self.count)
        batch = [heapq.heappop(self._open) for _ in range(size)]
        hopeless = []
        scale = np.maximum(np.ptp(self._first_box / 2, axis=1), math.ulp(0.0))
        outcomes = self._workers.map(functools.partial(_halves, scale=scale), batch)
        for cell, halves in zip(batch, outcomes, strict=True):
            if halves is None or any(half.reach.lost == OUT_OF_TIME for half in halves):
                heapq.heappush(self._open, cell)
                if not self._workers.is_late():
                    hopeless.append(cell.box)
                continue
            self.count += 1
            for half in halves:
                self._file(half)
        return hopeless

    def result(self) -> Partitioned:
        reaches = [cell.reach for cell in self._open]
        finals = [*self._final_boxes, *(reach.final_box for reach in reaches)]
        reaches += [self._proven] if self._proven else []
        whole = reaches[0] if len(reaches) == 1 else union_of(reaches, self._instants)
        return Partitioned(whole, np.array(finals))
