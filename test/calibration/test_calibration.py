import math

import pytest

from reach_monitor import ProblemError, load_problem
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.calibration.proposal import calibrate
from reach_monitor.problem.templates import DATA, write_template
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.bags import copy, record
from support.command import reach_monitor, strict_json
from support.problems import edited


def steps(time):
    return 0.25 + 0.25 * math.copysign(1, math.sin(2.3 * time)), math.copysign(
        0.8, math.sin(1.7 * time)
    )


def test_constants_and_delay_of_a_known_robot_are_recovered(tmp_path):
    truth = {"constants__speed_lag": 0.3, "constants__turn_gain": 0.8, "robot__latency": 0.1}
    bag = record(
        tmp_path / "bag", edited(DATA / "diff_drive.yaml", tmp_path, **truth), 25, controller=steps
    )
    problem, target = (
        write_template("diff_drive", tmp_path / "mine" / "robot.yaml")[0],
        tmp_path / "new.yaml",
    )
    before = problem.read_bytes()
    done = reach_monitor(
        "calibrate", problem, bag, "--fit", "speed_lag,turn_gain", "--output", target, "--json"
    )
    result = strict_json(done.stdout)
    assert result["proposed"]["constants"] == pytest.approx(
        {"speed_lag": 0.3, "turn_gain": 0.8}, rel=0.05
    )
    assert result["delay"] == pytest.approx(0.1, abs=0.011)
    for row in result["held_out"]:
        assert row["share_within_error"] >= 0.99
        assert row["mean_widths"]["x"] < 0.25
    # The estimates' noise does not become a push: the robot's true bound is 0.05.
    assert 0.05 <= result["proposed"]["disturbances"]["push"][1] <= 0.1
    assert len(result["held_out"]) == 2
    assert not result["warnings"]

    proposal = load_problem(target)
    assert 0.1 <= proposal.robot.latency <= 0.2
    assert proposal.policy.network.is_file()
    assert all(words in target.read_text() for words in ("are empirical", "# s of look-ahead"))
    assert problem.read_bytes() == before


def test_unknown_constant_and_useless_bags_are_named(crash, tmp_path):
    silent, brief = (
        copy(crash, tmp_path / "a", rename={"/cmd_vel": None}),
        copy(crash, tmp_path / "b", part=slice(0, 9)),
    )
    for bag, name, words in (
        (crash, "lags", "Did you mean 'lag'"),
        (silent, "lag", "no commands"),
        (brief, "lag", "too little"),
    ):
        with pytest.raises(ProblemError, match=words):
            calibrate(DEMO_PROBLEM, [bag], [name], read_wiring(None))


def test_model_that_cannot_explain_the_bag_is_warned_of_and_its_misses_are_named(tmp_path):
    """Without a disturbance that scales with the command, a wrong gain becomes creep."""
    weak = edited(DEMO_PROBLEM, tmp_path, dynamics__v="(0.4 * speed - v) / lag", safe=["x < 99"])
    bag = record(tmp_path / "weak", weak, 12, controller=steps)
    wild = edited(DEMO_PROBLEM, tmp_path, dynamics__v="(3 * speed - v) / lag", safe=["x < 99"])
    other = record(tmp_path / "wild", wild, 4, controller=steps, noise=0)
    result = calibrate(DEMO_PROBLEM, [bag], [], read_wiring(None), [other])
    assert "even on a clear way" in result.warnings[0]
    soon = result.validation[str(other)].coverage[0]
    assert soon["misses"]["v"] > soon["estimates"] / 4
    assert soon["misses"]["omega"] == 0
    assert soon["share_within_error"] < 0.75


@pytest.mark.parametrize(
    ("changes", "warnings"),
    [({"safe": None}, 0), ({"method": "interaction", "analysis": {"euler": 0.01}}, 1)],
    ids=["nothing to guard", "euler"],
)
def test_problem_that_the_monitor_would_refuse_can_be_calibrated(crash, write, changes, warnings):
    result = calibrate(write.demo(**changes), [crash], [], read_wiring(None))
    assert result.changes["robot", "latency"] > 0
    assert sum("Euler" in text for text in result.warnings) == warnings
