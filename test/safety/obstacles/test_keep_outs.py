"""Keep-out polygons on a topic."""

import math
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor.problem.robot_definition import Shape
from reach_monitor.safety.obstacles.keep_out import MAX_CORNERS, MAX_POLYGONS
from reach_monitor.safety.obstacles.view import View
from reach_monitor.safety.state.transforms import Transform
from reach_monitor.safety.verdict import Reason
from support.sources import Bench, square, withdrawal

STREAMED = {"zones": {"type": "polygon"}}
LATCHED = {"zones": {"type": "polygon", "timeout": 0}}


def test_robot_waits_for_the_first_message_and_an_empty_one_frees_it(tmp_path):
    bench = Bench(tmp_path, LATCHED)
    assert bench.verdict().reason == Reason.NO_KEEP_OUT
    assert bench.verdict(0.5, zones=withdrawal()).safe


def test_polygons_are_replaced_and_withdrawn_by_id(tmp_path):
    bench = Bench(tmp_path, LATCHED)
    blocked = bench.verdict(0.5, zones=square(0.35, id=7))
    assert (blocked.reason, blocked.obstacle) == (Reason.STOP_UNPROVEN, "zones")
    assert not bench.verdict(0.5, zones=square(5, id=8)).certifies
    assert not bench.verdict(0.5, zones=withdrawal(id=8)).certifies
    assert not bench.verdict(0.5, zones=withdrawal(9.0, id=7)).certifies, "it is older"
    assert bench.verdict(0.5, zones=square(2, id=7)).safe
    assert not bench.verdict(0.5, zones=square(0.35, id=7)).certifies
    assert bench.verdict(0.5, zones=withdrawal(id=7)).safe


def test_inside_counts_even_where_opposite_windings_overlap(tmp_path):
    bench = Bench(tmp_path, LATCHED)
    around = square(-5, -5, 10)
    bench.hear(zones=replace(around, corners=around.corners[::-1], id=1))
    assert not bench.verdict(zones=around).certifies


@pytest.mark.parametrize("corners", [[(0.4, 0, 0)], [(0.4, -1, 0), (0.4, 1, 0)]])
def test_point_and_line_are_obstacles(tmp_path, corners):
    polygon = replace(square(0), corners=np.array(corners, float))
    assert not Bench(tmp_path, LATCHED).verdict(0.5, zones=polygon).certifies


def test_silence_stops_the_robot_and_only_a_live_topic_ends_a_polygon(tmp_path):
    bench = Bench(tmp_path, STREAMED)
    bench.hear(zones=square(0.35, id=1))
    bench.now = 10.4
    assert bench.verdict(0.5, zones=square(5, stamp=10.4)).obstacle == "zones"
    bench.now = 10.8
    assert not bench.verdict(0.5).certifies
    bench.now = 11.0
    silent = bench.verdict(0.5)
    assert silent.reason == Reason.NO_KEEP_OUT
    assert "set robot.sources.zones.timeout to 0" in silent.text
    assert bench.verdict(0.5, zones=withdrawal(math.nan)).safe


def test_latched_polygon_outlives_any_time_and_a_restart_of_the_clock(tmp_path):
    bench = Bench(tmp_path, LATCHED)
    bench.hear(zones=square(0.35))
    for bench.now in (5000.0, 1.0):
        assert bench.verdict(0.5).reason == Reason.STOP_UNPROVEN
    assert bench.verdict(0.5, zones=withdrawal(1.0)).safe


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"corners": np.full((3, 3), math.nan)}, "not finite"),
        ({"corners": np.ones((MAX_CORNERS + 1, 3))}, "the limit is 500"),
        ({"frame": ""}, "no frame_id"),
    ],
)
def test_malformed_polygon_stops_the_robot_until_it_is_replaced(tmp_path, change, words):
    bench = Bench(tmp_path, LATCHED)
    bench.hear(zones=replace(square(5, id=3), **change))
    refused = bench.verdict(zones=square(5))
    assert refused.reason == Reason.INVALID_KEEP_OUT
    assert "polygon 3 of 'zones'" in refused.text
    assert words in refused.text
    assert bench.verdict(zones=square(5, id=3)).safe


