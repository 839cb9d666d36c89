import copy
from typing import NamedTuple

import numba
import numpy as np
import pytest

from reach_monitor.arithmetic.pinned import pin


class Inner(NamedTuple):
    table: np.ndarray
    is_set: bool


class Outer(NamedTuple):
    count: int
    inner: Inner
    places: np.ndarray


@numba.njit
def write_count(outer):
    if outer.inner.is_set:
        outer.inner.table[1, outer.places[0]][-1] = outer.count


def example():
    return Outer(-7, Inner(np.zeros((2, 3, 4)), True), np.array([2]))


def test_kernel_reads_every_field_and_writes_to_the_same_arrays():
    value = example()
    write_count(pin(value))
    assert value.inner.table[1, 2, 3] == value.inner.table.sum() == -7


def test_deep_copy_has_its_own_arrays():
    original = pin(example())
    twin = copy.deepcopy(original)
    write_count(twin)
    assert (original.inner.table.sum(), twin.inner.table.sum()) == (0, -7)


def test_strided_array_is_refused():
    with pytest.raises(TypeError, match="cannot pin"):
        pin(example()._replace(places=np.arange(4)[::2]))
