import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from reach_monitor import ProblemError
from reach_monitor.problem.map_file import read_map_file
from reach_monitor.safety.obstacles.measurements import Grid
from reach_monitor.safety.verdict import Reason
from support.estimates import estimate
from support.monitors import cycle, monitor_of
from support.problems import shared

KEYS = {"image": "map.pgm", "resolution": 1, "origin": [0, 0, 0], "negate": 0}
KEYS |= {"occupied_thresh": 0.65, "free_thresh": 0.196}
PGM = b"P5\n# CREATOR: map_saver\n3 2 # width, height\n255\n" + bytes([0, 205, 254, 128, 100, 255])


def map_file(folder, content=PGM, **changes):
    (folder / "map.pgm").write_bytes(content)
    lines = [f"{key}: {value}\n" for key, value in (KEYS | changes).items() if value is not None]
    (folder / "map.yaml").write_text("".join(lines))
    return folder / "map.yaml"


def room(ahead=0, **changes):
    """Four metres square, with the value `ahead` from x = 0.6 on."""
    cells = np.zeros((40, 40), np.int8)
    cells[:, 26:] = ahead
    return replace(Grid(0.0, "odom", (-2.0, -2.0, 0.0), 0.1, cells), **changes)


def mapped(write, **options):
    return write.demo(safe=None, robot__footprint=0.2, robot__map=options)


@pytest.mark.parametrize(
    ("changes", "cells"),
    [
        ({}, [[-1, -1, 0], [100, -1, 0]]),
        ({"negate": "true"}, [[-1, -1, 100], [0, 100, 100]]),
        ({"mode": "scale"}, [[67, 91, 0], [100, 0, 0]]),
        ({"mode": "raw"}, [[-1, 100, -1], [0, -1, -1]]),
    ],
)
def test_file_is_read_as_map_server_does(tmp_path, changes, cells):
    assert read_map_file(map_file(tmp_path, **changes), "map")[0].cells.tolist() == cells


@pytest.mark.parametrize(
    ("pixel", "changes", "cell"),
    [
        ((102, 102, 102), {"occupied_thresh": 0.6}, 100),  # Humble: unknown
        ((204, 204, 204), {"free_thresh": 0.2}, -1),
        ((255, 0, 100), {}, 100),  # By its luma of 88, as in Jazzy. Its mean is 118.
        ((0, 255, 0), {}, 100),  # By its mean of 85, as in Humble. Its luma is 150.
        ((255, 255, 0), {}, -1),  # Jazzy: free
        ((255, 150, 255), {}, -1),  # Humble: free
        ((255, 255, 200), {}, 0),
        ((0, 0, 0, 0), {}, 100),  # Jazzy: unknown
        ((80, 80, 80, 255), {}, 100),  # Humble counts alpha as a colour: unknown
        ((100, 100, 100, 0), {"mode": "raw"}, 100),
    ],
)
def test_pixel_gets_the_safer_reading_of_two_releases(tmp_path, pixel, changes, cell):
    Image.fromarray(np.array([[pixel]], np.uint8)).save(tmp_path / "a.png")
    assert read_map_file(map_file(tmp_path, image="a.png", **changes), "")[0].cells.item() == cell


def test_transparent_pixel_is_unknown(tmp_path):
    Image.fromarray(np.array([[[255] * 4, [255, 255, 255, 0]]], np.uint8)).save(tmp_path / "a.png")
    assert read_map_file(map_file(tmp_path, image="a.png"), "")[0].cells.tolist() == [[0, -1]]


def test_grey_that_counts_as_free_is_warned_of(tmp_path):
    assert read_map_file(map_file(tmp_path), "")[1] == []
    grid, (warning,) = read_map_file(map_file(tmp_path, free_thresh=0.25), "")
    assert grid.cells[1, 1] == 0
    assert "grey (205) counts as free" in warning


def test_nav2s_maps_load():
    depot, warnings = read_map_file(shared("maps/depot.yaml"), "")
    assert (depot.cells.shape, len(warnings), depot.cells.min()) == ((307, 604), 1, 0)
    sandbox, warnings = read_map_file(shared("maps/tb3_sandbox.yaml"), "")
    assert (np.unique(sandbox.cells).tolist(), warnings) == ([-1, 0, 100], [])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"content": PGM[:-2]}, "cannot read the image"),
        ({"content": b"P5\n20000 20000\n255\n"}, "over 100000000 cells"),
        ({"image": "gone.pgm"}, "cannot read the image"),
        ({"resolution": None}, "'resolution' is missing"),
        ({"origin": [0, 0]}, "three numbers"),
        ({"origin": "[0, 0, -nan]"}, "yaw is not a number.*Write 0"),
        ({"origin": "[0, 0, .NaN]"}, "yaw is not a number.*Write 0"),
        ({"free_thresh": 0.9}, "out of order"),
    ],
)
def test_bad_map_file_is_named(tmp_path, changes, words):
    with pytest.raises(ProblemError, match=rf"map\.yaml.*{words}"):
        read_map_file(map_file(tmp_path, **changes), "")


def test_map_file_guards_without_a_topic(write, tmp_path):
    map_file(tmp_path, b"P5 2 1 255 \xfe\x00", resolution=3, origin=[-1, -1, 0])
    path = mapped(write, file="map.yaml")
    assert cycle(path, estimate(), map_timeout=1).verdict.safe
    assert cycle(path, estimate(x=1.5)).verdict.obstacle == "map"


@pytest.mark.parametrize(
    ("grid", "options", "reason"),
    [
        (room(), {}, Reason.SAFE),
        (room(100), {}, Reason.LOOK_AHEAD),
        (room(98), {"occupied_from": 99}, Reason.SAFE),
        (room(-1), {}, Reason.LOOK_AHEAD),
        (room(-1), {"unknown": "free"}, Reason.SAFE),
        (room(origin=(-3.4, -2, 0)), {}, Reason.LOOK_AHEAD),
        (room(origin=(50, 50, 0)), {}, Reason.LOOK_AHEAD),
        (room(origin=(50, 50, 0)), {"unknown": "free"}, Reason.SAFE),
        (None, {}, Reason.NO_MAP),
        (room(frame="map"), {}, Reason.WRONG_FRAME),
        (room(resolution=0.0), {}, Reason.INVALID_MAP),
        (room(origin=(0, 0, math.nan)), {}, Reason.INVALID_MAP),
        (room(cells=np.zeros(7, np.int8)), {}, Reason.INVALID_MAP),
    ],
)
def test_map_decides(write, grid, options, reason):
    assert cycle(mapped(write, **options), estimate(v=0.5), grid=grid).verdict.reason == reason


def test_map_times_out_only_if_asked_and_outlives_a_clock_jump(write):
    assert (
        cycle(mapped(write), estimate(), grid=room(stamp=7.0), map_timeout=2).verdict.reason
        == Reason.NO_MAP
    )
    monitor = monitor_of(mapped(write))
    monitor.observe_map(room(), 100.0)
    monitor.observe(estimate(1.0), 1.0)
    assert monitor.cycle(1.0).verdict.safe


def test_wall_is_seen_after_driving_far_from_the_first_cycles_place(write):
    monitor, cells = monitor_of(mapped(write)), np.zeros((40, 200), np.int8)
    cells[:, 180] = 100
    monitor.observe_map(room(cells=cells, origin=(-16, -2, 0)), 0.0)
    for now, x, reason in ((1.0, -12, Reason.SAFE), (2.0, 1.4, Reason.LOOK_AHEAD)):
        monitor.observe(estimate(now, x=x, v=0.5), now)
        assert monitor.cycle(now).verdict.reason == reason
