"""The look-ahead of a policy that sees and remembers, against a robot that shares none of it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from navigation.robots import BURGER, Base
from navigation.worlds import World

from reach_monitor import Guard, load_problem
from reach_monitor.safety.guard_arguments import StateReader
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.boxes import point_box
from reach_monitor.safety.state.commands import with_slack
from reach_monitor.safety.state.policy_memory import OutputSolver, PolicyMemory
from support.lidar_policy import PlainPolicy, lidar_problem
from support.scanners import Scanner, post, room

WORLD = [*room(-1, -1.5, 4, 1.5), post(1.0, -0.5, 0.2), post(1.4, 0.6, 0.15)]
EMPTY = World(np.zeros(0), np.zeros(0), math.inf, 0j, 0.6, 3 + 0j, 0.2, 60)
STILL = dict.fromkeys(("x", "y", "yaw", "v", "omega"), 0.0)
ALL_ROUND = {"angle_min": 0, "angle_increment": math.radians(1), "range_max": 8}


def drive(guard, scanner, cycles_per_scan, cycles=70):
    """The policy's own node drives, on the newest scan, which arrives a cycle late. Returns the
    guard's decisions, and the true state every 10 ms."""
    base, policy = Base(BURGER, EMPTY, np.random.default_rng(0)), PlainPolicy()
    truth, decisions, scans = [[0, 0, EMPTY.heading, 0, 0]], [], []
    command = {"speed": 0.0, "turn": 0.0}

    def path(times):
        x, y, yaw = (
            np.interp(100 * times, range(len(truth)), row) for row in np.array(truth).T[:3]
        )
        return x + 1j * y, yaw

    for cycle in range(cycles):
        now, state = cycle / 20, base.estimate()
        guard.observe_state(now, state)
        if cycle > 1 and cycle % cycles_per_scan == 0:
            scans.append(scan := scanner.scan(WORLD, path, now - 0.05))
            guard.observe_scan(
                scan.stamp, scan.ranges, time_increment=scan.time_increment, **ALL_ROUND
            )
        if scans and cycle % 2 == 0:
            speed, turn = policy.act(
                complex(state["x"], state["y"]),
                state["yaw"],
                lambda angles: scans[-1].ranges[np.rint(np.degrees(angles)).astype(int)],
            )
            command = {"speed": speed, "turn": turn}
        decisions.append(guard.step(now, command))
        base.command(*decisions[-1].command.values())
        for _ in range(5):
            base.step()
            truth.append([base.position.real, base.position.imag, base.yaw, *base._twist()])
    return decisions, np.array(truth)


@pytest.mark.parametrize(
    ("sweep", "cycles_per_scan", "changes"),
    [(0, 2, {}), (0.04, 4, {"robot__intervention": "stop", "horizon": 0.6})],
)
def test_tube_holds_the_run_and_is_narrower_than_any_command(
    tmp_path, sweep, cycles_per_scan, changes
):
    changes = changes | {"robot__obstacles": None, "robot__scan__range_error": 0.005}
    guard = Guard(lidar_problem(tmp_path, **changes))
    scanner = Scanner(sweep=sweep, mount=(BURGER.scanner_x, 0, 0))
    decisions, truth = drive(guard, scanner, cycles_per_scan)
    widths = []
    for cycle, decision in list(enumerate(decisions))[24:]:
        assert decision.driver == "policy"
        tube = decision.tube
        states = truth[5 * cycle + 1 :][: round(100 * tube.times[-1]) - 1]
        steps = np.searchsorted(tube.times, np.arange(1, len(states) + 1) / 100) - 1
        assert (tube.sweep_lower[steps] <= states).all()
        assert (states <= tube.sweep_upper[steps]).all()
        widths.append(np.interp(0.5, tube.times, (tube.upper - tube.lower)[:, 2]))
    assert np.median(widths) < 1.5 / 2  # Under any command, the heading truly spreads by 1.5.


def standing(guard, commands, ranges=1.0):
    """The cycles of a robot that does not follow, with one command for each."""
    for step, command in enumerate(commands):
        guard.observe_state(step / 20, STILL)
        guard.observe_scan(step / 20, np.broadcast_to(ranges, 360), **ALL_ROUND)
        guard.step(step / 20, command)
        yield guard._monitor._latest


