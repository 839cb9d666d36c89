"""What a user is told while adding a lidar policy to a robot's file, as the manual describes."""

import re

import numpy as np
import pytest
import yaml

from reach_monitor import ProblemError, load_problem
from reach_monitor.problem.oversights import empty_world_warnings, goal_warnings
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.settings import MonitorSettings
from support.command import in_process, strict_json
from support.problems import ROOT, save_layers, template

SHORT = ("--runs", 1, "--duration", 0.5)


@pytest.fixture
def manuals_file(tmp_path):
    """Writes a file like one from a bag, with the keys of the manual's example and with changes.
    The network asks for 0.11 m/s and 1 rad/s."""
    page = (ROOT / "docs" / "lidar-policies.md").read_text(encoding="utf-8")
    added = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    document = yaml.safe_load(template("diff_drive", tmp_path, False).read_text())
    for key in ("inputs", "horizon"):
        del document[key]
    for section, key in (("robot", "inputs"), ("robot", "obstacles")):
        del document[section][key]
    for name in ("ahead", "left"):
        del document["definitions"][name]
    document |= added | {"robot": document["robot"] | added["robot"]}
    save_layers(tmp_path / "actor.onnx", [(np.zeros((2, 44)), [0, 0.5], None)])

    def write(without=None, **robot):
        changed = {key: value for key, value in document.items() if key != without}
        changed["robot"] = {k: v for k, v in (document["robot"] | robot).items() if v is not None}
        (tmp_path / "mine.yaml").write_text(yaml.safe_dump(changed, sort_keys=False))
        return tmp_path / "mine.yaml"

    return write


def monitor_of_file(path):
    return Monitor(load_problem(path), MonitorSettings())


def warnings_of_check(path):
    done = in_process("check", path, "--json")
    assert done.returncode == 0
    return [text for text in strict_json(done.stdout)["warnings"] if "takes longer" not in text]


def test_manuals_example_is_complete(manuals_file):
    assert warnings_of_check(manuals_file()) == []


@pytest.mark.parametrize(
    ("key", "words"), [("inputs", "for a goal, 'inputs'"), ("horizon", "top level.*'horizon: 1'")]
)
def test_missing_key_is_named_with_its_place(manuals_file, key, words):
    with pytest.raises(ProblemError, match=words) as caught:
        load_problem(manuals_file(without=key))
    assert "...." not in str(caught.value)


def test_check_warns_of_a_goal_that_never_changes_and_of_narrow_limits(manuals_file):
    narrow = {"speed": [0, 0.22], "turn": [-0.5, 0.5]}
    limits, goal = warnings_of_check(manuals_file(inputs=None, limits=narrow))
    assert "reads 'goal_x', 'goal_y', but there is no robot.inputs" in goal
    assert "'turn' from 1 to 1, but robot.limits allows only -0.5 to 0.5" in limits


def test_limits_are_compared_with_all_that_the_network_may_ask_for(manuals_file, tmp_path):
    path = manuals_file(limits={"speed": [0, 0.22], "turn": [-1, 1]})
    save_layers(tmp_path / "actor.onnx", [(np.ones((2, 44)), [0, 0], "Tanh")])
    (warning,) = monitor_of_file(path).warnings
    assert "'turn' from -2 to 2, but robot.limits allows only -1 to 1" in warning
    save_layers(tmp_path / "actor.onnx", [(np.ones((2, 44)), [0, 0], None)])
    assert monitor_of_file(path).warnings == []  # Limits are its only bounds.


def test_check_counts_the_clipped_commands_of_a_network_without_beams(tmp_path):
    path = template("diff_drive", tmp_path, robot__limits={"speed": [0, 0.2], "turn": [-2, 2]})
    (warning,) = warnings_of_check(path)
    assert "beyond robot.limits in" in warning


def test_simulate_says_that_it_has_neither_obstacles_nor_a_goal(manuals_file):
    done = in_process("simulate", manuals_file(inputs=None), *SHORT)
    assert done.returncode == 0
    assert "no run can collide" in done.stderr
    assert "no robot.inputs" in done.stderr


@pytest.mark.parametrize("has_network", [False, True])
def test_template_has_no_oversight(tmp_path, has_network):
    changes = {} if has_network else {"robot__inputs": None}  # Then nothing reads the goal.
    problem = load_problem(template("diff_drive", tmp_path, has_network, **changes))
    assert goal_warnings(problem) == empty_world_warnings(problem) == []


def test_replay_explains_the_commands_of_another_controller(manuals_file, tmp_path):
    path = manuals_file(obstacles={"pillar": {"center": [2, 0], "radius": 0.2}})
    in_process("simulate", path, "--runs", 1, "--duration", 1.5, "--bag", tmp_path / "bag")
    assert "another controller" not in in_process("replay", path, tmp_path / "bag").stdout
    save_layers(tmp_path / "actor.onnx", [(np.zeros((2, 44)), [0, -0.5], None)])
    assert "another controller drove" in in_process("replay", path, tmp_path / "bag").stdout
