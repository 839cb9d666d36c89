"""The keys of robot.sources, and the commands that cannot play them."""

import json

import pytest

from reach_monitor import ProblemError, load_problem
from support.command import in_process
from support.problems import template
from support.sources import robot_with

CLOUD, RANGE, POLYGON = ({"type": kind} for kind in ("pointcloud", "range", "polygon"))


@pytest.mark.parametrize(
    ("sources", "words"),
    [
        ({"a": {"type": "pointclod"}}, "Did you mean 'pointcloud'"),
        ({"a": RANGE | {"min_height": 0}}, "a range has no such key"),
        ({"a": POLYGON | {"unknown": "free"}}, "a polygon has no such key"),
        ({"a": CLOUD | {"min_height": 0.6}}, "not below max_height"),
        ({"a": CLOUD | {"mount": [0, 0, 0]}}, "x, y, z, roll, pitch, yaw"),
        ({"a": CLOUD | {"timeout": 0}}, "above 0"),
        ({"a": CLOUD | {"topic": "a//b"}}, "cannot be a topic"),
        ({"front camera": CLOUD}, "cannot be a topic"),
        ({"a": CLOUD, "b": RANGE | {"topic": "a"}}, "also carries a pointcloud"),
        ({"a": POLYGON | {"timeout": 0, "obstacle_speed": 1}}, "grow for ever"),
        ({"a": RANGE | {"mount": [2, 0, 0]}}, "outside the robot"),
        ({"map": POLYGON}, "is taken"),
    ],
)
def test_mistake_is_named_with_its_place(tmp_path, sources, words):
    with pytest.raises(ProblemError, match=words) as caught:
        load_problem(robot_with(tmp_path, sources))
    assert "robot.sources." in str(caught.value)


@pytest.mark.parametrize(
    ("scan", "keys", "is_free"),
    [
        (None, {}, False),
        ({}, {}, True),
        ({}, {"unknown": "unsafe"}, False),
        ({"unknown": "free"}, {}, False),
    ],
)
def test_unknown_is_free_by_default_only_beside_a_scanner_that_answers_for_it(
    tmp_path, scan, keys, is_free
):
    path = robot_with(tmp_path, {"a": CLOUD | keys, "b": RANGE | keys}, robot__scan=scan)
    assert [item.unknown_is_free for item in load_problem(path).robot.sensors[-2:]] == [is_free] * 2


def test_check_and_simulate_say_what_they_leave_out(tmp_path):
    path = robot_with(tmp_path, {"camera": CLOUD, "zones": POLYGON})
    checked = json.loads(in_process("check", path, "--json").stdout)
    assert checked["usable"]
    assert any("leaves out 'camera', 'zones'" in text for text in checked["warnings"])
    assert "nothing else to guard" in " ".join(in_process("simulate", path).stderr.split())

    path = template("diff_drive", tmp_path, has_network=False, robot__sources={"camera": CLOUD})
    bag = tmp_path / "bag"
    simulated = in_process("simulate", path, "--runs", 1, "--duration", 1, "--bag", bag)
    assert simulated.returncode == 0
    assert "leaves out 'camera'" in simulated.stderr
    assert not load_problem(bag / "problem.yaml").robot.sources
