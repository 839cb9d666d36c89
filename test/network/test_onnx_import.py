import numpy as np
import pytest
from onnx.helper import make_node

from reach_monitor.network.onnx_import import import_onnx
from reach_monitor.problem.errors import Mistake
from support.networks import reference, save_graph, save_layers
from support.problems import shared

RANDOM = np.random.default_rng(0)
CONSTANTS = {
    "w": RANDOM.normal(size=(4, 3)),
    "v": RANDOM.normal(size=(3, 3)),
    "b": RANDOM.normal(size=3),
    "mean": RANDOM.normal(size=4),
    "kernel": RANDOM.normal(size=(3, 1, 1, 4)),
    "short": RANDOM.normal(size=(3, 1, 1, 2)),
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
    network = import_onnx(path)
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
        ([1, 1, 1, 4], [("Conv", "_ short")], "does not cover the whole input"),
        ([1, 5], [("MatMul", "_ w")], "do not fit"),
        ([1, 1], [("MatMul", "_ _")], "not a constant"),
    ],
)
def test_what_cannot_be_bounded_is_refused_by_name(tmp_path, shape, steps, expected):
    with pytest.raises(Mistake, match=expected):
        import_onnx(graph(tmp_path, shape, *steps))


def test_nan_weight_is_refused(tmp_path):
    with pytest.raises(Mistake, match="NaN"):
        import_onnx(save_layers(tmp_path / "net.onnx", [([[np.nan]], [0], None)]))
