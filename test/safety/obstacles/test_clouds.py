"""Point clouds: their layouts, their reduction to beams, and what the monitor makes of them."""

import gc
import math
import weakref
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.safety.obstacles import binning
from reach_monitor.safety.obstacles.cloud import CloudMount, cloud_beams, cloud_timing
from reach_monitor.safety.obstacles.measurements import MAX_POINTS, PointField, Scan
from reach_monitor.safety.state.transforms import Transform
from reach_monitor.safety.verdict import Reason
from support.sources import Bench, depth_image, odometry, packed, robot_with

CAMERA = {"type": "pointcloud"}
HITS_ONLY = CAMERA | {"unknown": "free"}
LEVEL = (0.0, 0.0, 0.0, 1.0)


def robot_of(folder, source, **changes):
    return load_problem(robot_with(folder, {"camera": source}, **changes)).robot


def beams_of(robot, cloud, matrix=None, sensor=(0.0, 0.0, 0.3)):
    matrix = np.eye(4) if matrix is None else matrix
    mount = CloudMount(tuple(map(tuple, matrix)), sensor)
    return cloud_beams(cloud, robot.sensors[0], mount, robot.footprint)


def scan(stamp=10.0, count=360):
    angle_min = -math.radians(count - 1) / 2
    return Scan(stamp, "base_link", angle_min, math.radians(1), 0.0, 8.0, np.full(count, 5.0))


@pytest.mark.parametrize(
    "layout",
    [
        {"point_step": 12},
        {"point_step": 32, "others": ["rgb"]},
        {"point_step": 22},  # Velodyne: floats at odd addresses.
        {"point_step": 17, "offsets": (13, 1, 7)},
        {"point_step": 16, "padding": 5},
        {"point_step": 24, "offsets": (0, 8, 16), "kind": "<f8"},
        {"point_step": 19, "offsets": (9, 5, 1), "kind": ">f4", "padding": 3},
        {"point_step": 27, "offsets": (1, 17, 9), "kind": ">f8"},
    ],
)
@pytest.mark.parametrize("rows", [1, 3])
def test_every_layout_gives_the_same_hits(tmp_path, layout, rows):
    nan, inf = math.nan, math.inf
    hits = [(2, 0, 0.25), (0, 1.5, 0.125), (-3, 0, 0.25)]
    outside_the_band = [(1, 0, 0.03), (1, 0, 0.6), (4, 0, 0.25)]
    no_returns = [(nan, nan, nan), (inf, inf, inf), (-inf, 0, 0.25), (nan, 1, 0.25), (0, 0, 0)]
    points = np.reshape([*outside_the_band, *no_returns, (1e30, 0, 0.25), *hits], (rows, -1, 3))
    beams = beams_of(robot_of(tmp_path, HITS_ONLY | {"range_error": 0}), packed(points, **layout))
    assert beams.ranges[[0, 90, 180]].tolist() == [2, 1.5, 3]
    assert set(np.flatnonzero(beams.is_hit)) <= {359, 0, 1, 89, 90, 91, 179, 180, 181}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fields": (PointField("x", 0, 7), PointField("y", 4, 7))}, "x, y and z once each"),
        ({"fields": tuple(PointField(x, 2 * k, 3) for k, x in enumerate("xyz"))}, "FLOAT32"),
        ({"fields": tuple(PointField(x, 0, 7) for x in "xyz")}, "overlap"),
        ({"fields": tuple(PointField(x, 7 * k, 7) for k, x in enumerate("xyz"))}, "point_step"),
        ({"point_step": 0}, "point_step of 0"),
        ({"width": 5}, "does not fit 5 x 2"),
        ({"height": 1}, "does not fit 4 x 1"),
        ({"width": 0, "height": 0}, "does not fit 0 x 0"),
        ({"data": np.zeros(127, np.uint8)}, "has 127 bytes"),
        ({"width": MAX_POINTS + 1, "height": 1}, "the limit is 2,500,000"),
    ],
)
def test_malformed_cloud_is_refused_with_its_cause(tmp_path, change, words):
    cloud = replace(packed(np.ones((2, 4, 3))), **change)
    verdict = Bench(tmp_path, {"camera": HITS_ONLY}).verdict(camera=cloud)
    assert verdict.reason == Reason.INVALID_SCAN
    assert "'camera'" in verdict.text
    assert words in verdict.text


