"""The supports of a sum of sectors, against points sampled from each."""

import numpy as np
import pytest

from reach_monitor.arithmetic.simd import BLOCK
from reach_monitor.safety.proof.planar import sectors as sc


@pytest.mark.parametrize("seed", range(20))
def test_supports_are_those_of_the_farthest_points(seed):
    random, sectors = np.random.default_rng(seed), sc.new_sectors(frames=2, capacity=12)
    sc.clear(sectors, 1)
    since, half = random.integers(13), np.exp(1j * random.uniform(0, 7, BLOCK))
    directions, farthest = np.concatenate([half, -half]), np.zeros(2 * BLOCK)
    for k in range(12):
        lengths = np.sort(random.normal(size=2))
        angles = random.uniform(-4, 4) + np.array([0, random.choice([0, 0.1, 2, 7])])
        sc.add_sector(sectors, 1, tuple(lengths), tuple(angles))
        points = np.outer(lengths, np.exp(1j * np.linspace(*angles, 2000))).ravel()
        reach = (points[:, None] / directions).real.max(axis=0)
        farthest += reach if k < since else np.maximum(reach, 0)
    table = np.array([half.real, half.imag])
    sc.supports_both_ways(sectors, 1, since, table)
    one_by_one = [sc.support(sectors, 1, since, x.real, x.imag) for x in directions]
    for found in (table.ravel(), np.array(one_by_one)):
        assert (farthest <= found).all()
        assert found == pytest.approx(farthest, abs=1e-4)
