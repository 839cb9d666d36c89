"""`slow` and `steer`, and `stop` without a network. The templates' pillar is at (2.5, 0)."""

import itertools
import math

import numpy as np
import pytest

from reach_monitor import Guard, ProblemError, load_problem
from support.driving import Drive
from support.networks import save_layers
from support.problems import template

AHEAD = {
    "diff_drive": {"speed": 0.5, "turn": 0.0},
    "ackermann": {"speed": 0.8, "steer": 0.0},
    "holonomic": {"forward": 0.5, "sideways": 0.0, "turn": 0.0},
}
WALL = {"room": {"polygon": [[-9, -9], [1.5, -9], [1.5, 9], [-9, 9]], "keep": "in"}}


def guard_of(kind, folder, intervention="steer", has_network=False, **changes):
    return Guard(template(kind, folder, has_network, robot__intervention=intervention, **changes))


def scaled(command, factor):
    return {name: factor * value for name, value in command.items()}


def drivers(decisions):
    return {decision.driver for decision in decisions}


def is_at_the_goal(state):
    return math.hypot(state["x"] - 4, state["y"]) < 0.2


@pytest.mark.parametrize("kind", AHEAD)
def test_blind_network_is_steered_round_the_pillar_to_its_goal(tmp_path, kind):
    drive = Drive(guard_of(kind, tmp_path, has_network=True))
    decisions = drive.run(14, until=is_at_the_goal)
    assert is_at_the_goal(drive.state)
    assert drive.clearance() > 0
    assert "RECOVERING" not in {decision.reason for decision in decisions}
    assert all(decision.safe == (decision.driver == "policy") for decision in decisions)
    assert decisions[5].time_to_violation == math.inf
    assert any(d.driver != "fallback" and d.time_to_violation < 1 for d in decisions)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", AHEAD)
def test_corrections_keep_to_one_side_of_a_pillar_dead_ahead(tmp_path, kind, seed):
    drive = Drive(guard_of(kind, tmp_path), {"x": 0.5}, seed)
    decisions = drive.run(8, AHEAD[kind], until=lambda state: state["x"] > 2.6)
    aside = list(AHEAD[kind])[1]
    sides = [np.sign(d.command[aside]) for d in decisions if d.command[aside]]
    assert len(sides) > 10
    assert len(set(sides)) == 1
    assert abs(drive.state["y"]) > 0.55
    assert drive.clearance() > 0


def test_left_and_right_are_half_a_second_apart_in_a_winding_corridor(tmp_path):
    posts = {
        f"post{k}": {"center": [1 + 0.6 * k, 0.42 * (-1) ** k], "radius": 0.15} for k in range(6)
    }
    walls = {"walls": {"polygon": [[-2, -0.6], [9, -0.6], [9, 0.6], [-2, 0.6]], "keep": "in"}}
    drive = Drive(guard_of("diff_drive", tmp_path, robot__obstacles=posts | walls))
    turns = [(k, d.command["turn"]) for k, d in enumerate(drive.run(12, AHEAD["diff_drive"]))]
    turns = [(k, turn) for k, turn in turns if turn]
    gaps = [b - a for (a, first), (b, second) in itertools.pairwise(turns) if first * second < 0]
    assert len(gaps) >= 2
    assert min(gaps) >= 10
    assert drive.clearance() > 0


@pytest.mark.parametrize("has_network", [False, True])
@pytest.mark.parametrize(
    ("kind", "command", "kept"),
    [
        ("diff_drive", {"speed": 0.5, "turn": 0.1}, ()),
        ("ackermann", {"speed": 0.8, "steer": 0.05}, ("steer",)),
        ("holonomic", {"forward": 0.4, "sideways": 0.2, "turn": 0.1}, ()),
    ],
)
def test_slow_keeps_the_arc(tmp_path, kind, command, kept, has_network):
    drive = Drive(guard_of(kind, tmp_path, "slow", has_network, robot__obstacles=WALL))
    corrected = [d.command for d in drive.run(6, command) if d.driver == "corrected"]
    assert len(corrected) > 3
    for sent in corrected:
        share = next(sent[name] / value for name, value in command.items())
        assert 0 < share < 1
        assert sent == pytest.approx(scaled(command, share) | {k: command[k] for k in kept})
    assert 0 < drive.clearance() < 0.2


