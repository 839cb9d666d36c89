"""Every command, on a problem file that names no network."""

import math

import pytest

from reach_monitor import ProblemError, load_problem
from support.bags import copy, record
from support.command import in_process, reach_monitor, strict_json
from support.problems import template

BARE = {"inputs": None, "robot__inputs": None, "initial": None, "horizon": None}
"""What else such a file can do without."""
BARE |= {"definitions__ahead": None, "definitions__left": None}


@pytest.fixture
def problem(tmp_path):
    return template("diff_drive", tmp_path, False, **BARE, policy__period=0.2)


def test_check_drives_at_top_speed(problem):
    result = strict_json(reach_monitor("check", problem, "--json").stdout)
    assert (result["usable"], result["warnings"]) == (True, [])
    assert result["stopping_distance"] == pytest.approx(0.6 * (0.25 + 0.15), abs=0.04)


def test_simulate_brings_its_own_drivers(problem, tmp_path):
    flags = ["--runs", "6", "--hostile", "0.3", "--bag", tmp_path / "run", "--json"]
    result = strict_json(reach_monitor("simulate", problem, *flags).stdout)
    assert result["violations"] == 0 < result["unguarded_violations"]
    assert result["guarded"]["goals"] > result["unguarded"]["goals"] > 0
    again = in_process("replay", tmp_path / "run" / "problem.yaml", tmp_path / "run", "--json")
    assert strict_json(again.stdout)["bags"][0]["safe_cycles"] > 20
    done = in_process("simulate", problem, "--alarms")
    assert (done.returncode, "there is none" in done.stderr) == (2, True)


def test_replay_reports_what_was_asked_what_would_be_sent_and_why(problem, tmp_path):
    bag = record(tmp_path / "bag", problem, 3.5, controller=lambda _: (0.5, 0.0))
    done = in_process("replay", problem, bag, "--report", tmp_path / "page.html", "--json")
    (result,) = strict_json(done.stdout)["bags"]
    (correction,) = result["corrections"]
    assert result["safe_cycles"] > 40
    assert result["corrected_cycles"] > 5
    assert correction["asked"] == {"speed": 0.5, "turn": 0}
    assert correction["sent"]["turn"] > 0
    assert 1.1 < correction["position"][0] < 1.6
    page = (tmp_path / "page.html").read_text()
    assert all(words in page for words in ("speed 0.5, turn 0<", "too close to &#39;pillar&#39;"))
    done = in_process("replay", problem, copy(bag, tmp_path / "mute", rename={"/cmd_vel": None}))
    assert (done.returncode, "has no commands" in done.stderr) == (2, True)


def test_calibrate_fits_and_keeps_the_file_usable(problem, tmp_path):
    (tmp_path / "true").mkdir()
    truth = template("diff_drive", tmp_path / "true", False, constants__speed_lag=0.25)

    def jerks(time):
        return 0.4 * (math.sin(2 * time) > 0), math.sin(time)

    bag = record(tmp_path / "bag", truth, 15, controller=jerks)
    done = in_process("calibrate", problem, bag, "--fit", "speed_lag", "--json")
    result = strict_json(done.stdout)
    assert result["proposed"]["constants"]["speed_lag"] == pytest.approx(0.25, rel=0.05)
    assert max(result["proposed"]["robot"]["uncertainty"]["floor"].values()) < 0.05
    assert not result["warnings"]
    assert not load_problem(result["output"]).policy.has_network


@pytest.mark.parametrize(
    ("has_network", "changes", "words"),
    [
        (False, {"robot__limits": None}, "'limits' is missing, and so is policy.network"),
        (True, {"robot__limits": None}, "steer needs the key 'limits'"),
        (True, {"robot__limits__turn": None}, "'turn' has no entry"),
        (True, {"robot__limits__speed": [1, -1]}, "Swap them"),
        (True, {"robot__limits__speed": 1}, "expected two numbers"),
        (True, {"robot__intervention": "stear"}, "Did you mean 'steer'"),
        (True, {"robot__cycle": 0}, "not positive"),
        (True, {"robot__cycle": 1e-6}, "Use seconds"),
        (True, {"policy__network": None}, "which 'observation' describes"),
        (True, {"horizon": None}, "'horizon' is missing"),
        (False, {"goal": ["x > 1"]}, "would never be checked"),
        (False, {"robot": None}, "'network' is missing"),
    ],
)
def test_mistake_in_the_new_keys_is_named(tmp_path, has_network, changes, words):
    with pytest.raises(ProblemError, match=words):
        load_problem(template("diff_drive", tmp_path, has_network, **changes))
