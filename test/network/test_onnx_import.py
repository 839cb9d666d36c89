import numpy as np
import onnx
import pytest
from onnx.helper import make_node, make_tensor_value_info

from reach_monitor.network.import_check import check_import
from reach_monitor.problem.errors import Mistake
from support.networks import imported, reference, save_graph, save_layers
from support.problems import shared

RANDOM = np.random.default_rng(0)
CONSTANTS = {
    "w": RANDOM.normal(size=(4, 3)),
    "v": RANDOM.normal(size=(3, 3)),
    "b": RANDOM.normal(size=3),
    "mean": RANDOM.normal(size=4),
    "kernel": RANDOM.normal(size=(3, 1, 1, 4)),
    "short": RANDOM.normal(size=(3, 1, 1, 2)),
    "square": RANDOM.normal(size=(4, 4)),
    "low": -0.3,
    "high": 0.4,
    "one": [1],
    "three": [3],
    "sizes": [1, 3],
    "flat": [1, -1],
    "pads": [0, 1, 0, 1],
    "floors": [-np.inf, 0.1, np.finfo(np.float32).min, -0.2],
}


def graph(tmp_path, shape, *steps):
    """Each step is (operator, inputs, attributes); `_` is the step before, or the input."""
    nodes, last = [], "x"
    for k, (operator, inputs, *attributes) in enumerate(steps):
        names = [last if name == "_" else name for name in inputs.split()]
        last = "y" if k == len(steps) - 1 else f"t{k}"
        nodes.append(make_node(operator, names, [last], **dict(*attributes)))
    return save_graph(tmp_path / "net.onnx", nodes, CONSTANTS, shape)


def assert_matches_reference(path):
    network = imported(path)
    points = np.random.default_rng(1).normal(size=(5, network.inputs))
    expected = np.vstack([reference(path)(point[None]) for point in points])
    np.testing.assert_allclose(network(points), expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "steps"),
    [
        ([1, 4], [("Gemm", "_ w b", {"alpha": 0.3, "beta": 2.0}), ("Sigmoid", "_")]),
        (["N", 4], [("MatMul", "_ w"), ("Add", "b _"), ("Tanh", "_"), ("MatMul", "_ v")]),
        ([1, 4], [("Sub", "mean _"), ("MatMul", "_ w"), ("MatMul", "_ v"), ("Relu", "_")]),
        ([1, 4], [("Gemm", "_ w b"), ("Add", "_ b"), ("Tanh", "_"), ("Relu", "_")]),
        ([1, 1, 1, 4], [("Sub", "_ mean"), ("Conv", "_ kernel b"), ("Flatten", "_")]),
        ([1, 4], [("LeakyRelu", "_", {"alpha": 0.2}), ("Elu", "_"), ("Softplus", "_")]),
        ([1, 4], [("Sigmoid", "_"), ("Mul", "x _"), ("Clip", "_ low high")]),
        ([1, 4], [("Abs", "mean"), ("Ceil", "_"), ("Div", "x _"), ("Mul", "_ mean")]),
        ([1, 4], [("Gemm", "_ square"), ("Relu", "_"), ("Add", "_ x"), ("Sub", "_ t0")]),
        ([1, 4], [("Slice", "_ one three one"), ("Tanh", "_"), ("Concat", "_ x", {"axis": 1})]),
        ([4], [("MatMul", "_ w"), ("Min", "_ high"), ("Max", "low _"), ("Neg", "_")]),
        ([1, 4], [("Max", "_ floors")]),
        ([1, 4], [("Exp", "_"), ("Shape", "_"), ("Expand", "x _")]),
        ([1, 2, 2], [("Transpose", "_"), ("Reshape", "_ flat"), ("Gemm", "_ w b")]),
        ([1, 4], [("Shape", "_"), ("Reshape", "x _"), ("Unsqueeze", "_ one"), ("Squeeze", "_")]),
    ],
)
def test_imported_layers_compute_the_graph(tmp_path, shape, steps):
    assert_matches_reference(graph(tmp_path, shape, *steps))


