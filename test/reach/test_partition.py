"""The fixed partitions."""

import numpy as np
import pytest
from areas import union_area

from reach_monitor import ProblemError, load_problem, verify
from support.oracle import assert_contains
from support.problems import benchmark, edited

SQUARING = {"dynamics": None, "update": {"x": "x * x + 0.2 * u"}, "horizon": 0.3}


@pytest.mark.parametrize(
    ("options", "published"), [((0.1, 3, 1), 0.0615087), ((0.05, 6, 2), 0.00985591)]
)
def test_published_double_integrator_areas_are_reached(tmp_path, options, published):
    adaptive = dict(zip(["epsilon", "depth", "network_depth"], options, strict=True))
    path = edited(benchmark("double_integrator"), tmp_path, analysis={"adaptive": adaptive})
    result = verify(load_problem(path), method="interaction")
    finals = assert_contains(path, result.tube, count=400)[-1][:, None]
    inside = (result.final_cells[:, 0] <= finals) & (finals <= result.final_cells[:, 1])
    assert inside.all(axis=2).any(axis=1).all()
    assert union_area(result.final_cells) <= published * (1 + 1e-5)


def test_union_area_counts_an_overlap_once():
    assert union_area(np.array([[[0, 0], [2, 2]], [[1, 1], [3, 4]], [[0, 0], [1, 1]]])) == 9


@pytest.mark.parametrize(
    "analysis", [{"uniform": 8}, {"adaptive": {"epsilon": 0.1, "depth": 3, "network_depth": 1}}]
)
@pytest.mark.parametrize("changes", [SQUARING, {}], ids=["discrete", "held"])
def test_partition_is_narrower_and_contains_the_runs(write, analysis, changes):
    whole = verify(load_problem(write(**changes)), method="input_output").tube
    path = write(analysis=analysis, **changes)
    result = verify(load_problem(path), method="input_output")
    assert result.cells == 8
    assert_contains(path, result.tube)
    assert np.ptp([result.tube.lower[-1], result.tube.upper[-1]]) < 0.8 * np.ptp(
        [whole.lower[-1], whole.upper[-1]]
    )


def test_partitions_respect_max_cells(write):
    adaptive = load_problem(write(analysis={"adaptive": {"epsilon": 0, "depth": 9}}))
    assert verify(adaptive, method="interaction", max_cells=5).cells == 5
    with pytest.raises(ProblemError, match="raise --max-cells"):
        verify(load_problem(write(analysis={"uniform": 4})), max_cells=3)