@pytest.mark.parametrize(
    ("intervention", "driver", "sent"),
    [
        ("steer", "corrected", (0.6, 0.6)),
        ("slow", "corrected", (0.6, 0.3)),
        ("stop", "fallback", (0, 0)),
    ],
)
def test_command_beyond_the_limits(tmp_path, intervention, driver, sent):
    drive = Drive(guard_of("diff_drive", tmp_path, intervention))
    decision = drive.run(0.2, {"speed": 1.2, "turn": 0.6})[-1]
    assert (decision.driver, decision.safe) == (driver, False)
    assert tuple(decision.command.values()) == pytest.approx(sent)
    assert "beyond robot.limits" in decision.text
    assert drivers(drive.run(1, {"speed": np.float32(0.6), "turn": 0})[-5:]) == {"policy"}
    assert max(abs(d.command["speed"]) for d in drive.run(0.2, {"speed": 1e300, "turn": 0})) <= 0.6


@pytest.mark.parametrize("has_network", [False, True])
@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_command_that_is_no_number_gets_the_fallback(tmp_path, value, has_network):
    drive = Drive(guard_of("diff_drive", tmp_path, has_network=has_network))
    assert drivers(drive.run(0.2, AHEAD["diff_drive"])) == {"policy"}
    (decision,) = drive.run(0.05, {"speed": 0.1, "turn": value})
    assert (decision.driver, decision.reason) == ("fallback", "INVALID_COMMAND")
    assert decision.command == {"speed": 0, "turn": 0}


@pytest.mark.parametrize("value", [math.inf, -math.inf])
def test_infinite_command_is_refused_even_without_limits(tmp_path, value):
    drive = Drive(guard_of("diff_drive", tmp_path, "slow", has_network=True, robot__limits=None))
    assert drivers(drive.run(0.2, AHEAD["diff_drive"])) == {"policy"}
    (decision,) = drive.run(0.05, {"speed": value, "turn": 0.0})
    assert (decision.driver, decision.reason) == ("fallback", "INVALID_COMMAND")
    assert "finite number" in decision.text


@pytest.mark.parametrize("is_seen", [False, True], ids=["shape", "scan"])
@pytest.mark.parametrize("intervention", ["stop", "slow"])
@pytest.mark.parametrize("kind", AHEAD)
def test_robot_that_is_pressed_towards_a_wall_can_leave(tmp_path, kind, intervention, is_seen):
    """Ever more gently, to find the very least room that the guard allows."""
    changes = {"robot__obstacles": WALL, "robot__scan": {} if is_seen else None}
    world = load_problem(template(kind, tmp_path, False, **changes))
    changes["robot__obstacles"] = None if is_seen else WALL
    for seed in range(2):
        drive = Drive(guard_of(kind, tmp_path, intervention, **changes), {"x": 0.8}, seed, world)
        for share in (1, 0.2, 0.04):
            drive.run(2.5, scaled(AHEAD[kind], share))
        assert 0 < drive.clearance() < 0.16
        parked = drive.state["x"]
        drive.run(2, scaled(AHEAD[kind], -0.5))
        assert drive.state["x"] < parked - 0.25


@pytest.mark.parametrize("push", ["0", "3 * push"], ids=["still", "creeping"])
def test_robot_that_cannot_reverse_turns_away_from_a_wall(tmp_path, push):
    changes = {"robot__obstacles": WALL, "robot__limits__speed": [0, 0.6]}
    changes["dynamics__v"] = f"((1 + slip) * speed - v) / speed_lag + {push}"
    drive = Drive(guard_of("diff_drive", tmp_path, "slow", **changes), {"x": 0.8})
    drive.run(4, AHEAD["diff_drive"])
    drive.run(3, {"speed": 0, "turn": 1}, until=lambda state: state["yaw"] > 2)
    assert drive.state["yaw"] > 2
    assert drivers(drive.run(1, AHEAD["diff_drive"])) == {"policy"}


