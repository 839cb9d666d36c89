"""Random graphs against onnxruntime. RANDOM_GRAPHS=20000 in the environment tries more."""

import os

import numpy as np
from hypothesis import given, settings

from reach_monitor.network.onnx_file import pruned
from reach_monitor.network.onnx_import import import_onnx
from support.network_bounds import assert_bounds_contain, random_box
from support.random_graphs import PROBES, RandomGraph
from support.strategies import SEEDS


@settings(max_examples=int(os.environ.get("RANDOM_GRAPHS", "200")))
@given(SEEDS)
def test_layers_compute_a_random_graph_and_their_bounds_contain_it(seed):
    random = np.random.default_rng(seed)
    graph = RandomGraph(random)
    model = pruned(graph.model(), None)
    network = import_onnx(model)
    used = [graph.values[value.name].reshape(PROBES, -1) for value in model.graph.input]
    size = max(np.abs(value).max() for value in graph.values.values())
    expected = graph.values[graph.last].reshape(PROBES, -1)
    np.testing.assert_allclose(network(np.hstack(used)), expected, atol=1e-4 * (1 + size), rtol=0)

    box, points = random_box(random, network.inputs, random.choice([0, 0.01, 0.3, 3]))
    assert_bounds_contain(network, box, points, network(points), tolerance=1e-12)
