"""A seeded slice of benchmarks/navigate.py, and checks of its own physics."""

import math
from dataclasses import replace

import numpy as np
import pytest
from navigation import budget
from navigation.filters import ApproachRule, NoFilter, make_filter
from navigation.follower import PathFollower
from navigation.foresight import Foreseeing
from navigation.onlooker import Onlooker
from navigation.robots import BURGER, JACKAL
from navigation.runs import Run, barn_score, drive
from navigation.table import Data, play, time_ratio
from navigation.worlds import World, draw_room

from support.problems import shared

ONE_POST = World(np.array([2 + 0j]), np.array([0.5]), 4.0, 0j, 0.0, 3 + 0j, 0.2, 60)


@pytest.fixture
def data():
    return Data(shared("lidar-policies"), shared("barn/worlds.json"))


def endings(runs):
    return [run.ending for run in runs]


class HeadsForTheGoal:
    period = 0.2

    def __call__(self, senses):
        return 0.2, min(max(2 * senses.towards(senses.goal)[1], -1.5), 1.5)


def test_lidar_and_clearance_have_the_geometrys_values():
    ranges = ONE_POST.ranges(0j, np.array([0, math.pi / 2, math.pi / 4]), 5.0)
    assert ranges == pytest.approx([1.5, 4, math.inf])
    assert ONE_POST.clearance(1 + 0j, 0.0, 0.2 + 0.1j, 0.0) == pytest.approx(0.3)
    assert ONE_POST.clearance(1 + 0j, math.pi / 2, 0.2 + 0.1j, 0.0) == pytest.approx(0.4)
    assert ONE_POST.clearance(3.95j, 0.0, 0j, 0.1) == pytest.approx(-0.05)


def test_approach_rule_scales_the_command_by_the_time_to_collision():
    """The disc is 0.11 m from the wall. Its sixth 0.1 s step at 0.2 m/s crosses that."""
    rule, angles = ApproachRule(BURGER), BURGER.angles
    rule.observe_scan(0.0, np.where(np.cos(angles) > 0.5, 0.247 / np.cos(angles), np.inf))
    assert rule.step(0.0, {"x": 0, "y": 0, "yaw": 0}, (0.2, 0.0)) == pytest.approx(
        (0.2 * 0.5 / 1.2, 0)
    )


def test_barn_score_is_the_challenges():
    world = replace(ONE_POST, path_length=10.0)
    runs = [Run("goal", 5, 1), Run("goal", 21, 1), Run("goal", 90, 1), Run("collision", 5, 1)]
    assert [barn_score(run, world) for run in runs] == [0.5, 0.25, 0.125, 0]


def test_blind_driver_collides_unguarded_is_stopped_by_slow_and_arrives_under_steer():
    room = draw_room(BURGER.room, 0)
    arms = ("none", "stop", "slow", "steer")
    runs = [drive(BURGER, room, HeadsForTheGoal(), make_filter(arm, BURGER), 0) for arm in arms]
    assert endings(runs) == ["collision", "stuck", "stuck", "goal"]


def test_follower_that_cuts_a_corner_is_steered_round_it():
    wall = [complex(x, 2) for x in np.arange(-2, 0.7, 0.15)]
    centers = np.array([*wall, -3 - 1j, 3 + 5j])
    world = World(centers, np.full(len(centers), 0.075), math.inf, 0j, 1.57, -0.5 + 3.5j, 0.3, 30)
    runs = [
        drive(JACKAL, world, PathFollower(world), make_filter(arm, JACKAL), 0)
        for arm in ("none", "steer")
    ]
    assert endings(runs) == ["collision", "goal"]


@pytest.mark.parametrize("name", ["drlnav_ddpg", "combra_ddpg", "tb3_dqn_ros1"])
def test_good_policy_keeps_its_goals_and_its_pace(data, name):
    unguarded, steered = ([play(data, name, arm, k) for k in range(2)] for arm in ("none", "steer"))
    assert endings(steered) == ["goal"] * 2
    assert time_ratio(steered, unguarded) <= 1.1


@pytest.mark.parametrize("suite", ["robotis_dqn", "blinded", "barn"])
def test_weak_controller_reaches_the_goal_where_it_would_have_collided(data, suite):
    collisions = (k for k in range(50) if play(data, suite, "none", k).ending == "collision")
    numbers = [next(collisions), next(collisions)]
    assert endings(play(data, suite, "steer", k) for k in numbers) == ["goal"] * 2


def test_guard_is_told_the_same_of_the_robot_with_the_network_as_without(data):
    network = data.policies / "tb3_dqn_ros1.onnx"
    blind = make_filter("slow", BURGER).problem.robot
    knowing = make_filter("slow+network", BURGER, network).problem.robot
    assert knowing.scan == blind.scan
    assert (knowing.intervention, knowing.floor) == (blind.intervention, blind.floor)


def test_onlooker_counts_the_unbroken_objection_before_the_collision():
    class Objects(NoFilter):
        def step(self, now, state, command):
            return (0.0, 0.0) if now < 5.2 or now > 5.72 else command

    onlooker = Onlooker(Objects(), collision=6.0)
    assert {onlooker.step(k / 20, {}, (0.2, 0.0)) for k in range(120)} == {(0.2, 0.0)}
    assert onlooker.warning == pytest.approx(0.25)


def test_search_climbs_to_the_best_corner_and_to_a_peak_inside():
    assert budget.climb(lambda x: x @ [1.0, -2.0, 3.0], 3).tolist() == [1, -1, 1]
    assert budget.climb(lambda x: -np.abs(x - 0.5).sum(axis=-1), 2) == pytest.approx(
        [0.5] * 2, abs=0.25
    )


def test_search_stays_within_what_the_look_ahead_proves(data, monkeypatch):
    monkeypatch.setattr(budget, "_EVERY", 170)
    cells = budget.row(Foreseeing(data.policies, "drlnav_ddpg"), rooms=1).split("|")[2:-1]
    proven_turn, searched_turn, proven, searched_outputs, searched_runs = map(float, cells)
    assert 0 < searched_turn <= proven_turn
    assert 0 < searched_runs <= searched_outputs <= proven < 1
