"""Policies from PyTorch, in each form that it saves them."""

import numpy as np
import onnx
import pytest
import torch
from torch import nn

from reach_monitor import ProblemError, load_problem, verify
from reach_monitor.network.layers import Network
from reach_monitor.network.loading import load_network

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

LOOP = {
    "states": ["x", "v"],
    "dynamics": {"x": "v", "v": "u"},
    "initial": {"x": [0.4, 0.5], "v": [0, 0.1]},
    "horizon": 0.3,
}
EXAMPLE = (torch.zeros(1, 2),)


def perceptron(activation=nn.ELU):
    torch.manual_seed(0)
    return nn.Sequential(
        nn.Linear(2, 8), activation(), nn.Linear(8, 8), activation(), nn.Linear(8, 1)
    )


class ActorCritic(nn.Module):
    """Normalises, has a skip connection, and returns a value before its action."""

    def __init__(self):
        super().__init__()
        self.body, self.skip, self.norm = perceptron(nn.SiLU), nn.Linear(2, 1), nn.BatchNorm1d(2)
        self.norm.running_mean += 0.3
        self.register_buffer("variance", torch.tensor([2.0, 0.5]))

    def forward(self, x):
        x = self.norm((x / torch.sqrt(self.variance + 1e-5)).clamp(-5, 5))
        return x.softmax(dim=1), torch.tanh(self.body(x) + self.skip(x))


class Gated(nn.Module):
    """A product of two signals, one of which has an operator that the layer list may lack."""

    def __init__(self, squash):
        super().__init__()
        self.value, self.gate, self.squash = perceptron(nn.ReLU), nn.Linear(2, 1), squash

    def forward(self, x):
        return self.value(x) * self.squash(self.gate(x))


def assert_same(problem, module):
    network, points = load_network(problem), torch.randn(20, 2)
    assert isinstance(network, Network)
    np.testing.assert_allclose(network(points.numpy()), module(points).detach(), atol=1e-5)


SAVERS = {
    "script.pt": lambda module, path: torch.jit.script(module).save(path),
    "trace.pt": lambda module, path: torch.jit.trace(module, EXAMPLE).save(path),
    "export.pt2": lambda module, path: torch.export.save(
        torch.export.export(module, EXAMPLE), path
    ),
    "exported.onnx": lambda module, path: torch.onnx.export(module, EXAMPLE, path, dynamo=False),
}


@pytest.mark.parametrize("name", SAVERS)
def test_saved_module_loads(write, tmp_path, name):
    module = ActorCritic().eval()
    SAVERS[name](module, tmp_path / name)
    output = "1"
    if name.endswith("onnx"):
        output = onnx.load(tmp_path / name).graph.output[1].name
    path = write(policy__network=name, policy__output=output, **LOOP)
    assert_same(load_problem(path), lambda x: module(x)[1])


def test_module_goes_in_through_the_api_and_is_left_as_it_was(write):
    module = ActorCritic()
    problem = load_problem(write(policy__network=None, policy__output=1, **LOOP), network=module)
    assert verify(problem).verdict == "verified"
    assert module.training
    assert_same(problem, lambda x: module.eval()(x)[1])


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("tanh", nn.Tanh),
        ("leaky_relu", nn.LeakyReLU),
        ("softplus", nn.Softplus),
        ("swish", nn.SiLU),
    ],
)
def test_state_dict_loads_with_its_named_activation(write, tmp_path, name, kind):
    torch.save(perceptron(kind).state_dict(), tmp_path / "actor.pth")
    path = write(policy__network="actor.pth", policy__activation=name, **LOOP)
    assert_same(load_problem(path), perceptron(kind))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize(
    ("content", "activation", "words"),
    [
        (lambda _: perceptron().state_dict(), None, "Add 'policy.activation'"),
        (lambda _: ActorCritic().state_dict(), "elu", "'variance' is not part of a Linear layer"),
        (lambda _: perceptron(), "elu", "A pickled module is not opened"),
        (lambda folder: Trap(folder / "ran"), "elu", "A pickled module is not opened"),
    ],
)
def test_other_pickles_are_refused_unrun(write, tmp_path, content, activation, words):
    torch.save(content(tmp_path), tmp_path / "actor.pt")
    path = write(policy__network="actor.pt", policy__activation=activation, **LOOP)
    with pytest.raises(ProblemError, match=words):
        load_network(load_problem(path))
    assert not (tmp_path / "ran").exists()


def test_operator_that_the_layer_list_lacks_points_to_auto_lirpa(write):
    with pytest.raises(ProblemError, match=r"'Exp'.*lirpa_crown"):
        verify(load_problem(write(**LOOP), network=Gated(torch.exp)))


@pytest.mark.parametrize("squash", [torch.exp, torch.sigmoid])
def test_auto_lirpa_takes_the_torch_graph_where_layers_do_not_serve(write, squash):
    module = Gated(squash)
    problem = load_problem(write(**LOOP), network=module)
    tube = verify(problem, bounds="lirpa_crown").tube
    state = torch.tensor([0.4, 0.0]) + 0.1 * torch.rand(200, 2)
    for _ in range(3):
        u = module(state).detach()[:, 0]
        state = state + 0.1 * torch.stack([state[:, 1] + 0.05 * u, u], dim=1)
    lower, upper = state.numpy().min(axis=0), state.numpy().max(axis=0)
    assert tube.times[-1] == 0.3
    assert (tube.lower[-1] <= lower).all()
    assert (upper <= tube.upper[-1]).all()
    assert (tube.upper[-1] - tube.lower[-1] < 1.3 * (upper - lower)).all()


class Branching(nn.Module):
    def forward(self, x):
        return x[:, :1] if x.abs().max() > 50 else -x[:, :1]


class Logarithm(nn.Module):
    def forward(self, x):
        return torch.log(x[:, :1] + 1)


@pytest.mark.parametrize("bounds", ["auto", "lirpa_crown"])
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (Branching, "one trace does not describe it"),
        (lambda: nn.Linear(2, 1, dtype=torch.float64), "needs float64"),
        (lambda: perceptron(lambda: nn.Softplus(threshold=5)), "threshold below 20"),
        (Logarithm, "Log"),
    ],
)
def test_module_that_would_be_misread_is_refused(write, make, words, bounds):
    with pytest.raises(ProblemError, match=words):
        verify(load_problem(write(**LOOP), network=make()), bounds=bounds)