def test_empty_cloud_and_unset_row_step_are_read(tmp_path):
    cloud = packed(depth_image(0.45))
    empty = replace(cloud, width=0, fields=(), point_step=0, data=np.zeros(0, np.uint8))
    assert Bench(tmp_path, {"camera": HITS_ONLY}).verdict(0.6, camera=empty).safe
    assert not Bench(tmp_path, {"camera": CAMERA}).verdict(0.6, camera=empty).certifies
    verdict = Bench(tmp_path, {"camera": HITS_ONLY}).verdict(0.6, camera=replace(cloud, row_step=0))
    assert verdict.reason == Reason.STOP_UNPROVEN


@pytest.mark.parametrize("case", ["free", "unsafe", "sensor unknown"])
def test_no_true_point_lies_before_the_ends_of_its_two_beams(tmp_path, case):
    source = CAMERA | {"unknown": "unsafe" if case == "unsafe" else "free"}
    robot = robot_of(tmp_path, source)
    random = np.random.default_rng(0)
    edges = np.concatenate([binning.cell_angles(), np.radians(np.arange(360))])
    for _ in range(150):
        matrix = np.eye(4)
        matrix[:3, :3] = np.linalg.qr(random.normal(size=(3, 3)))[0]
        matrix[:3, 3] = sensor = np.array([*random.uniform(-0.14, 0.14, 2), 0.3])
        bearings = np.append(random.uniform(0, math.tau, 20), random.choice(edges, 20))
        flat = random.uniform(0.45, 6, 40) * np.exp(1j * bearings)
        rays = np.column_stack([flat.real, flat.imag, random.uniform(-0.2, 0.19, 40)])
        cloud = packed(rays @ matrix[:3, :3], kind="<f8", offsets=(0, 8, 16), point_step=24)
        beams = beams_of(robot, cloud, matrix, None if case == "sensor unknown" else tuple(sensor))
        lengths = np.linalg.norm(rays, axis=1)
        for sign in (-1, 0, 1):
            true = complex(*sensor[:2]) + flat * (1 + sign * np.maximum(0.015 / lengths, 0.05))
            seen = true - beams.origin
            before = np.floor(np.angle(seen) / beams.step).astype(int)
            ends = beams.ranges[[before % 360, (before + 1) % 360]]
            assert not (ends > np.abs(seen) + 1e-9).any()
            assert not np.isnan(ends).all(axis=0).any()


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (3, 7), (2, 8), (3, 141), (1, 300)])
@pytest.mark.parametrize(
    "layout",
    [{"padding": 3}, {"point_step": 12}, {"point_step": 24, "offsets": (16, 0, 8), "kind": "<f8"}],
)
def test_every_point_is_read_wherever_it_stands(tmp_path, rows, columns, layout):
    """Each point has two beams to itself. What lies beyond the cloud's bytes would be a hit."""
    robot, count = robot_of(tmp_path, HITS_ONLY | {"range_error": 0}), rows * columns
    for first in range(0, count, 100):
        places = np.arange(first, min(first + 100, count))
        beams = 3 * (places - first) + 1
        flat = np.full(count, complex(math.nan))
        flat[places] = (1 + places / 512) * np.exp(1j * np.radians(beams + 0.5))
        points = np.column_stack([flat.real, flat.imag, np.full(count, 0.25)])
        cloud = packed(points.reshape(rows, columns, 3), **layout)
        beyond = packed([(0.3, -0.3, 0.25)] * 8, **layout).data
        cloud = replace(cloud, data=np.concatenate([cloud.data, beyond])[: len(cloud.data)])
        found = beams_of(robot, cloud)
        assert found.ranges[beams] == pytest.approx(1 + places / 512)
        assert np.flatnonzero(found.is_hit).tolist() == sorted([*beams, *(beams + 1)])


