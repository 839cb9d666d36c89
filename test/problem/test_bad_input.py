import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reach_monitor import ProblemError, load_problem
from reach_monitor.network.loading import load_network
from reach_monitor.simulation.scenario import DEMO_PROBLEM


def message(path):
    with pytest.raises(ProblemError) as caught:
        load_network(load_problem(path))
    text = str(caught.value)
    assert text.startswith(str(path))
    assert "\n" not in text
    return text


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"horizon": None, "horizn": 1}, r":\d+: horizn: unknown key. Did you mean 'horizon'"),
        ({"policy__perod": 1}, r":\d+: policy.perod: unknown key. Did you mean 'period'"),
        ({"safe": [{"holds": "x < 1", "durng": [0, 1]}]}, r"safe\[0\].durng: .*'during'"),
        ({"horizon": None}, "'horizon' is missing. Add it"),
        ({"format": 2}, ":1: format: .*upgrade"),
        ({"states": "x"}, "states: expected a list, found 'x'"),
        ({"states": []}, "states: the list is empty"),
        ({"states": ["x", "x"]}, r"states\[1\]: 'x' is already declared"),
        ({"states": ["x", "a b"]}, "'a b' cannot be a name"),
        ({"constants": {"u": 1}}, "constants.u: 'u' is already declared under 'controls'"),
        ({"dynamics": {"x": "X"}}, "dynamics.x: unknown name 'X'. Did you mean 'x'"),
        ({"dynamics": {"x": "sinn(x)"}}, "unknown function 'sinn'. Did you mean 'sin'"),
        ({"dynamics": {"x": "sin(x, x)"}}, "sin has 2 arguments. Give it 1"),
        ({"dynamics": {"x": "2x"}}, r"write \* for every product"),
        ({"dynamics": {"x": "x < 1"}}, "not arithmetic"),
        ({"dynamics": {"x": "1e999"}}, "too large"),
        ({"dynamics": {"x": "-" * 1990 + "x"}}, "too long"),
        ({"dynamics": {"x": "u", "z": "u"}}, "dynamics.z: unknown name 'z'"),
        ({"dynamics": {}}, "dynamics: 'x' has no entry"),
        ({"update": {"x": "u"}}, "exactly one of 'dynamics' and 'update'"),
        ({"definitions": {"a": "b", "b": "x"}}, "definitions.a: unknown name 'b'"),
        ({"initial": {"x": [2, 1]}}, r"initial.x: low \(2.0\) is above high \(1.0\). Swap"),
        ({"initial": {"x": [1, 2, 3]}}, "expected two numbers"),
        ({"initial": {"x": "1 / 0"}}, "is inf. Use a finite number"),
        ({"initial": {"x": "x"}}, "depends on 'x', one of the states"),
        ({"policy__period": -0.1}, "policy.period: -0.1 is negative. Use a number above 0"),
        ({"policy__period": 1e-9}, "horizon: .* above the limit"),
        ({"policy__observation": ["u"]}, r"observation\[0\]: .* one of the controls"),
        ({"policy__observation": ["x", "x"]}, "takes 1 inputs, but is given 2"),
        ({"policy__action": {"u": "y1"}}, "policy.action.u: .* Use y0 to y0"),
        ({"policy__action": {"u": "y0"}, "constants": {"y0": 1}}, "'y0' could be"),
        ({"policy__network": "gone.onnx"}, "policy.network: .*gone.onnx: cannot read"),
        ({"policy__output": "z"}, "no output 'z'"),
        ({"gain": [[1], [1]]}, "2 outputs for 1 controls"),
        ({"safe": ["x"]}, r"safe\[0\]: 'x' is not a condition"),
        ({"safe": ["x == 1"]}, "Give a tolerance"),
        ({"safe": [{"holds": "x < 1", "during": [2, 3]}]}, "would never be checked"),
        ({"dynamics": None, "update": {"x": "u"}, "horizon": 0.25}, "whole number of periods"),
        ({"horizon": 1e-320}, "below 1e-12"),
        ({"policy__period": None, "analysis": {"euler": 1e-9}}, "over a million steps"),
        ({"analysis": {"euler": 0.03}}, "Make it a whole number"),
        ({"analysis": {"redundant": ["x**2"]}}, "not linear"),
        ({"analysis": {"adaptive": {"epsilon": 1, "dept": 1}}}, "Did you mean 'depth'"),
        ({"method": "interacton"}, "Did you mean 'interaction'"),
    ],
)
def test_mistake_is_named_with_its_place_and_remedy(write, changes, expected):
    assert re.search(expected, message(write(**changes)))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"robot__uncertainty__sigma": 3}, "Did you mean 'sigmas'"),
        ({"robot__uncertainty__confidence": 0.9}, "both set"),
        ({"robot__uncertainty": {"confidence": 99}}, "not a probability"),
        ({"robot__uncertainty__floor__x": -1}, "floor.x: -1 is negative"),
        ({"robot__estimate__yaw": "orientation.z"}, "estimate.yaw: unknown value"),
        ({"robot__command__turn": "linear.x"}, "carries two controls"),
        ({"robot__fallback__turn": None}, "'turn' has no entry"),
        ({"robot__fallback__turn": "push"}, "one of the disturbances"),
        ({"robot__fallback__turn": [1, -1]}, "Swap them"),
        ({"robot__fallback__turn": [1]}, r"Write one, or \[low, high\]"),
        ({"robot__inputs": {"goal": "pose.position.x"}}, "Did you mean 'goal_"),
        ({"robot__rest": {"states": ["z"]}}, "rest.states: unknown value 'z'"),
        ({"robot__latency": 1e6}, "Use seconds"),
        ({"robot__obstacles": {"a": {"centre": [0, 0]}}}, "a.centre: .*Did you mean 'center'"),
        ({"robot__obstacles": {"a": {"radius": 1}}}, "no one shape"),
        ({"robot__map": {}}, "need the key 'footprint'"),
        ({"robot__footprint": 0.2, "robot__scan": {"mount": [9, 0, 0]}}, "outside the robot"),
        ({"robot__footprint": 0, "robot__map": {}, "robot__estimate": None}, "need the pose"),
        ({"robot__footprint": [[0, 0]]}, "three corners"),
        ({"policy__period": None}, "'robot' needs the key 'period'"),
    ],
)
def test_mistake_in_the_robot_section_is_named(write, changes, expected):
    assert re.search(expected, message(write.demo(**changes)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "empty"),
        ("[1]", "expected a mapping"),
        (
            "format: 1\nhorizon: 1\nhorizon: 2",
            r":3: horizon: the key is repeated \(first on line 2",
        ),
        ("format: 1\nstates: [x\nhorizon: 1", ":3: not valid YAML"),
        ("format: 1\n\tstates: [x]", ":2: not valid YAML"),
        ("format:\xa01\nstates: [x]", ":1: a non-breaking"),
        ("format: 1\npolicy:\n\xa0\xa0period: 1\n  output: a", ":3: a non-breaking"),
        ("format: 1\nstates: \0", ":2: a control character"),
        ("action: {u: clip(y0, -1, 1)}", "action.u: .* in quotes"),
        ("format: !!python/object/apply:os.getpid []", "tag"),
        ("a: &a [*a]", "nest more than"),
        ("[" * 5000, "nest more than"),
        ("#" * 2_000_000, "larger than 1 MiB"),
        (
            "a0: &a0 x\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(12)),
            "fewer aliases",
        ),
    ],
    ids=range(14),
)
def test_broken_yaml_is_explained(write, text, expected):
    assert re.search(expected, message(write.text(text)))


