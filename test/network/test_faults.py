"""Graphs that are easy to misread, each through a whole problem."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto
from onnx.helper import make_node, make_tensor_value_info

from reach_monitor import ProblemError, load_problem, verify
from reach_monitor.network import onnx_operators
from reach_monitor.network.loading import load_network, load_with_original
from reach_monitor.problem.definition import METHODS
from support.networks import save_graph
from support.problems import unsplit

ONE_STEP = {"policy__network": "net.onnx", "policy__period": 1}


def test_constant_vector_times_a_signal_of_rank_three(write, tmp_path):
    nodes = [
        make_node("MatMul", ["w", "x"], ["z"]),
        make_node("Sub", ["z", "b"], ["v"]),
        make_node("Relu", ["v"], ["y"]),
    ]
    save_graph(tmp_path / "net.onnx", nodes, {"w": [1.0], "b": 50.0}, [2, 1, 2])
    policy = {"policy__observation": [0, 100, 0, 0], "policy__action": {"u": "y1"}}
    result = unsplit(write(**ONE_STEP, **policy, initial={"x": 0}, safe=["x <= 2"]))
    assert result.verdict == "falsified"
    assert load_network(load_problem(tmp_path / "problem.yaml"))(np.eye(4)[1] * 100)[1] == 50


@pytest.mark.parametrize("operator", ["Add", "Sub", "Mul", "Div", "Pow"])
@pytest.mark.parametrize("operands", ["a b", "x x", "x b"])
def test_broadcasting_along_an_axis_is_refused(write, tmp_path, operator, operands):
    nodes = [
        make_node(operator, operands.split(), ["w"], axis=0, broadcast=1),
        make_node("Add", ["x", "w"], ["y"]),
    ]
    save_graph(tmp_path / "net.onnx", nodes, {"a": np.ones((2, 2)), "b": [1.0, 5]}, [2, 2], opset=6)
    with pytest.raises(ProblemError, match="broadcasts along an axis"):
        load_network(load_problem(write(**ONE_STEP)))


@pytest.mark.parametrize(
    ("node", "words"),
    [
        (make_node("Softmax", ["a"], ["w"], axis=0), "not supported in opset 6"),
        (make_node("Dropout", ["x"], ["w"]), "training mode"),
        (make_node("BatchNormalization", ["x", *"bbbb"], ["w"]), "training mode"),
    ],
)
def test_operator_that_meant_something_else_in_opset_6_is_refused(write, tmp_path, node, words):
    nodes = [node, make_node("Add", ["x", "w"], ["y"])]
    save_graph(tmp_path / "net.onnx", nodes, {"a": np.eye(2), "b": [1.0, 5]}, [2, 2], opset=6)
    with pytest.raises(ProblemError, match=words):
        load_network(load_problem(write(**ONE_STEP)))


@pytest.mark.parametrize("kind", ["INT64", "INT32", "UINT8", "BOOL"])
def test_input_of_whole_numbers_is_refused(write, tmp_path, kind):
    path = save_graph(tmp_path / "net.onnx", [make_node("Div", ["x", "d"], ["y"])], {"d": 7}, [1])
    model = onnx.load(path)
    model.graph.input[0].type.tensor_type.elem_type = getattr(TensorProto, kind)
    onnx.save(model, path)
    with pytest.raises(ProblemError, match=f"the input 'x' has the type {kind.lower()}"):
        load_network(load_problem(write(**ONE_STEP)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bounds", ["auto", "crown", "ibp"])
@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ([("Clip", "x low high", "y")], (-0.3, 0.2)),
        ([("Min", "x high", "t"), ("Max", "low t", "y")], (-0.3, 0.2)),
        ([("Max", "x low", "y")], (-0.3, 1)),
        ([("Min", "x high", "y")], (-1, 0.2)),
    ],
)
def test_clipped_output_stays_within_its_ends(write, tmp_path, nodes, expected, bounds, method):
    nodes = [make_node(operator, inputs.split(), [output]) for operator, inputs, output in nodes]
    save_graph(tmp_path / "net.onnx", nodes, {"low": -0.3, "high": 0.2}, [1, 1])
    path = write(**ONE_STEP, dynamics=None, update={"x": "u"})
    tube = unsplit(path, bounds=bounds, method=method).tube
    np.testing.assert_allclose([tube.lower[-1, 0], tube.upper[-1, 0]], expected, atol=1e-7)


@pytest.mark.parametrize(
    "far",
    [
        {"initial": {"x": [5000, 5001]}},
        {"inputs": {"goal": [0, 9000]}, "policy__observation": ["goal - x"]},
        {"policy__observation": ["5000 + x"]},
    ],
)
def test_import_is_checked_at_the_problems_own_observations(write, tmp_path, monkeypatch, far):
    nodes = [make_node("Min", ["x", "high"], ["y"])]
    save_graph(tmp_path / "net.onnx", nodes, {"high": 4000.0}, [1, 1])
    monkeypatch.setitem(onnx_operators.OPERATORS, "Min", lambda call: call.signal(0))
    load_network(load_problem(write(**ONE_STEP)))
    with pytest.raises(ProblemError, match="where the original gives"):
        load_network(load_problem(write(**ONE_STEP, **far)))


def test_observation_fills_several_inputs_in_the_files_order(write, tmp_path):
    nodes = [make_node("MatMul", ["x", "w"], ["z"]), make_node("Sub", ["z", "goal"], ["y"])]
    path = save_graph(tmp_path / "net.onnx", nodes, {"w": [[1.0], [10]]}, ["N", 2])
    model = onnx.load(path)
    for name in ("unused", "goal"):
        model.graph.input.insert(0, make_tensor_value_info(name, TensorProto.FLOAT, ["N", 1]))
    onnx.save(model, path)
    problem = load_problem(write(**ONE_STEP, policy__observation=[1, 2, 3], goal=["x > 29.9"]))
    loaded, observation = load_with_original(problem), np.array([1.0, 2, 3])
    assert loaded.network(observation) == loaded.original(observation) == 31
    assert verify(problem).verdict == "verified"
    with pytest.raises(ProblemError, match="1 for 'goal', then 2 for 'x'"):
        load_network(load_problem(write(**ONE_STEP)))