@pytest.mark.parametrize("intervention", ["stop", "slow"])
def test_bounds_that_fail_fall_back_to_the_actions_range(tmp_path, intervention):
    observation = ["lidar", "1 / (ahead - 1.01)", "previous(y0)", "bearing", "previous(y1)"]
    changes = {"policy__observation": observation, "robot__intervention": intervention}
    guard = Guard(lidar_problem(tmp_path, **changes, robot__model_check="warn"))
    for cycle in standing(guard, [None] * 4):
        assert cycle.verdict.safe
        assert cycle.ahead.reach.controls[-1].ravel() == pytest.approx([0, 0.22, -2, 2], abs=1e-3)


def test_command_that_the_network_cannot_give_is_reported_and_stops_nothing(tmp_path):
    guard = Guard(lidar_problem(tmp_path, robot__intervention="stop", robot__model_check="warn"))
    cycles = list(standing(guard, [None] * 6 + [{"speed": 0.0, "turn": 2.0}] * 2, ranges=2.0))
    assert [cycle.command_mismatch for cycle in cycles] == [False] * 6 + [True] * 2
    assert cycles[-1].verdict.safe


@pytest.mark.parametrize(
    ("action", "solved"),
    [
        ({"speed": "0.05 + (y0 + y1) / 4", "turn": "2 * (y1 - y0)"}, {"#0": 0.2, "#1": 0.4}),
        ({"speed": "clip(y0, 0, 0.2)", "turn": "-y1"}, {"#1": -0.4}),
        ({"speed": 0.2, "turn": "1.9 - 0.75 * argmax(y)"}, {"#argmax": 2}),
        ({"speed": "y0 * y1", "turn": "y0 + y1"}, {}),
        ({"speed": "y0 + v", "turn": "y1 / y0"}, {}),
    ],
)
def test_outputs_are_found_only_where_the_command_shows_them(tmp_path, action, solved):
    solver = OutputSolver(load_problem(lidar_problem(tmp_path, policy__action=action)))
    found = solver(with_slack(point_box([0.2, 0.4])))
    assert found.keys() == solved.keys()
    assert all(low < solved[name] < high < low + 1e-3 for name, (low, high) in found.items())


def test_memory_is_anything_until_enough_runs_are_heard(tmp_path):
    problem = load_problem(lidar_problem(tmp_path))
    memory = PolicyMemory(problem, np.array([[-1.0, 1.0]] * 2), huge=1e9)
    beams = dict.fromkeys(problem.policy.beam_names, (1.0, 1.5))
    boxes = []
    for _ in range(3):
        named = dict(zip(problem.policy.memory_names, memory.box.tolist(), strict=True))
        boxes.append([*named["#2 before #lidar[0]"], *named["#1 before #1"]])
        memory.add_run(point_box([0.1, 1.0]), beams)
    assert boxes == [[0, 3, -1, 1], [0, 3, 0.5, 0.5], [1, 1.5, 0.5, 0.5]]


def turn_at(reach, time):
    """The bounds on the rate of turn that is commanded at this time."""
    return reach.controls[np.searchsorted(reach.tube.times, time) - 1, 1]


@pytest.mark.parametrize(("gap", "is_known"), [(0.1, True), (0.2, False)])
def test_run_that_may_have_gone_unheard_is_allowed_for(tmp_path, gap, is_known):
    """The turn is the one of two periods ago, and the policy's last two were 0.5."""
    changes = {"policy__action__turn": "previous(turn, 2)", "robot__model_check": "warn"}
    problem = load_problem(lidar_problem(tmp_path, **changes))
    monitor = Monitor(problem, MonitorSettings())
    for now in (0.0, gap):
        monitor.observe(StateReader(problem).estimate(now, STILL, None), now)
        monitor.observe_scan(Scan(now, "", 0.0, math.radians(1), 0.0, 8.0, np.ones(360)), now)
        monitor.observe_policy_command([0.1, 0.5], now)
        reach = monitor.cycle(now).ahead.reach
    assert turn_at(reach, 0.18) == pytest.approx([0.5, 0.5] if is_known else [-2, 2], abs=1e-3)