@pytest.mark.parametrize("x", [-1e-300, -0.0, 0.0, 1e-300])
def test_point_where_the_last_cell_meets_the_first_is_a_hit(tmp_path, x):
    cloud = packed([(x, -2, 0.25)], kind="<f8", offsets=(0, 8, 16), point_step=24)
    beams = beams_of(robot_of(tmp_path, HITS_ONLY | {"range_error": 0}), cloud)
    assert beams.ranges[270] == 2


def test_binning_costs_little_room(tmp_path):
    beams = beams_of(robot_of(tmp_path, HITS_ONLY), packed([(2, 0.01, 0.2)]))
    assert np.flatnonzero(beams.is_hit).tolist() == [0, 1]
    assert beams.ranges[0] == pytest.approx(1.9, abs=1e-4)


def test_robots_own_body_and_points_below_min_range_are_left_out(tmp_path):
    notched = [[0.3, 0.3], [-0.3, 0.3], [-0.3, -0.3], [0.3, -0.3], [0.1, 0]]
    source = HITS_ONLY | {"range_error": 0}
    cloud = packed([(0, 0.25, 0.3), (0, 2, 0.3), (0.25, 0, 0.3), (-0.35, 0, 0.3)])
    beams = beams_of(robot_of(tmp_path, source, robot__footprint=notched), cloud)
    assert beams.ranges[[0, 90, 180]] == pytest.approx([0.25, 2, 0.35])
    beams = beams_of(robot_of(tmp_path, source | {"min_range": 0.4}), cloud)
    assert beams.is_hit[[0, 90, 180]].tolist() == [False, True, False]


def test_only_the_band_and_the_floor_show_space_to_be_free(tmp_path):
    cloud = packed([(1, 0, 0), (2, 0, 0), (0, 2, 1.5), (-1, 0, 0.2), (-3, 0, 0)])
    beams = beams_of(robot_of(tmp_path, CAMERA | {"range_error": 0}), cloud)
    assert beams.ranges[[0, 180]].tolist() == [2, 1]
    assert beams.is_hit[[0, 180]].tolist() == [False, True]
    assert np.isnan(beams.ranges[2:179]).all()


@pytest.mark.parametrize(
    ("keys", "others", "span"),
    [
        ({}, ["rgb"], (10, 10)),
        ({}, ["ring", "time"], (9.9, 10.1)),
        ({"sweep": 0.2, "stamp": "last"}, ["t"], (9.8, 10)),
        ({"sweep": 0.05, "stamp": "first"}, [], (10, 10.05)),
    ],
)
def test_lidars_points_may_be_from_any_time_of_its_sweep(tmp_path, keys, others, span):
    options = robot_of(tmp_path, CAMERA | keys).sensors[0]
    timing = cloud_timing(packed([(1, 0, 0)], others=others), options)
    assert timing.span(360) == pytest.approx(span)


@pytest.mark.parametrize("source", [CAMERA | {"assume_clear": 0.3}, HITS_ONLY])
def test_camera_stops_the_robot_before_a_low_box_but_not_before_a_mat(tmp_path, source):
    def verdict(*box):
        return Bench(tmp_path, {"camera": source}).verdict(0.4, camera=packed(depth_image(*box)))

    assert verdict(1.5).safe
    assert verdict(0.55, 0.03).safe
    near = verdict(0.42, 0.15)
    assert not near.certifies
    assert near.obstacle == "camera"


