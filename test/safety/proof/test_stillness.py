"""The stop of a robot that nothing pushes, against a simulator of its own."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from reach_monitor import load_problem
from reach_monitor.reach.engine import box_zonotope
from reach_monitor.safety.proof.stillness import prove_stillness
from support.estimates import estimate
from support.monitors import cycle
from support.problems import RELEASED, template

STOPPED = np.zeros((2, 2))


def test_enclosure_holds_a_coasting_robot_for_ten_minutes_and_is_tight(tmp_path):
    changes = {"disturbances__push": [-3, 3], "disturbances__twist": [-9, 9]}
    proof = prove_stillness(
        load_problem(template("diff_drive", tmp_path, False, **changes)), STOPPED
    )
    box = np.array(
        [[1, 1], [2, 2], [0, 0], [-1e-3, 1e-3], [-1e-3, 1e-3], [4, 4], [0, 0], [0, 0], [0, 0]]
    )
    enclosure, travels = proof.enclosure(box_zonotope(box), 600), []
    for push, twist, v, omega in itertools.product((-3, 3), (-9, 9), *[(-1e-3, 1e-3)] * 2):

        def rates(_, z, push=push, twist=twist):
            pace = abs(z[3]) + 0.15 * abs(z[4])
            pose = [z[3] * np.cos(z[2]), z[3] * np.sin(z[2]), z[4]]
            return [*pose, push * pace - z[3] / 0.15, twist * pace - z[4] / 0.15]

        run = solve_ivp(rates, (0, 600), [1, 2, 0, v, omega], "LSODA", rtol=1e-10, atol=1e-14).y.T
        assert (enclosure.lower[:5] <= run).all()
        assert (run <= enclosure.upper[:5]).all()
        travels.append(run[-1, 0] - 1)
    assert enclosure.upper[0] - 1 < 1.05 * max(travels)
    box[3] = 0.05
    assert proof.enclosure(box_zonotope(box), 600) is None


@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics__v": "(speed - v) / speed_lag + push"},
        {"dynamics__v": "speed - v + 30 * push * v"},
        {"dynamics__v": "speed"},
        {"dynamics__v": "(speed - v) / speed_lag + 1e-6 * x"},
        {"dynamics__x": "v + 1e-4"},
        {"dynamics__v": "speed - v + 2 * omega", "dynamics__omega": "turn - omega + 2 * v"},
    ],
    ids=["pushed", "may grow", "coasts", "on a slope", "drifts", "unstable together"],
)
def test_robot_that_may_move_gets_no_such_proof(tmp_path, changes):
    problem = load_problem(template("diff_drive", tmp_path, False, **changes))
    assert prove_stillness(problem, STOPPED) is None


def test_template_spends_one_step_on_the_hold_and_loses_nothing_to_creep(tmp_path):
    seen = estimate(x=1.0, v=0.5)
    old = cycle(RELEASED / "robot.yaml", seen).stop
    stops = [
        cycle(
            template(
                "diff_drive", tmp_path, robot__intervention="stop", robot__rest={"hold": hold}
            ),
            seen,
        ).stop
        for hold in (5, 500)
    ]
    times = stops[0].reach.tube.times
    assert times[-2] < 1.5
    assert times[-1] >= stops[0].rests_at + 5
    assert stops[0].margins[1] == pytest.approx(stops[1].margins[1], abs=1e-6)
    assert stops[0].margins[1] > old.margins[1] + 0.03


def test_condition_that_only_a_tube_can_keep_is_still_proven(tmp_path):
    """The enclosure has speeds of both signs, though this robot never reverses."""
    changes = {"robot__intervention": "stop", "safe": ["v >= -0.0002"]}
    changes["dynamics__v"] = "(speed - v) / speed_lag"
    assert cycle(template("diff_drive", tmp_path, **changes), estimate(v=0.5)).verdict.safe
