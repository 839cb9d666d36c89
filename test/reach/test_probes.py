"""Outlines and ranges against the independent simulator."""

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.network.loading import load_network
from reach_monitor.problem.expression import variable
from reach_monitor.problem.parser import parse_expression
from reach_monitor.reach import probes as pr
from reach_monitor.reach.methods import make_engine
from reach_monitor.reach.sampling import Controller, sample_box
from support.oracle import Oracle

POSE = ("x + 0.3 * cos(yaw)", "y + 0.3 * sin(yaw) + 2 * x", "yaw + 1")


@pytest.mark.parametrize("method", ["interaction_affine", "interconnection"])
def test_outline_contains_the_pose_throughout_each_step_and_hugs_it(write, method):
    path = write.demo(method=method, horizon=0.3)
    problem = load_problem(path)
    names = {name: variable(name) for name in problem.states}
    pose = tuple(parse_expression(text, names) for text in POSE)
    engine = make_engine(problem, load_network(problem), probes=pr.Probes((pose,), pose[:1]))
    reach = engine.reach(engine.initial_set(problem.initial))
    times, steps = reach.tube.times, len(reach.outlines)
    inner = (times[:-1, None] + np.diff(times)[:, None] * [0.001, 0.5, 0.999]).ravel()
    states = Oracle(path).run(inner, count=64).reshape(steps, -1, len(names))
    values = dict(zip(names, states.transpose(2, 0, 1), strict=True))
    x, y, yaw = (eval(text, {"cos": np.cos, "sin": np.sin}, values) for text in POSE)

    outlines = reach.outlines[:, 0, :, None]
    sides = np.arange(pr.OUTLINE_SIDES)[:, None]
    angles = outlines[:, None, pr.HEADING] + 2 * np.pi / pr.OUTLINE_SIDES * sides
    across, up = (x - outlines[:, pr.X])[:, None], (y - outlines[:, pr.Y])[:, None]
    gaps = outlines[:, pr.SUPPORTS :, 0] - (np.cos(angles) * across + np.sin(angles) * up).max(2)
    assert 0 <= gaps.min() <= gaps[0].max() < 0.005
    assert (np.abs(yaw - outlines[:, pr.HEADING]) <= outlines[:, pr.HEADING_RADIUS]).all()
    assert ((reach.ranges[:, 0, :1] <= x) & (x <= reach.ranges[:, 0, 1:])).all()


@pytest.mark.parametrize("method", ["interaction_affine", "interconnection"])
def test_boxes_of_a_result_have_one_row_per_variable(write, method):
    problem = load_problem(write.demo(method=method, horizon=0.3))
    network = load_network(problem)
    engine = make_engine(problem, network)
    reach = engine.reach(engine.initial_set(problem.initial))
    states = sample_box(problem.initial, 64, np.random.default_rng(0))
    others = {name: item.middle for name, item in (problem.inputs | problem.disturbances).items()}
    commands = Controller(problem, network)(states, others)

    lower, upper = reach.controls[0].T
    assert ((lower <= commands) & (commands <= upper)).all()
    assert np.array_equal(reach.final_box.T, [reach.tube.lower[-1], reach.tube.upper[-1]])
