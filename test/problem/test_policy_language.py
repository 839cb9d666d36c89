"""Beams, vectors, memory and the functions that jump."""

import math

import numpy as np
import pytest

from reach_monitor import ProblemError, load_problem, verify
from reach_monitor.network.loading import load_network
from reach_monitor.problem.expression import Evaluator, variable
from reach_monitor.problem.parser import parse_expression
from reach_monitor.reach.sampling import Controller
from support.problems import template

LIDAR = {"lidar": {"from": 0, "to": 1, "count": 3}, "pair": {"from": 0, "to": 1, "count": 2}}


def values(text, **given):
    """On floats and on arrays, which take different paths."""
    evaluate = Evaluator([parse_expression(text, {name: variable(name) for name in given})])
    (single,) = evaluate({name: float(value) for name, value in given.items()})
    (batch,) = evaluate({name: np.array([value], float) for name, value in given.items()})
    return [single, batch[0]]


@pytest.mark.parametrize(
    ("text", "a", "expected"),
    [
        ("wrap(a)", 4, 4 - math.tau),
        ("wrap(a)", -20, -20 + 3 * math.tau),
        ("round(a)", 2.5, 2),
        ("round(a)", -0.7, -1),
        ("round(a, 2)", 1.2371, 1.24),
        ("argmax(1, a, 3, 3)", 2, 2),
        ("argmax(1, a, 3, 3)", 3, 1),
        ("argmin(1, 0, a)", 0, 1),
        ("argmin(1, 0, a)", -1, 2),
    ],
)
def test_function_has_numpys_value(text, a, expected):
    assert values(text, a=a) == pytest.approx([expected] * 2)


def test_argmax_of_a_nan_is_no_index():
    assert np.isnan(values("argmax(1, a)", a=math.nan)).all()


def test_declared_names_keep_their_meaning(write):
    path = write(
        gain=[[1, 0], [0, 1]],
        states=["y"],
        constants={"wrap": 2, "previous": 3, "round": 4},
        dynamics={"y": "u"},
        initial={"y": 0},
        policy__observation=["wrap * y", "previous + round"],
        policy__action={"u": "10 * argmax(y) + y + wrap(wrap) + max(y)"},
    )
    problem = load_problem(path)
    controller = Controller(problem, load_network(problem))
    assert controller(np.array([[1.0], [5.0]]), {})[:, 0].tolist() == [20, 17]


def test_outputs_and_controls_start_at_zero_and_all_else_at_its_first_value(write):
    path = write(
        gain=[[1, 10, 100]],
        policy__observation=["previous(2 * x, 2)", "previous(y0)", "previous(u)"],
        policy__action={"u": "y0 / 100"},
    )
    problem = load_problem(path)
    controller, memory = Controller(problem, load_network(problem)), {}
    commands = [controller(np.array([x]), {}, memory)[0] for x in (1.0, 2.0, 3.0, 4.0)]
    assert commands == pytest.approx([0.02, 0.24, 2.66, 29.3])


@pytest.mark.parametrize("method", ["interaction_affine", "interconnection"])
def test_tube_holds_both_choices_of_an_argmax_and_then_only_one(write, method):
    def final(initial):
        path = write(
            gain=[[1], [-1]], policy__action={"u": "argmax(y)"}, initial={"x": initial}, horizon=0.1
        )
        tube = verify(load_problem(path), method=method, max_cells=1).tube
        return [tube.lower[-1, 0], tube.upper[-1, 0]]

    assert final([-1, -0.5]) == pytest.approx([-0.9, -0.4])
    lower, upper = final([-0.01, 0.01])
    assert lower <= 0
    assert upper >= 0.1


def test_vector_gives_one_input_per_entry(tmp_path):
    observation = ["near", "min(lidar, 2) / previous(lidar)", "argmin(pair)", "pair - x"]
    changes = {"policy__beams": LIDAR, "policy__observation": observation, "robot__scan": {}}
    path = template("diff_drive", tmp_path, definitions__near="min(lidar)", **changes)
    policy = load_problem(path).policy
    given = dict(zip(policy.beam_names, [3.0, 1.0, 2.0, 5.0, 4.0], strict=True))
    given |= dict.fromkeys(policy.memory_names, 2.0) | {"x": 1.0}
    assert Evaluator(policy.observation)(given) == [1, 1, 0.5, 1, 1, 4, 3]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"policy__observation": ["lidar + pair"]}, "vectors of 2 and 3"),
        ({"policy__observation": ["argmax(y)"]}, "present outputs"),
        ({"policy__observation": ["y0"]}, "unknown name"),
        ({"policy__observation": ["argmin(x)"]}, "or a vector"),
        ({"policy__observation": ["previous(x, 0)"]}, "number of periods"),
        ({"policy__observation": ["previous(previous(x, 60), 60)"]}, "too far back"),
        ({"policy__observation": ["previous(slip)"]}, "cannot remember 'slip'"),
        ({"policy__observation": ["round(x, v)"]}, "number of decimals"),
        ({"policy__action__turn": "lidar"}, "this is a vector"),
        ({"dynamics__x": "min(lidar)"}, "only under 'policy'"),
        ({"safe": ["previous(x) < 1"]}, "only under 'policy'"),
        ({"safe": ["lidar > 1"]}, "compares a vector"),
        ({"robot__scan": None}, "need a scanner"),
        ({"policy__beams__lidar__to": 360}, "Use radians"),
        ({"policy__beams__lidar__reduce": "mean"}, "median"),
        ({"policy__beams__lidar__form": 0}, "'from'"),
        ({"policy__beams__x": LIDAR["pair"]}, "already declared"),
    ],
)
def test_mistake_is_named(tmp_path, changes, words):
    changes = {"policy__beams": LIDAR, "robot__scan": {}} | changes
    with pytest.raises(ProblemError, match=words):
        load_problem(template("diff_drive", tmp_path, **changes))


def test_remembered_output_beyond_the_networks_is_named(write):
    with pytest.raises(ProblemError, match="beyond the network's 1"):
        load_network(load_problem(write(policy__observation=["previous(y1)"])))