@pytest.mark.parametrize("intervention", ["stop", "slow"])
def test_robot_that_starts_within_a_margin_may_only_leave(tmp_path, intervention):
    guard = guard_of("diff_drive", tmp_path, intervention, robot__obstacles=WALL)
    for command, reason in (
        ((0.1, 0), "TOO_UNCERTAIN"),
        ((0, 1), "TOO_UNCERTAIN"),
        ((-0.2, 0), "ESCAPING"),
    ):
        guard.reset()
        guard.observe_state(0, {"x": 1.29, "y": 0, "yaw": 0, "v": 0, "omega": 0})
        decision = guard.step(0, dict(zip(("speed", "turn"), command, strict=True)))
        assert (decision.reason, decision.safe) == (reason, False)
        assert decision.driver == ("policy" if reason == "ESCAPING" else "fallback")


def test_correction_never_backs_into_a_scanners_blind_sector(tmp_path):
    """A square robot cannot turn with its nose at a wall. Backing off helps, if it can see."""
    square = [[0.2, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.2, -0.2]]
    changes = {"robot__obstacles": None, "robot__scan": {}, "robot__footprint": square}
    guard, speeds = guard_of("diff_drive", tmp_path, **changes), []
    for half in (math.pi, 0.6 * math.pi):
        angles = np.linspace(-half, half, 720, endpoint=False)
        ranges = np.where(np.cos(angles) > 0.1, 0.235 / np.cos(angles), 3.0)
        guard.reset()
        for time in (0, 0.05, 0.1):
            guard.observe_state(time, dict.fromkeys(guard.problem.states, 0))
            guard.observe_scan(
                time, ranges, angle_min=-half, angle_increment=half / 360, range_max=5
            )
            decision = guard.step(time, {"speed": 0, "turn": 1})
        speeds.append(decision.command["speed"])
    assert speeds[0] < 0 <= speeds[1]


def test_slow_policy_costs_no_margin_when_the_guard_has_its_own_cycle(tmp_path):
    margins = []
    for period, cycle in ((0.05, None), (0.2, 0.05), (0.2, None)):
        guard = guard_of("diff_drive", tmp_path, policy__period=period, robot__cycle=cycle)
        guard.observe_state(0, {"x": 0.5, "y": 0, "yaw": 0, "v": 0.5, "omega": 0})
        margins.append(guard.step(0, AHEAD["diff_drive"]).margin)
    assert margins[0] == margins[1] > margins[2] + 0.25


@pytest.mark.parametrize("intervention", ["stop", "slow", "steer"])
@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics": {"x": "v", "v": "(u - v) / 0.2 + w"}, "disturbances": {"w": [-0.01, 0.01]}},
        {"dynamics": None, "update": {"x": "x + 0.05 * v", "v": "0.75 * v + 0.25 * u"}},
        {"dynamics": {"x": "v", "v": "u"}, "robot__fallback": {"u": "clip(-3 * v, -2, 2)"}},
    ],
    ids=["continuous", "discrete", "braking on the state"],
)
def test_plant_without_a_pose_is_kept_within_its_condition(write, intervention, changes):
    robot = {
        "command": {"u": "data[0]"},
        "fallback": {"u": 0},
        "limits": {"u": [-1, 1]},
        "intervention": intervention,
        "uncertainty": {"floor": {"x": 0.005, "v": 0.005}},
        "rest": {"hold": 1},
    }
    plain = {"states": ["x", "v"], "initial": None, "horizon": None, "safe": ["x <= 1"]}
    drive = Drive(Guard(write(**plain, policy={"period": 0.05}, robot=robot, **changes)))
    decisions = drive.run(3, {"u": 1})
    assert 0 < drive.clearance() < 0.5
    parked = drive.state["x"]
    drive.run(1.5, {"u": -0.5})
    assert drive.state["x"] < parked - 0.1
    assert ("corrected" in drivers(decisions)) == (intervention != "stop")


