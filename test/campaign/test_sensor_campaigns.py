"""A seeded slice of each campaign with a lidar or AMCL in benchmarks/campaigns.py."""

from dataclasses import replace

import numpy as np
import pytest
from campaigns import CAMPAIGNS, LIDAR_ROBOT

from reach_monitor.campaign.runs import Campaign, Plan
from reach_monitor.campaign.statistics import campaign_statistics
from support.problems import edited


def fields_of(name, numbers, **changes):
    campaign = Campaign(replace(CAMPAIGNS[name][0], **changes))
    return campaign_statistics([campaign.run(number) for number in numbers])


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("drivers", (0, 1)),
        ("drivers_rplidar", (0, 1)),
        ("drivers_near", range(6)),
        ("drivers_near_lds", range(12, 18)),
        ("amcl", (1, 5)),
    ],
)
def test_no_guarded_run_collides_whatever_the_sensors(name, numbers):
    fields = fields_of(name, numbers)
    assert fields["violations"] == 0 < fields["unguarded_violations"]
    assert fields["guarded"]["mean_distance"] > 0.2
    assert not {"MODEL_MISMATCH", "WRONG_FRAME", "INVALID_SCAN"} & set(fields["guarded"]["reasons"])


def test_campaign_catches_a_misstated_driver():
    assert fields_of("misstated_driver", [15])["violations"] == 1


@pytest.mark.parametrize(("name", "number"), [("blind", 6), ("blind_ring", 12)])
def test_robot_with_a_blind_sector_backs_up_clear_of_everything(name, number):
    campaign, states = Campaign(CAMPAIGNS[name][0]), []
    outcome, _ = campaign.play(number, "guarded", lambda step: states.extend(step.states))
    lidar = campaign.lidars(number)["scan"]
    assert lidar.beams * lidar.angle_increment < 5
    assert np.array(states)[:, 3].min() < -0.2
    assert outcome.clearance > 0.05


def test_walkers_touch_the_guarded_robot_only_at_rest():
    fields = fields_of("walkers_bounds", [2])
    assert fields["violations"] == 0 < fields["unguarded_violations"]
    assert fields["guarded"]["contacts_at_rest"] > 0
    assert fields["guarded"]["mean_distance"] > 0.3


def test_campaign_catches_walkers_that_the_guard_was_not_told_of():
    assert fields_of("misstated_walkers", range(3))["violations"] > 0


def test_robot_waits_for_walkers_and_then_arrives():
    fields = fields_of("walkers_1.0", [0])
    assert fields["guarded"]["goals"] == fields["guarded"]["interrupted"] == 1


def test_further_scanners_and_frames_are_played(tmp_path):
    changes = {
        "robot__sources": {"rear": {"type": "scan"}},
        "robot__base_frame": "base_footprint",
        "robot__frames": {"map": {"position_error": 0.01, "yaw_error": 0.01}},
        "robot__obstacles__room__frame": "map",
    }
    campaign = Campaign(Plan(edited(LIDAR_ROBOT, tmp_path, **changes), 1.5, is_worst_case=True))
    scans = []
    outcome, _ = campaign.play(1, "guarded", lambda step: scans.extend(step.scans))
    assert {name: scan.frame for name, scan in scans} == {"scan": "laser", "rear": "rear_laser"}
    assert outcome.distance > 0.1