@pytest.mark.parametrize("error", ["any", "bias"])
def test_filtered_twist_lags_more_once_the_robot_speeds_up(tmp_path, error):
    """The robot has stood for long, so its twist has no lag now. The turn shows what is read."""
    changes = {
        "policy__action": {"speed": 0.2, "turn": "5 * v"},
        "robot__uncertainty__twist_window": 0.4,
        "robot__uncertainty__error": error,
    }
    guard = Guard(lidar_problem(tmp_path, **changes))
    commands = [{"speed": 0.0, "turn": 0.0}] * 40 + [{"speed": 0.2, "turn": 0.0}]
    *_, cycle = standing(guard, commands, ranges=2.0)
    base, policy_runs, speeds = Base(BURGER, EMPTY, np.random.default_rng(0)), {}, [0.0] * 40
    for step in range(81):
        if step % 10 == 0:
            policy_runs[step / 100] = 5 * np.mean(speeds[-40:])
            base.command(0.2, policy_runs[step / 100])
        base.step()
        speeds.append(base._twist()[0])
    for time, turn in policy_runs.items():
        lower, upper = turn_at(cycle.ahead.reach, time + 0.08)
        assert lower <= turn <= upper


@pytest.mark.parametrize("yaws", [(3.135, 3.135), (3.135, -3.135)])
def test_remembered_yaw_may_have_been_read_across_the_wrap(tmp_path, yaws):
    """Within its error, the policy's own estimate may have been 3.14 or -3.14."""

    def first_turn(turn):
        changes = {"policy__action__turn": turn, "robot__model_check": "warn"}
        guard = Guard(lidar_problem(tmp_path, **changes))
        for step, yaw in enumerate([yaws[0]] * 2 + [yaws[1]]):
            guard.observe_state(step / 20, STILL | {"yaw": yaw})
            guard.observe_scan(step / 20, np.ones(360), **ALL_ROUND)
            guard.step(step / 20, {"speed": 0.0, "turn": 0.0})
        return turn_at(guard._monitor._latest.ahead.reach, 0.18)

    lower, upper = first_turn("previous(yaw) / 2")
    assert lower <= -1.57
    assert upper >= 1.57
    assert first_turn("sin(previous(yaw))") == pytest.approx([0, 0], abs=0.05)


def blind_look_ahead(folder, ranges=1.0, **changes):
    """Of a policy whose bounds fail, so that all but its present command may be anything."""
    failing = ["lidar", f"1 / (ahead - {ranges} - 0.01)", "previous(y0)", "bearing", "previous(y1)"]
    changes |= {"policy__observation": failing, "robot__obstacles": None}
    guard = Guard(lidar_problem(folder, **changes))
    *_, cycle = standing(guard, [{"speed": 0.0, "turn": 0.0}] * 11, ranges)
    return cycle.ahead


def test_tube_without_the_network_holds_every_run_under_any_later_commands(tmp_path):
    tube, random = blind_look_ahead(tmp_path).reach.tube, np.random.default_rng(0)
    steps = np.searchsorted(tube.times, np.arange(1, 100) / 100) - 1
    headings = []
    for run in range(40):
        base, states = Base(BURGER, replace(EMPTY, heading=0.0), random), []
        for step in range(99):
            if step == 6 or (step % 10 == 6 and random.random() < run / 40):
                base.command(random.choice([0, 0.22]), random.choice([-2, 2]))  # It acts 4 later.
            base.step()
            states.append([base.position.real, base.position.imag, base.yaw, *base._twist()])
        assert (tube.sweep_lower[steps] <= states).all()
        assert (states <= tube.sweep_upper[steps]).all()
        headings.append(base.yaw)
    assert tube.times[-1] == 1
    assert tube.upper[-1, 2] - tube.lower[-1, 2] < 1.15 * np.ptp(headings)


@pytest.mark.parametrize(("ranges", "is_clear"), [(0.3, False), (0.42, True)])
def test_tube_without_the_network_is_checked_against_the_scan(tmp_path, ranges, is_clear):
    """The robot's front can get 0.32 m from where the scanner is now."""
    assert blind_look_ahead(tmp_path, ranges).is_proven == is_clear


@pytest.mark.parametrize(
    ("changes", "since"),
    [
        ({"safe": ["x <= 0.15"]}, 0.7),
        ({"safe": [{"holds": "x <= 0.15", "during": [0, 0.5]}]}, None),
        ({"safe": [{"holds": "x <= 0.15", "during": [0.9, 1]}]}, 0.9),
        ({"goal": ["x <= 0.15"]}, 1.0),
    ],
)
def test_tube_without_the_network_checks_each_condition_when_it_is_due(tmp_path, changes, since):
    [finding] = blind_look_ahead(tmp_path, **changes).reach.findings
    assert finding.unproven_from == pytest.approx(since, abs=0.08)
