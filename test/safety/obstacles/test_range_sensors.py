"""Sonars, infrared rangers and proximity switches."""

import math

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.safety.obstacles.cone import ConeMount, cone_beams
from reach_monitor.safety.state.transforms import Transform
from reach_monitor.safety.verdict import Reason
from support.sources import Bench, cone, robot_with

SONAR = {"type": "range"}
HITS_ONLY = SONAR | {"unknown": "free"}
SWITCH = {"min_range": 0.05, "max_range": 0.05}


def verdict(folder, source, reading, speed=0.5):
    return Bench(folder, {"sonar": source}).verdict(speed, sonar=reading)


@pytest.mark.parametrize(
    ("reading", "is_safe"),
    [
        (cone(1.5), True),
        (cone(0.2), False),
        (cone(0.2, field_of_view=0.0), False),
        (cone(math.inf, max_range=0.1), True),
        (cone(0.1, max_range=0.1), True),
        (cone(-math.inf), False),
        (cone(0.01), False),
        (cone(math.nan), True),
        (cone(0.0), True),
        (cone(math.inf, **SWITCH), True),
        (cone(-math.inf, **SWITCH), False),
        (cone(0.05, **SWITCH), False),
    ],
)
def test_only_hits_count_if_the_unknown_is_free(tmp_path, reading, is_safe):
    assert verdict(tmp_path, HITS_ONLY, reading).safe == is_safe


@pytest.mark.parametrize(
    ("keys", "distance", "is_safe"),
    [
        ({}, math.inf, True),
        ({}, 3.0, True),
        ({"inf_is_valid": False}, math.inf, False),
        ({}, math.nan, False),
        ({}, 0.0, False),
        ({}, 3.5, False),
    ],
)
def test_failed_reading_shows_nothing_to_be_free(tmp_path, keys, distance, is_safe):
    source = SONAR | {"assume_clear": 0.25} | keys
    assert verdict(tmp_path, source, cone(distance, field_of_view=2.0), 0.6).safe == is_safe


def test_obstacle_anywhere_in_a_pitched_cone_is_beyond_the_beams(tmp_path):
    options = load_problem(robot_with(tmp_path, {"sonar": SONAR})).robot.sensors[0]
    random = np.random.default_rng(0)
    around = np.linspace(0, math.tau, 73)
    for _ in range(100):
        pitch, half, distance = random.uniform((-0.5, 0.01, 0.1), (0.5, 1.0, 2.9))
        mount = ConeMount(0.0, 0.0, 0.0, pitch)
        beams = cone_beams(cone(distance, field_of_view=2 * half), options, mount)
        left, up = math.sin(half) * np.cos(around), math.sin(half) * np.sin(around)
        rim = math.cos(half) * math.cos(pitch) + up * math.sin(pitch) + 1j * left
        nearest = (distance - max(0.015, 0.05 * distance)) * np.abs(rim).min()
        assert 0.99 * nearest < beams.ranges.max() <= nearest + 1e-12
        assert np.angle(rim).max() <= np.angle(beams.directions[-1]) + 1e-12
        assert np.angle(rim).min() >= beams.first_angle - 1e-12


def test_robot_backs_away_from_what_a_switch_has_met(tmp_path):
    def asked(speed):
        bench = Bench(tmp_path, {"sonar": HITS_ONLY})
        bench.cycle(sonar=cone(-math.inf, **SWITCH))
        bench.monitor.observe_policy_command([speed, 0.0], 10.0)
        return bench.monitor.cycle(10.0).verdict

    assert asked(-0.2).reason == Reason.ESCAPING
    assert not asked(0.2).certifies


def test_hit_approaches_at_obstacle_speed(tmp_path):
    assert verdict(tmp_path, HITS_ONLY, cone(0.6)).safe
    assert not verdict(tmp_path, HITS_ONLY | {"obstacle_speed": 1}, cone(0.6)).certifies


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        (cone(1.0, field_of_view=30.0), "in radians"),
        (cone(1.0, field_of_view=math.nan), "field_of_view"),
        (cone(1.0, max_range=0.0, min_range=0.0), "max_range above 0"),
        (cone(1.0, min_range=4.0), "min_range"),
    ],
)
def test_malformed_reading_is_refused(tmp_path, reading, words):
    refused = verdict(tmp_path, HITS_ONLY, reading)
    assert refused.reason == Reason.INVALID_SCAN
    assert words in refused.text


def test_cliff_sensor_is_refused(tmp_path):
    bench = Bench(tmp_path, {"sonar": HITS_ONLY})
    down = Transform(0.0, "base_link", "sonar", (0.2, 0.0, 0.1), (0.0, 0.7071, 0.0, 0.7071))
    bench.monitor.observe_transforms([down], True, 0.0)
    assert "90 degrees off the level" in bench.verdict(sonar=cone(0.1)).text


def test_each_source_has_its_own_timeout(tmp_path):
    sources = {"slow": HITS_ONLY | {"timeout": 2}, "fast": HITS_ONLY | {"timeout": 0.2}}
    bench = Bench(tmp_path, sources)
    assert bench.verdict(slow=cone(2.0), fast=cone(2.0)).safe
    bench.now = 11.0
    assert bench.verdict(fast=cone(2.0, 11.0)).safe
    bench.now = 11.3
    stale = bench.verdict()
    assert stale.reason == Reason.NO_SCAN
    assert "range 'fast'" in stale.text
