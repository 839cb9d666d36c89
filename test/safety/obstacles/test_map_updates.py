"""A costmap that sends only what has changed."""

from dataclasses import replace

import numpy as np
import pytest

from reach_monitor.safety.obstacles.measurements import Grid, GridUpdate
from reach_monitor.safety.verdict import Reason
from support.estimates import estimate
from support.monitors import monitor_of

ROOM = Grid(5.0, "odom", (-2.0, -3.0, 0.0), 0.1, np.zeros((60, 50), np.int8))
POST = GridUpdate(9.0, "odom", row=29, column=26, cells=np.full((3, 1), 100, np.int8))
"""0.6 m ahead of the robot."""
AROUND = GridUpdate(9.5, "odom", row=15, column=5, cells=np.zeros((30, 30), np.int8))


@pytest.fixture
def monitor(write):
    path = write.demo(safe=None, robot__footprint=0.2, robot__map={"unknown": "free"})
    return monitor_of(path, map_timeout=6)


def after(monitor, *events, now=10.0, **state):
    """A number stands for updates that were missed until then."""
    for event in events:
        take = {Grid: monitor.observe_map, GridUpdate: monitor.observe_map_update}
        take.get(type(event), monitor.miss_map_updates)(event, now)
    monitor.observe(estimate(now, v=0.5, **state), now)
    return monitor.cycle(now).verdict.reason


def test_update_adds_and_removes_an_obstacle(monitor):
    reasons = [after(monitor, event) for event in (ROOM, POST, AROUND)]
    assert reasons == [Reason.SAFE, Reason.LOOK_AHEAD, Reason.SAFE]
    assert not ROOM.cells.any()


@pytest.mark.parametrize(
    ("events", "reason"),
    [
        ([POST], Reason.NO_MAP),
        ([POST, ROOM], Reason.LOOK_AHEAD),
        ([ROOM, POST, ROOM], Reason.LOOK_AHEAD),
        ([ROOM, replace(POST, stamp=0.0)], Reason.LOOK_AHEAD),
        ([POST, replace(ROOM, stamp=9.5)], Reason.SAFE),
        ([replace(ROOM, stamp=9.5), POST], Reason.SAFE),
        ([ROOM, replace(POST, stamp=1.0)], Reason.NO_MAP),
        ([POST, *[replace(POST, row=0)] * 20, ROOM], Reason.LOOK_AHEAD),
        ([4.0, ROOM], Reason.SAFE),
        ([6.0, ROOM], Reason.NO_MAP),
        ([ROOM, 6.0], Reason.NO_MAP),
        ([ROOM, 6.0, replace(ROOM, stamp=7.0)], Reason.SAFE),
        ([ROOM, replace(POST, row=58)], Reason.INVALID_MAP),
        ([ROOM, replace(POST, column=-1)], Reason.INVALID_MAP),
        ([ROOM, replace(POST, frame="map")], Reason.INVALID_MAP),
        ([ROOM, replace(POST, cells=np.zeros(3, np.int8))], Reason.INVALID_MAP),
    ],
)
def test_order_and_loss_of_messages_never_hide_an_obstacle(monitor, events, reason):
    assert after(monitor, *events) == reason


def test_after_a_missed_update_only_cells_sent_since_are_free(monitor):
    assert after(monitor, 6.0, ROOM, AROUND) == Reason.SAFE
    assert "always_send_full_costmap" in monitor.warnings[0]
    assert after(monitor, now=12.0, x=1.0) == Reason.LOOK_AHEAD
    whole = GridUpdate(14.0, "odom", 0, 0, ROOM.cells)
    assert after(monitor, whole, now=14.0, x=1.0) == Reason.SAFE
    assert not monitor.warnings


def test_updates_are_followed_after_the_clock_jumps_back(monitor):
    after(monitor, ROOM)
    assert after(monitor, replace(POST, stamp=1.0), now=1.0) == Reason.LOOK_AHEAD
