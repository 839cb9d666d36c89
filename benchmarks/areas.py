"""The paper's measure of a partitioned set in the plane."""

from __future__ import annotations

import itertools

import numpy as np

from reach_monitor.arrays import Array


def union_area(boxes: Array) -> float:
    """The area that boxes [box, lower or upper, axis] cover, summed over vertical strips."""
    boxes = boxes[np.argsort(boxes[:, 0, 1])]
    area = 0.0
    for left, right in itertools.pairwise(np.unique(boxes[:, :, 0])):
        bottoms, tops = boxes[(boxes[:, 0, 0] <= left) & (right <= boxes[:, 1, 0]), :, 1].T
        covered = np.maximum.accumulate(np.concatenate([bottoms[:1], tops]))
        area += (right - left) * (covered[1:] - np.maximum(bottoms, covered[:-1])).sum()
    return float(area)
