"""`region.support` for a block of gradients at once, which costs little more than for one."""

from __future__ import annotations

import numpy as np

from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import simd
from reach_monitor.arithmetic.compiled import Integers, inline_kernel, kernel
from reach_monitor.arithmetic.region import Region
from reach_monitor.arithmetic.simd import Block
from reach_monitor.arrays import Array


@inline_kernel
def _radii(generators: Array, count: int, used: Integers, gradients: Array, column: int) -> Block:
    """Returns the 1-norm of gradient @ generators for a block of gradients. It takes four symbols
    at a time, so that each block of slopes is loaded once for them all."""
    total = simd.zero()
    for j in range(0, count, 4):
        a = b = c = d = simd.zero()
        for k in range(len(used)):
            slopes = simd.load(gradients, k, column)
            i = np.uint64(used[k])
            a = simd.add_scaled(a, generators[i, np.uint64(j)], slopes)
            b = simd.add_scaled(b, generators[i, np.uint64(j + 1)], slopes)
            c = simd.add_scaled(c, generators[i, np.uint64(j + 2)], slopes)
            d = simd.add_scaled(d, generators[i, np.uint64(j + 3)], slopes)
        total = simd.add(total, simd.add(simd.absolute(a), simd.absolute(b)))
        total = simd.add(total, simd.add(simd.absolute(c), simd.absolute(d)))
    return total


@kernel
def supports(region: Region, used: Integers, gradients: Array, column: int, out: Array) -> None:
    """Encloses gradient . (z - origin) over the region, for BLOCK gradients at once.

    Each column of `gradients` is one gradient, and row k has the slopes by the variable used[k].
    For each column j of the block that starts at `column`, the product lies in
    [-out[0, j], out[1, j]]. On overflow those entries are unbounded.

    `out` is not a box: it has a row per side so that each is stored as one vector.
    """
    count = region.start.symbols[0]
    below = above = simd.full(-np.inf)
    for side in range(region.ends[0]):
        end = region.end if side else region.start
        center = simd.zero()
        radius = _radii(end.generators, count, used, gradients, column)
        for k, i in enumerate(used):
            slopes = simd.load(gradients, k, column)
            padding = region.above[i] + region.below[i]
            shift = end.center[i] - region.origin[i] + (region.above[i] - region.below[i]) / 2
            # Rounding is linear in the size, so each variable can bring its own share.
            error = iv.rounding(count + 2 * len(used) + 4, region.radius[i] + padding)
            center = simd.add_scaled(center, shift, slopes)
            radius = simd.add_scaled(radius, padding / 2 + error, simd.absolute(slopes))
        radius = simd.add(radius, simd.full(iv.TINY))
        below = simd.maximum(below, simd.subtract(radius, center))
        above = simd.maximum(above, simd.add(radius, center))
    simd.store(below, out, 0, column)
    simd.store(above, out, 1, column)
