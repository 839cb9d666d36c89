import codecs
import math

import pytest

from reach_monitor import load_problem
from reach_monitor.network.loading import load_network
from reach_monitor.problem.expression import Evaluator, variable
from reach_monitor.problem.parser import parse_condition, parse_expression
from support.problems import shared

AWKWARD = """\
# Größe: 速度
format: 1
states: [on, y, no, lambda, gamma, S, pi, θ]
controls: [min]
constants: {tiny: 1e-3, twice: 2 * tiny}
dynamics: {on: y, y: no, no: lambda, lambda: gamma, gamma: S, S: pi, pi: θ, θ: "min(min, twice)"}
policy: {network: policy.onnx, period: 1e-2}
horizon: 1E0
safe:
"""


def test_every_benchmark_problem_loads_with_its_network():
    paths = sorted(shared("benchmarks/problems").glob("*.yaml"))
    assert paths
    for path in paths:
        problem = load_problem(path)
        assert load_network(problem).inputs == len(problem.policy.observation)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16"),
    ],
)
def test_names_and_numbers_mean_what_the_user_wrote(tmp_path, mark, encoding, newline):
    path = tmp_path / "problem.yaml"
    path.write_bytes(mark + AWKWARD.replace("\n", newline).encode(encoding))
    problem = load_problem(path)
    values = dict(zip((*problem.states, *problem.controls), range(9), strict=True))
    assert Evaluator(problem.dynamics)(values) == [1, 2, 3, 4, 5, 6, 7, 0.002]
    assert (problem.policy.period, problem.horizon) == (0.01, 1)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x**2", -9),
        ("-x^2 + 1", -8),
        ("2**-1", 0.5),
        ("2**x**2", 512),
        ("x / 2 * 4", 6),
        ("010 + .5 + 1. + 1e1", 21.5),
        ("clip(x, 0, 2) + max(1, 5, x)", 7),
        ("atan2(x, 0)", math.pi / 2),
        (" + ".join(["x"] * 300), 900),
    ],
)
def test_expression_has_the_usual_meaning(text, value):
    assert Evaluator([parse_expression(text, {"x": variable("x")})])({"x": 3.0}) == [value]


@pytest.mark.parametrize(
    "text",
    ["0 <= x < 2", "not 0 < x <= 2", "x < 0 or x > 1 and x < 3", "not (x >= 1 and not x > 2)"],
)
def test_margin_is_non_negative_exactly_where_the_condition_holds(text):
    margin = Evaluator([parse_condition(text, {"x": variable("x")})])
    for x in (-1.0, 0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0):
        assert (margin({"x": x})[0] >= 0) == eval(text)


def test_confidence_is_shared_between_the_states(write):
    path = write.demo(robot__uncertainty={"confidence": 0.999})
    sigmas = load_problem(path).robot.sigmas
    assert 5 * math.erfc(sigmas / math.sqrt(2)) == pytest.approx(0.001)


def test_footprint_is_a_radius_or_a_polygon(write):
    assert load_problem(write.demo(robot__footprint="22e-2")).robot.footprint.radius == 0.22
    corners = [[0, 0], [1, 0], [0, 1]]
    robot = load_problem(write.demo(robot__footprint=corners)).robot
    assert robot.footprint.corners == ((0, 0), (1, 0), (0, 1))
