import math

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.problem.templates import DATA
from reach_monitor.simulation.amcl import Amcl
from support.estimates import estimate

ROBOT = load_problem(DATA / "diff_drive.yaml").robot


def fixes_along_x(seed):
    """Those of a robot that drives 2 m at 1 m/s."""
    amcl = Amcl(ROBOT, np.random.default_rng(seed))
    states = [estimate(x, x=x, v=1.0) for x in np.arange(200) / 100]
    return [fix for _, fix in map(amcl.messages, states, states) if fix]


def test_fixes_come_after_motion_along_one_axis_of_odom():
    gaps = [np.diff([fix.stamp for fix in fixes_along_x(seed)[1:]]).max() for seed in range(20)]
    assert 0.23 < min(gaps) < 0.28 < 0.33 < max(gaps) < 0.39


def test_first_fix_is_fresh_or_as_far_off_as_a_latched_one_can_be():
    firsts = [fixes_along_x(seed)[0] for seed in range(10)]
    distances = {fix.stamp < 0: math.hypot(*fix.values[:2]) for fix in firsts}
    assert distances == pytest.approx({False: 0, True: 0.25 * math.sqrt(2)}, abs=1e-3)