def test_unseen_space_blocks_unless_a_scanner_answers_for_it(tmp_path):
    cloud = packed(depth_image())
    alone = Bench(tmp_path, {"camera": CAMERA}).verdict(-0.6, camera=cloud)
    assert not alone.certifies
    assert "does not see" in alone.text
    both = Bench(tmp_path, {"camera": CAMERA}, robot__scan={})
    assert both.verdict(-0.6, camera=cloud, scan=scan()).safe


def test_hits_only_cloud_does_not_vouch_for_a_scanners_blind_sector(tmp_path):
    def verdict(unknown):
        source = CAMERA | {"unknown": unknown, "mount": [0, 0, 0.3, 0, 0, 0]}
        around = 3 * np.exp(1j * np.radians(np.arange(0, 360, 0.5)))
        cloud = packed(np.column_stack([around.real, around.imag, 0 * around.real]), frame="top")
        bench = Bench(tmp_path, {"camera": source}, robot__scan={})
        return bench.verdict(-0.6, camera=cloud, scan=scan(count=181))

    assert verdict("unsafe").safe
    assert not verdict("free").certifies


def test_mount_in_the_file_stands_in_for_tf_and_must_agree_with_it(tmp_path):
    def verdict(frame, mount=None):
        bench = Bench(tmp_path, {"camera": HITS_ONLY | ({"mount": mount} if mount else {})})
        return bench.verdict(0.4, camera=packed(depth_image(0.8), frame=frame))

    optical = [0.15, 0, 0.3, "-pi / 2", 0, "-pi / 2"]
    margin = verdict("optical").margin
    assert 0.1 < margin < 0.5
    assert verdict("optical", optical).margin == pytest.approx(margin, abs=1e-3)
    assert verdict("elsewhere", optical).margin == pytest.approx(margin, abs=1e-3)
    assert "contradicts robot.sources.camera.mount" in verdict("optical", [0] * 6).text
    assert "contradicts" in verdict("base_link", optical).text
    assert "No transform leads from 'elsewhere'" in verdict("elsewhere").text


def test_cloud_in_the_world_is_placed_at_its_stamp_and_waits_for_tf(tmp_path):
    def run(source):
        bench = Bench(tmp_path, {"camera": source})
        wall = [(6.0, y, 0.2) for y in np.linspace(-2, 2, 800)]
        for k in range(4):
            bench.now, x = 10 + 0.05 * k, 5 + 0.02 * k
            moved = Transform(bench.now - 0.05, "odom", "base_link", (x - 0.02, 0, 0), LEVEL)
            bench.monitor.observe_transforms([moved], False, bench.now)
            cycle = bench.cycle(0.4, {"x": x}, camera=packed(wall, bench.now, "odom"))
        return cycle

    for source in (HITS_ONLY, CAMERA | {"sensor_frame": "optical", "assume_clear": 0.3}):
        cycle = run(source)
        hits = cycle.sightings.hits()
        assert cycle.verdict.safe
        assert 5.9 < hits[np.abs(hits.imag).argmin()].real < 5.97
    assert "Set robot.sources.camera.sensor_frame" in run(CAMERA).verdict.text


def test_fast_camera_with_late_odometry_keeps_few_clouds_and_still_has_one_to_use(tmp_path):
    bench = Bench(tmp_path, {"camera": HITS_ONLY})
    monitor, image, alive, verdicts = bench.monitor, depth_image(width=8), [], []
    for k in range(120):
        now = 10 + k / 60
        cloud = packed(image, now)
        alive.append(weakref.ref(cloud))
        monitor.observe_source("camera", cloud, now)
        if k % 3 == 0:
            monitor.observe(odometry(now - 0.25), now)
            monitor.observe_policy_command([0.0, 0.0], now)
            verdicts.append(monitor.cycle(now).verdict)
    gc.collect()
    assert all(verdict.safe for verdict in verdicts[10:])
    assert sum(ref() is not None for ref in alive) <= 6