def test_blank_period_is_not_taken_for_continuous_feedback(write):
    path = write()
    path.write_text(path.read_text().replace("period: 0.1", "period:"))
    assert "policy.period: expected a single value, found nothing" in message(path)


@pytest.mark.parametrize(
    "code", ["__import__('pathlib').Path('{}').touch()", "open('{}', 'w')", "x.real", "[x][0]"]
)
def test_code_in_an_expression_is_refused_and_not_run(write, tmp_path, code):
    witness = tmp_path / "witness"
    assert "is not allowed" in message(write(dynamics={"x": code.format(witness)}))
    assert not witness.exists()


def test_network_truncated_anywhere_is_refused(write):
    path = write()
    network = path.with_name("policy.onnx")
    data = network.read_bytes()
    for length in range(len(data)):
        network.write_bytes(data[:length])
        assert "not a whole ONNX file" in message(path)


@settings(max_examples=300)
@given(st.data())
def test_damaged_file_loads_or_raises_a_problem_error(tmp_path_factory, data):
    text = DEMO_PROBLEM.read_text()
    start = data.draw(st.integers(0, len(text)))
    insert = data.draw(st.text(" \n:,-[]{}()*&!|>#'\"01xe.", max_size=4))
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_text(text[:start] + insert + text[start + data.draw(st.integers(0, 30)) :])
    try:
        assert load_problem(path).horizon > 0
    except ProblemError as error:
        first_words = str(error)
    else:
        return
    assert first_words.startswith(str(path))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("```yaml\nformat: 1\n```\n", ":1: a Markdown code fence"),
        ("format: 1\n```\n", ":2: a Markdown code fence"),
        ("format: 1\npolicy:\n\tperiod: 1\n", ":3: not valid YAML: a tab"),
    ],
)
def test_slip_in_pasting_is_named(write, text, words):
    with pytest.raises(ProblemError, match=words):
        load_problem(write.text(text))
