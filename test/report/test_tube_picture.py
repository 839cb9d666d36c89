"""Pictures of tubes."""

import pytest
from matplotlib import image

from reach_monitor import load_problem, verify
from reach_monitor.report.tube_picture import draw_tube


@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics": {"x": "sqrt(x)"}},
        {"dynamics": None, "update": {"x": "x + u"}, "safe": ["1 < 2"]},
        {"policy__period": None, "initial": {"x": 0}},
    ],
)
def test_odd_tubes_can_be_drawn(write, tmp_path, changes):
    problem = load_problem(write(**changes))
    draw_tube(problem, verify(problem), tmp_path / "tube.png")
    assert image.imread(tmp_path / "tube.png").std() > 0
