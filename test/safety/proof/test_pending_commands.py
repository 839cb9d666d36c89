"""The stop covers an earlier verdict's commands, which act for as long as the new one is late."""

import numpy as np
import pytest

from reach_monitor import Guard
from support.estimates import estimate
from support.monitors import monitor_of
from support.problems import template


def coasted(v, command, seconds):
    """How far the template's fastest robot gets under one command and then none, in fine steps."""
    x = 0.0
    for time in np.arange(0, 3, 1e-4):
        speed = command * (time < seconds)
        x += 1e-4 * v
        v += 1e-4 * ((1.02 * speed - v) / 0.15 + 0.05 * (abs(v) + speed))
    return x


@pytest.mark.parametrize("age", [0.05, 0.1, 0.2])
def test_stop_contains_the_last_verdicts_command_until_it_has_expired(tmp_path, age):
    """That verdict lasts 0.15 s. The arbiter may take a cycle more, and the base 0.05 s."""
    monitor = monitor_of(template("diff_drive", tmp_path, False, robot__model_check="warn"))
    for step in range(round(age / 0.05) + 5):
        now = 10 + 0.05 * (step - 4)
        monitor.observe(estimate(now), now)
        monitor.observe_policy_command([0.6 * (step == 4), 0], now)
        cycle = monitor.cycle(now)
        assert cycle.verdict.safe
        monitor.observe_command([0, 0], now)
    assert cycle.verdict.command_upper == (0, 0)
    farthest = 0.02 + coasted(0.02, 0.6, 0.25 - age)
    assert farthest <= cycle.stop.reach.tube.upper[:, 0].max() <= farthest + 0.04


@pytest.mark.parametrize("hears_commands", [False, True], ids=["deaf", "after a stall"])
def test_old_estimate_is_propagated_under_certified_commands_that_were_not_heard(
    tmp_path, hears_commands
):
    """The robot was at rest at 10 s, and has followed 0.6 m/s since, for all that is known."""
    monitor = monitor_of(template("diff_drive", tmp_path, False))
    monitor.observe(estimate(10.0), 10.0)
    for now, speed in (
        (10.0, 0.6),
        (10.1, 0.6),
        (10.2, 0.6),
        (10.4 if hears_commands else 10.3, 0),
        (10.45, 0),
    ):
        monitor.observe_policy_command([speed, 0], now)
        cycle = monitor.cycle(now)
        if hears_commands:
            monitor.observe_command([speed, 0], now)
    driven = 0.6 * (0.35 - 0.15 * (1 - np.exp(-0.35 / 0.15)))
    assert cycle.stop.reach.tube.upper[0, 0] > 0.02 + driven


def test_discrete_plant_pays_for_a_latency_by_whole_periods(write):
    margins = []
    for latency in (0, 0.02, 0.05):
        robot = {"command": {"u": "data[0]"}, "fallback": {"u": 0}, "limits": {"u": [-1, 1]}}
        robot |= {"latency": latency, "uncertainty": {"floor": {"x": 0.01}}}
        plant = {"dynamics": None, "update": {"x": "x + 0.05 * u"}, "safe": ["x <= 1"]}
        guard = Guard(write(**plant, policy={"period": 0.05}, robot=robot))
        guard.observe_state(0, {"x": 0})
        margins.append(guard.step(0, {"u": 1}).margin)
    assert margins == pytest.approx([0.74, 0.69, 0.69], abs=1e-3)