def test_benchmark_networks_compute_their_graphs():
    paths = [p for p in shared("benchmarks/networks").glob("*.onnx") if p.stem != "acc_opset6"]
    assert paths
    for path in paths:
        assert_matches_reference(path)


@pytest.mark.parametrize(
    ("shape", "steps", "expected"),
    [
        ([1, 4], [("Softmax", "_")], "'Softmax' .* is not supported"),
        ([1, 1, 3, 4], [("Conv", "_ short")], "'Conv' .* slides over an image.*cmd_vel_policy"),
        ([1, 1, 480, 640], [("Div", "_ high"), ("Conv", "_ short")], "'Conv' .* an image"),
        ([1, 1, 4], [("Erf", "_"), ("LSTM", "_ w v")], "'LSTM' .* memory.*cmd_vel_policy"),
        ([1, 4], [("Tanh", "_"), ("ArgMax", "_")], "'policy.output' to the scores, 't0'"),
        ([1, 4], [("Sqrt", "_")], "root of a value that may be negative"),
        ([1, 4], [("Relu", "_"), ("Div", "x _")], "divides by a value that may be 0"),
        ([1, 4], [("Pow", "_ high")], "exponent is not 2"),
        ([1, 4], [("Pad", "_ pads high")], "pads with a value other than 0"),
        ([1, 4], [("Relu", "_", {"cap": 6.0})], "attribute 'cap' is not supported"),
        ([1, 4], [("Exp", "_"), ("Shape", "_"), ("Reshape", "t0 _")], "'Exp' .* not supported"),
        ([1, 4], [("NonZero", "_"), ("Shape", "_"), ("Expand", "x _")], "'NonZero'"),
        ([1, 50_000], [("Relu", "_")], "100000 neurons or more.*cmd_vel_policy"),
        ([1, 5], [("MatMul", "_ w")], "do not fit"),
        ([1, 1], [("MatMul", "_ _")], "needs one factor that is a constant"),
    ],
)
def test_what_cannot_be_bounded_is_refused_by_name(tmp_path, shape, steps, expected):
    with pytest.raises(Mistake, match=expected):
        imported(graph(tmp_path, shape, *steps))


def test_output_is_chosen_and_unused_inputs_and_branches_are_ignored(tmp_path):
    nodes = [
        make_node("Split", ["x", "sizes"], ["head", "tail"], axis=1),
        make_node("Softmax", ["state"], ["value"]),
        make_node("Relu", ["tail"], ["y"]),
    ]
    path = save_graph(tmp_path / "net.onnx", nodes, CONSTANTS, [1, 4], ("value", "y"))
    model = onnx.load(path)
    model.graph.input.insert(0, make_tensor_value_info("state", onnx.TensorProto.FLOAT, [1, 2]))
    onnx.save(model, path)
    assert imported(path, "y")(np.array([1, 2, -3, 4])).tolist() == [2, 0, 4]
    assert imported(path, "tail")(np.array([1, 2, -3, 4])).tolist() == [2, -3, 4]
    with pytest.raises(Mistake, match="Did you mean 'value'"):
        imported(path, "values")


def test_external_weights_are_read_and_missed(tmp_path):
    path, point = graph(tmp_path, [1, 4], ("Gemm", "_ w b")), np.ones(4)
    expected = imported(path)(point)
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="data", size_threshold=0)
    assert (imported(path)(point) == expected).all()
    (tmp_path / "data").unlink()
    with pytest.raises(Mistake, match="external weights"):
        imported(path)


def test_misread_graph_is_caught_on_loading(tmp_path):
    network = imported(graph(tmp_path, [1, 4], ("Gemm", "_ w b")))
    with pytest.raises(Mistake, match="where the original gives"):
        check_import(network, lambda point: 1.01 * network(point))


def test_nan_weight_is_refused(tmp_path):
    with pytest.raises(Mistake, match="NaN"):
        imported(save_layers(tmp_path / "net.onnx", [([[np.nan]], [0], None)]))
