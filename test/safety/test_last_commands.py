import pytest

from reach_monitor import load_problem
from reach_monitor.safety.arbiter import Arbiter
from reach_monitor.safety.settings import ArbiterSettings
from support.estimates import estimate

HELD = {name: name for name in ("x", "y", "yaw", "omega")}


@pytest.mark.parametrize(
    "plant",
    [{"dynamics__v": "speed"}, {"dynamics": None, "update": HELD | {"v": "v + 0.05 * speed"}}],
    ids=["continuous", "discrete"],
)
def test_last_commands_brake_to_rest_and_end_in_zero(write, plant):
    problem = load_problem(write.demo(robot__fallback__speed="clip(-4 * v, -1, 1)", **plant))
    arbiter = Arbiter(problem, ArbiterSettings())
    arbiter.observe(estimate(10.0, v=0.6), 10.0)
    speeds = [command[0] for command in arbiter.last_commands(10.0)]
    assert speeds[-1] == 0
    assert 0.025 * sum(speeds) == pytest.approx(-0.6, abs=0.03)
