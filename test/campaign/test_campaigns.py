"""A seeded slice of each campaign in benchmarks/campaigns.py."""

from dataclasses import replace

import numpy as np
import pytest
from plans import VariedPlan

from reach_monitor.campaign.alarms import sampled_clearances
from reach_monitor.campaign.runs import Campaign, Plan
from reach_monitor.campaign.statistics import campaign_statistics
from reach_monitor.problem.templates import DATA
from reach_monitor.simulation.ground_truth import GroundTruth
from reach_monitor.simulation.guards import ReusableMonitor, TimeToCollisionSettings
from support.problems import RELEASED, edited

WORST = {"is_worst_case": True, "hostile": 0.5, "patience": 0.3}
SHORT = VariedPlan(DATA / "diff_drive.yaml", 1.0, 1, gap=0.45, horizon=0.1, **WORST)


def fields_of(plan, numbers):
    campaign = Campaign(plan)
    return campaign_statistics([campaign.run(number) for number in numbers])


@pytest.mark.parametrize("intervention", ["stop", "slow", "steer"])
@pytest.mark.parametrize(
    "plan",
    [
        VariedPlan(DATA / "diff_drive.yaml", 1.25, gap=0.8, **WORST),
        SHORT,
        VariedPlan(DATA / "ackermann.yaml", 1.25, gap=1.0, **WORST),
        VariedPlan(DATA / "ackermann.yaml", 1.0, 1, gap=0.6, horizon=0.1, **WORST),
    ],
    ids=["bounds", "bounds_short", "car_bounds", "car_bounds_short"],
)
def test_no_guarded_run_collides_at_the_bounds(plan, intervention):
    fields = fields_of(replace(plan, intervention=intervention), range(10))
    assert fields["violations"] == 0 < fields["unguarded_violations"]
    assert fields["guarded"]["interrupted" if intervention == "stop" else "corrected"] > 0
    assert "MODEL_MISMATCH" not in fields["guarded"]["reasons"]


@pytest.mark.parametrize("name", ["diff_drive", "ackermann"])
def test_no_guarded_run_collides_on_a_long_way_at_the_bounds(name):
    plan = VariedPlan(
        DATA / f"{name}.yaml", 6.0, 2, intervention="stop", **WORST | {"patience": 1.5}
    )
    fields = fields_of(plan, range(4))
    assert fields["violations"] == 0 < fields["unguarded_violations"]
    assert fields["guarded"]["mean_distance"] > 0.8


@pytest.mark.parametrize("drops_network", [False, True])
@pytest.mark.parametrize("name", ["diff_drive", "ackermann", "holonomic"])
def test_steering_at_the_bounds_reaches_more_goals_than_no_guard(name, drops_network):
    options = WORST | {"patience": 1.5, "drops_network": drops_network}
    plan = VariedPlan(DATA / f"{name}.yaml", 8.0, 2, **options)
    fields = fields_of(plan, range(6))
    assert fields["violations"] == 0 < fields["unguarded_violations"]
    assert fields["guarded"]["goals"] > fields["unguarded"]["goals"]
    assert "MODEL_MISMATCH" not in fields["guarded"]["reasons"]


def test_escaping_does_not_lead_into_an_obstacle():
    campaign = Campaign(replace(SHORT, problem=RELEASED / "robot.yaml"))
    outcome, _ = campaign.play(57, "guarded", scene=campaign.scene(568))
    assert outcome.clearance > 0


def test_campaign_catches_a_monitor_that_takes_the_robot_for_smaller(monkeypatch):
    enter = ReusableMonitor.enter

    def enter_smaller(self, problem):
        footprint = replace(problem.robot.footprint, radius=0.05)
        enter(self, replace(problem, robot=replace(problem.robot, footprint=footprint)))

    monkeypatch.setattr(ReusableMonitor, "enter", enter_smaller)
    assert fields_of(SHORT, range(10))["violations"] > 0


def test_run_does_not_depend_on_those_before_it():
    campaign = Campaign(SHORT)
    results = [campaign.run(number) for number in range(3)]
    assert results[2] == Campaign(SHORT).run(2) != Campaign(replace(SHORT, seed=2)).run(2)


def test_creep_after_the_last_verdict_is_judged(tmp_path):
    """The baseline stops in time, but does not allow for a push on the resting robot."""
    path = edited(RELEASED / "robot.yaml", tmp_path, disturbances__push=[0.25, 0.3])
    campaign = Campaign(
        Plan(path, 5.0, gap=None, patience=0.6, baseline=TimeToCollisionSettings(0.3, 0.05))
    )
    seen = []
    outcome, _ = campaign.play(0, "baseline", lambda step: seen.extend(step.states))
    assert GroundTruth(campaign.problem).clearances(np.array(seen)).min() > 0
    assert outcome.ending == "violation"


@pytest.mark.parametrize(("backend", "numbers"), [("mujoco", (0, 2)), ("mujoco_car", (0, 4))])
def test_guards_prevent_a_collision_in_mujoco_and_steering_makes_it_a_goal(backend, numbers):
    pytest.importorskip("mujoco", reason="needs the mujoco extra")
    options = {"backend": backend, "patience": 1.0, "baseline": TimeToCollisionSettings(0.3, 0.05)}
    fields = fields_of(VariedPlan(DATA / f"{backend}.yaml", 8.0, **options), numbers)
    assert fields["unguarded_violations"] == 1
    assert fields["violations"] == fields["baseline"]["violations"] == 0
    assert fields["guarded"]["goals"] == 2


@pytest.mark.parametrize("name", ["diff_drive", "ackermann"])
def test_alarms_are_seldom_needless_and_never_missed(name):
    plan = VariedPlan(
        DATA / f"{name}.yaml", 8.0, patience=1.0, counts_alarms=True, intervention="stop"
    )
    alarms = fields_of(plan, (2, 3, 4))["alarms"]
    clear, unsafe = alarms["clear"], alarms["unsafe"]
    assert clear["guarded"] <= clear["unrefined"]
    assert clear["guarded"] <= 0.02 * clear["cycles"]
    assert unsafe["guarded"] == unsafe["cycles"] > 0


def test_sampled_clearance_is_that_of_the_look_ahead_or_of_the_stop():
    """At 0.6 m/s towards the pillar, which the robot's centre must not take past x = 1.9."""
    estimates = np.array([[[1.0, 0, 0, 0.6, 0], np.zeros(5)]])
    found = []
    for horizon in (1.0, 0.05):
        campaign = Campaign(Plan(RELEASED / "robot.yaml", 1.0, horizon=horizon))
        world, random = campaign.problem, np.random.default_rng(0)
        truth, controller = GroundTruth(world), campaign._controller
        found += sampled_clearances(world, truth, controller, estimates, random).tolist()
    acting, braking, creep = 0.6 * 0.25, 0.6 * 0.15, 0.05 * 0.15 * 5
    assert found == pytest.approx([0.9 - 0.6, 0.9 - acting - braking - creep], abs=0.02)