def test_too_many_polygons_are_refused_but_ended_ones_make_room(tmp_path):
    bench = Bench(tmp_path, STREAMED)
    for k in range(MAX_POLYGONS):
        bench.hear(zones=square(5 + k, id=k))
    assert bench.verdict().safe
    assert bench.verdict(zones=square(5, id=-1)).reason == Reason.INVALID_KEEP_OUT
    bench.now = 10.6
    assert bench.verdict(0.5, zones=square(0.35, stamp=10.6, id=-1)).reason == Reason.STOP_UNPROVEN


def test_polygon_grows_at_obstacle_speed_from_its_stamp(tmp_path):
    def margin(speed, stamp):
        bench = Bench(tmp_path, {"zones": STREAMED["zones"] | {"obstacle_speed": speed}})
        return bench.verdict(0.3, zones=square(1.2, stamp=stamp)).margin

    assert margin(0.5, 10.0) < margin(0, 10.0) - 0.1
    assert margin(0.5, 9.6) == pytest.approx(margin(0.5, 10.0) - 0.2, abs=1e-6)


def test_polygon_in_the_robots_frame_stays_where_it_was_given(tmp_path):
    bench = Bench(tmp_path, LATCHED)
    north = {"x": 3.0, "yaw": math.pi / 2}
    assert bench.verdict(0.5, north, zones=square(0.8, frame="sonar")).safe
    verdicts = []
    for k in range(1, 30):
        bench.now = 10 + 0.05 * k
        cycle = bench.cycle(0.5, north | {"y": 0.025 * k})
        verdicts.append(cycle.verdict)
    assert verdicts[5].safe
    assert verdicts[-1].reason == Reason.STOP_UNPROVEN
    corners = cycle.sightings.keep_outs()[:, 0]
    assert corners == pytest.approx([3.5 + 1j, 3.5 + 2j, 2.5 + 2j, 2.5 + 1j], abs=1e-6)


def test_polygon_in_the_robots_frame_needs_odometry_from_its_stamp(tmp_path):
    old = Bench(tmp_path, LATCHED).verdict(zones=square(2, stamp=3.0, frame="base_link"))
    assert old.reason == Reason.NO_KEEP_OUT
    assert "odometry does not cover its stamp" in old.text
    ahead = square(0.35, stamp=10.02, frame="base_link")
    assert Bench(tmp_path, LATCHED).verdict(0.5, zones=ahead).reason == Reason.STOP_UNPROVEN


def test_polygon_in_another_frame_follows_tf_and_pays_for_its_error(tmp_path):
    def verdict(shift, **changes):
        bench = Bench(tmp_path, LATCHED, **changes)
        correction = Transform(10.0, "map", "odom", (shift, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))
        bench.monitor.observe_transforms([correction], False, 10.0)
        return bench.verdict(0.3, zones=square(3, stamp=1.0, frame="map"))

    def frames(error):
        return {"robot__frames": {"map": {"position_error": error, "yaw_error": 0}}}

    exact = verdict(2.0, **frames(0)).margin
    assert 0.5 < exact < 0.8
    assert verdict(2.2, **frames(0)).margin == pytest.approx(exact - 0.2)
    assert verdict(2.0, **frames(0.1)).margin == pytest.approx(exact - 0.1)
    assert verdict(2.0).reason == Reason.WRONG_FRAME


def test_paths_approach_a_polygon_in_the_robots_frame_without_any_sensor(tmp_path):
    bench = Bench(tmp_path, LATCHED)
    cycle = bench.cycle(zones=square(1, frame="base_link"))
    view = View(Shape(((0.0, 0.0),), 0.2), cycle.sightings.boundaries)
    path = np.array([[5, 1, math.pi / 2], [5, 1.5, math.pi / 2]])
    (clearances,) = view.clearances_at(path, path[0].tolist(), 0.0, 1.0)
    assert clearances == pytest.approx([0.8, 0.3], abs=1e-3)
