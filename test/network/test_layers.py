"""Convolution, pooling and layer normalisation as torch exports them, in closed loops."""

import numpy as np
import pytest
import torch
from torch import nn

from reach_monitor import ProblemError, load_problem, verify
from reach_monitor.network.loading import load_network
from reach_monitor.problem.definition import METHODS
from support.network_bounds import assert_between, assert_bounds_contain, lines_of, random_box
from support.networks import imported
from support.oracle import assert_contains
from support.problems import unsplit

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

BEAMS = [f"{k % 3 - 1.5} * x + {k / 8}" for k in range(8)]
LOOP = {"policy__observation": BEAMS, "initial": {"x": [0.4, 0.5]}, "horizon": 0.3}


class Channel(nn.Module):
    def forward(self, x):
        return x.unsqueeze(1)


def pooled():
    torch.manual_seed(0)
    return nn.Sequential(
        *(Channel(), nn.Conv1d(1, 3, 3, padding=1, padding_mode="circular"), nn.ReLU()),
        *(nn.MaxPool1d(3, 2, 1), nn.Conv1d(3, 2, 2), nn.ReLU(), nn.AvgPool1d(2, 1)),
        *(nn.Flatten(), nn.Linear(4, 1)),
    )


def normalized():
    torch.manual_seed(0)
    return nn.Sequential(
        *(nn.Linear(8, 16), nn.LayerNorm(16), nn.ReLU()),
        *(nn.Linear(16, 16), nn.LayerNorm(16), nn.Linear(16, 1)),
    )


def export(module, path, inputs=8, opset=17):
    example = (torch.zeros(1, inputs),)
    torch.onnx.export(module, example, path, opset_version=opset, dynamo=False, input_names=["x"])
    return path


def exact(module, points):
    return module.double()(torch.tensor(points)).detach().numpy()


@pytest.mark.parametrize("make", [pooled, normalized])
@pytest.mark.parametrize("bounds", ["auto", "crown", "ibp"])
@pytest.mark.parametrize("method", METHODS)
def test_tube_contains_simulated_runs(write, tmp_path, make, bounds, method):
    path = write(**LOOP)
    export(make(), tmp_path / "policy.onnx", opset=13)
    tube = unsplit(path, method=method, bounds=bounds).tube
    assert tube.times[-1] == 0.3
    assert_contains(path, tube)


@pytest.mark.parametrize("make", [pooled, normalized])
def test_torch_module_loads(write, make):
    network = load_network(load_problem(write(**LOOP), network=make()))
    points = np.random.default_rng(0).normal(size=(20, 8))
    assert np.ptp(network(points)) > 0.01
    np.testing.assert_allclose(network(points), exact(make(), points), atol=1e-9)


@pytest.mark.parametrize("bounds", ["lirpa_crown", "lirpa_alpha_crown", "lirpa_ibp"])
def test_auto_lirpa_encloses_pooling_and_refuses_layer_normalisation(write, tmp_path, bounds):
    network = imported(export(pooled(), tmp_path / "pooled.onnx"))
    box, points = random_box(np.random.default_rng(0), 8, 0.3)
    assert_between(lines_of(network, bounds, box), points, exact(pooled(), points), 0)
    path = write(**LOOP)
    export(normalized(), tmp_path / "policy.onnx")
    with pytest.raises(ProblemError, match=r"layer normalisation.*auto or crown"):
        verify(load_problem(path), bounds=bounds)


@pytest.mark.parametrize("opset", [11, 17])
def test_layer_normalisation_is_tight_on_a_small_box_and_finite_on_any(tmp_path, opset):
    network = imported(export(normalized(), tmp_path / "net.onnx", opset=opset))
    most = 2 * 4 * normalized()[-1].weight.abs().sum().item()  # Each entry is within sqrt(16).
    for radius in (1e-4, 0.1, 1, 1e6):
        box, points = random_box(np.random.default_rng(0), 8, radius)
        values = exact(normalized(), points)
        ranges = assert_bounds_contain(network, box, points, values, 1e-9)
        assert max(map(np.ptp, ranges.values())) < (10 if radius < 1e6 else 1.001) * most
        if radius == 1e-4:
            assert max(np.ptp(ranges["auto"]), np.ptp(ranges["crown"])) < 1.5 * np.ptp(values)


def test_long_convolution_is_stored_in_parts(tmp_path):
    torch.manual_seed(0)
    module = nn.Sequential(
        *(Channel(), nn.Conv1d(1, 8, 5), nn.ReLU(), nn.Conv1d(8, 8, 3, 2), nn.ReLU()),
        *(nn.Flatten(), nn.Linear(8 * 97, 2)),
    )
    network = imported(export(module, tmp_path / "net.onnx", inputs=200))
    dense = 200 * 8 * 196 + 8 * 196 * 8 * 97
    assert sum(layer.weights.size for layer in network.layers) < dense / 3
    box, points = random_box(np.random.default_rng(0), 200, 0.02)
    assert_bounds_contain(network, box, points, exact(module, points), 1e-12)
