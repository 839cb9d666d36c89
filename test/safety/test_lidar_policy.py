"""Policies that read scans give what their own formulas do."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from navigation.policies import POLICIES, Senses
from navigation.robots import BURGER, Base
from navigation.worlds import draw_room

from reach_monitor import Guard, load_problem
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.problem.beams import NO_RETURN, BeamVector
from reach_monitor.problem.definition import Range
from reach_monitor.replay.replayer import ReplayJob, replay_bag
from reach_monitor.safety import guard_arguments
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.obstacles.readings import fan_of, readings
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state.transforms import PlanarPose
from reach_monitor.safety.verdict import CannotCertify
from reach_monitor.simulation.closed_loop import drive
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from support.bags import copy, record
from support.lidar_policy import PlainPolicy, lidar_problem
from support.problems import ROOT, shared

DEGREE = float(np.float32(math.radians(1)))
UPRIGHT = PlanarPose(0, 0, 0)


def scan_of(ranges, first=0.0, stamp=0.0):
    return Scan(stamp, "", first, DEGREE, 0.0, 3.5, np.array(ranges, float), range_min=0.12)


def read(scan, first, last, count, reduce=None, longest=NO_RETURN, invalid=0.0, mount=UPRIGHT):
    vector = BeamVector("lidar", first, last, count, reduce, longest, invalid)
    return readings(fan_of([vector], scan, mount), scan).tolist()


def disagreement(problem, formulas, body, room):
    """The most by which the two policies' commands differ, on a drive under the formulas."""
    world = draw_room(body.room, room)
    base, runner = Base(body, world, np.random.default_rng(0)), PolicyRunner(problem, Settings())
    runner.observe_input_ranges([Range(x, x) for x in (world.goal.real, world.goal.imag)], 0.0)
    worst = 0.0
    for run in range(80):
        now, state, ranges = run * formulas.period, base.estimate(), base.scan()
        runner.observe(guard_arguments.StateReader(problem).estimate(now, state, None), now)
        runner.observe_scan(replace(scan_of(ranges, stamp=now), range_max=body.range_max), now)
        command = formulas(Senses(state, world.goal, ranges, body.angles))
        worst = max(worst, *np.abs(np.subtract(runner.command(now), command)))
        base.command(*command)
        for _ in range(round(100 * formulas.period)):
            base.step()
        if base.clearance() < 0:
            break
    return worst


@pytest.mark.parametrize("name", ["drlnav_ddpg", "combra_ddpg", "tb3_dqn_ros1", "robotis_dqn"])
def test_problem_file_gives_the_public_policys_commands(name):
    folder = shared("lidar-policies")
    problem = load_problem(ROOT / "benchmarks" / "navigation" / f"{name}.yaml")
    make, body = POLICIES[name]
    assert max(disagreement(problem, make(folder), body, room) for room in range(2)) < 1e-4


def test_problem_file_gives_the_small_policys_commands(tmp_path):
    formulas = PlainPolicy(draw_room(BURGER.room, 0).goal)
    assert disagreement(load_problem(lidar_problem(tmp_path)), formulas, BURGER, 0) < 1e-4


def test_ranges_are_raw_but_for_those_that_are_no_distance():
    scan = scan_of([math.nan, 0, -math.inf, math.inf, 0.05, 3.7, 9])
    assert read(scan, 0, 6 * DEGREE, 7, longest=4) == [0, 0, 0, 4, 0.05, 3.7, 4]
    assert read(scan, 0, 3 * DEGREE, 4, invalid=2) == [2, 2, 2, NO_RETURN]


def test_angles_count_from_the_heading_however_the_scanner_is_mounted():
    scan, quarter = scan_of(1 + np.arange(360), first=-math.pi), math.pi / 2
    assert read(scan, 0, 2 * math.pi, 5) == [181, 271, 1, 91, 181]
    assert read(scan, 0, quarter, 2, mount=PlanarPose(0, 0, quarter)) == [91, 181]
    assert read(scan, 0, quarter, 2, mount=PlanarPose(0, 0, 0, True)) == [181, 91]


def test_sector_has_its_first_edge_and_not_its_last():
    scan, edge = scan_of(1 + np.arange(360)), math.radians(10)
    assert read(scan, edge, -edge, 2, "min") == [2, 1]
    assert read(scan, -edge, edge, 2, "median") == [355.5, 5.5]
    assert read(scan, 0.1 * DEGREE, 0.9 * DEGREE, 2, "min") == [1, 2]


def test_beam_outside_the_field_of_view_is_named():
    with pytest.raises(CannotCertify, match=r"no beam for 'lidar' at 3\.14 rad"):
        read(scan_of(np.ones(181), first=-math.pi / 2), 0, math.pi, 3)


def test_guard_drives_from_scans_and_stops_without_them(tmp_path):
    guard = Guard(lidar_problem(tmp_path))
    state = dict.fromkeys(guard.problem.states, 0.0)
    decisions = []
    for step in range(20):
        guard.observe_state(step / 20, state)
        if step < 4:
            guard.observe_scan(
                step / 20, [1] * 360, angle_min=0, angle_increment=DEGREE, range_max=4
            )
        decisions.append(guard.step(step / 20))
    expected = PlainPolicy().act(0j, 0.0, lambda angles: np.ones(len(angles)))
    assert list(decisions[0].command.values()) == pytest.approx(expected, abs=1e-5)
    assert (decisions[-1].driver, decisions[-1].reason) == ("fallback", "NO_SCAN")


def test_simulation_drives_it_from_the_simulated_scans(tmp_path):
    """The pillar is to the right of its way, and a policy that saw nothing would go straight."""
    problem = load_problem(lidar_problem(tmp_path))
    robot = SimulatedRobot(problem, SimulatorSettings(), (0.7, 0, 0, 0, 0), 0.0)
    list(itertools.islice(drive(robot, PolicyRunner(problem, Settings()), None), 80))
    assert robot.state[0] > 1
    assert robot.state[1] > 0.05


@pytest.mark.parametrize("rename", [None, {"/cmd_vel": None}])
def test_replay_looks_ahead_from_the_recorded_scans(tmp_path, rename):
    path = lidar_problem(tmp_path, policy__period=0.05, horizon=0.3)
    bag = copy(record(tmp_path / "run", path, 1.0), tmp_path / "bag", rename=rename)
    journal = replay_bag(ReplayJob("bag", path, bag, read_wiring(None)))
    assert journal.safe_cycles >= journal.cycles - 2 > 15
    assert journal.command_mismatches == 0