@pytest.mark.parametrize("intervention", ["stop", "slow"])
def test_way_back_is_open_from_every_gap(tmp_path, intervention):
    """Also between the gap at which staying is proven and the one from which escaping is."""
    guard = guard_of("diff_drive", tmp_path, intervention, robot__obstacles=WALL)
    for gap in np.arange(0.015, 0.035, 0.001):
        guard.reset()
        guard.observe_state(0, {"x": 1.3 - gap, "y": 0, "yaw": 0, "v": 0, "omega": 0})
        assert guard.step(0, {"speed": -0.2, "turn": 0}).command["speed"] < 0, gap


def test_robot_keeps_room_to_leave_a_wall_that_may_move(tmp_path):
    changes = {"robot__scan": {"obstacle_speed": 0.3}}
    world = load_problem(template("diff_drive", tmp_path, False, robot__obstacles=WALL, **changes))
    guard = guard_of("diff_drive", tmp_path, "slow", robot__obstacles=None, **changes)
    drive = Drive(guard, {"x": 0.8}, world=world)
    drive.run(3, {"speed": 0.1, "turn": 0})
    drive.run(7, {"speed": 0.02, "turn": 0})
    assert drivers(drive.run(1, {"speed": -0.3, "turn": 0})[5:]) == {"policy"}


def test_file_whose_conditions_all_start_later_is_refused(tmp_path):
    late = {"safe": [{"holds": "x <= 1", "during": [0.5, 1]}], "robot__obstacles": None}
    with pytest.raises(ProblemError, match="no condition is due from time 0"):
        guard_of("diff_drive", tmp_path, **late)


def test_policy_that_is_proven_to_brake_in_time_is_left_alone(tmp_path):
    """It drives at a wall at full speed, and brakes late for a point in front of it."""
    network = save_layers(tmp_path / "late.onnx", [([[-4]], [4], None)])
    action = {"speed": "clip(y0, 0, 0.6)", "turn": 0}
    policy = {"network": str(network), "period": 0.05, "observation": ["x"], "action": action}
    driven = Drive(
        guard_of("diff_drive", tmp_path, "steer", True, robot__obstacles=WALL, policy=policy)
    )
    assert drivers(driven.run(2.5)) == {"policy"}
    heard = Drive(guard_of("diff_drive", tmp_path, robot__obstacles=WALL))
    repeated = [heard.run(0.05, decision.command)[0] for decision in driven.decisions]
    assert "corrected" in drivers(repeated)


def test_network_lets_slow_begin_sooner_and_brake_more_gently(tmp_path):
    driven = Drive(guard_of("diff_drive", tmp_path, "slow", has_network=True), {"x": 0.5})
    heard = Drive(guard_of("diff_drive", tmp_path, "slow"), {"x": 0.5})
    firsts, cuts = [], []
    for decisions in (driven.run(3), heard.run(3, {"speed": 0.6, "turn": 0.0})):
        firsts.append([decision.driver for decision in decisions].index("corrected"))
        cuts.append(-np.diff([decision.command["speed"] for decision in decisions]).min())
    assert firsts[0] <= firsts[1] - 5
    assert cuts[0] < 0.8 * cuts[1]


def test_network_lets_steer_begin_with_a_swerve_at_full_speed(tmp_path):
    drive = Drive(guard_of("diff_drive", tmp_path, has_network=True, horizon=1.5), {"x": 0.5})
    decisions = drive.run(2)
    first = [decision.driver for decision in decisions].index("corrected")
    before, swerve = (decision.command for decision in decisions[first - 1 : first + 1])
    assert swerve["speed"] == pytest.approx(before["speed"], abs=0.01)
    assert 0.1 < abs(swerve["turn"]) < 0.7
