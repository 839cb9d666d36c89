"""A source that falls silent is stale, however long ago that was. It is not on another clock."""

import math

import numpy as np
import pytest

from reach_monitor.safety.obstacles.measurements import Grid, Polygon, Scan
from reach_monitor.safety.verdict import Reason
from support.estimates import estimate
from support.monitors import monitor_of
from support.problems import template

SOURCES = {
    "estimate": Reason.STALE_ESTIMATE,
    "scan": Reason.NO_SCAN,
    "map": Reason.NO_MAP,
    "zone": Reason.NO_KEEP_OUT,
}


def send(monitor, source, stamp, now):
    if source == "estimate":
        monitor.observe(estimate(stamp), now)
    elif source == "scan":
        ranges = np.full(90, 3.0)
        monitor.observe_scan(Scan(stamp, "laser", 0, math.tau / 90, 0, 5, ranges), now)
    elif source == "map":
        monitor.observe_map(Grid(stamp, "odom", (-5, -5, 0), 1, np.zeros((10, 10), np.int8)), now)
    else:
        monitor.observe_source(source, Polygon(stamp, "odom", np.zeros((0, 3)), 0), now)


@pytest.mark.parametrize("gap", [15, 70])
@pytest.mark.parametrize("silent", SOURCES)
def test_silence_and_another_clock_have_their_own_reasons(write, silent, gap):
    zone = {"zone": {"type": "polygon", "timeout": 1}}
    path = write.demo(robot__footprint=0.2, robot__scan={}, robot__map={}, robot__sources=zone)
    monitor = monitor_of(path, map_timeout=1)
    for source in SOURCES:
        send(monitor, source, 100, 100)
    assert monitor.cycle(100).verdict.safe

    now = 100 + gap
    for source in SOURCES.keys() - {silent}:
        send(monitor, source, now, now)
    verdict = monitor.cycle(now).verdict
    assert (verdict.reason, "use_sim_time" in verdict.text) == (SOURCES[silent], False)

    send(monitor, silent, 101, now)
    assert monitor.cycle(now).verdict.reason == Reason.CLOCK_MISMATCH


def test_pause_of_the_policy_is_told_from_one_that_was_never_heard(tmp_path):
    monitor = monitor_of(template("diff_drive", tmp_path, False))

    def refusal(now):
        monitor.observe(estimate(now), now)
        verdict = monitor.cycle(now).verdict
        assert verdict.reason == Reason.NO_COMMAND
        return verdict.text

    assert refusal(100).startswith("No command has arrived.")
    monitor.observe_policy_command((0.1, 0.0), 100)
    assert refusal(102).startswith("The policy is silent.")
