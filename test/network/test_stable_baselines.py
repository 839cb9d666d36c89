"""Archives laid out as Stable-Baselines3 writes them, against the formulas of its predict()."""

import base64
import io
import json
import pickle
import zipfile

import numpy as np
import pytest
import torch
from gymnasium import spaces
from torch import nn

from reach_monitor import ProblemError, load_problem
from reach_monitor.network.loading import load_network

LOW, HIGH = torch.tensor([1.2345678e-4, -2]), torch.tensor([0.22, 1.5])
BOX = spaces.Box(LOW.numpy(), HIGH.numpy())
LOOP = {"policy__network": "model.zip", "policy__action": {"u": "y0"}}


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def described(value, fields):
    serialized = base64.b64encode(pickle.dumps(value)).decode()
    printed = {key: str(item) for key, item in fields.items()}
    return {":type:": str(type(value)), ":serialized:": serialized, **printed}


def save(folder, algorithm, parts, options=None, actions=BOX, extra=None, **changes):
    """Every pickle but the action space's is a trap, which leaves the file `ran` if loaded."""
    trap = Trap(folder / "ran")
    module = algorithm if "." in algorithm else f"stable_baselines3.{algorithm}.policies"
    data = {
        "policy_class": described(trap, {"__module__": module}),
        "policy_kwargs": described(trap, options) if options else {},
        "observation_space": described(trap, {"dtype": "float32"}),
        "action_space": described(actions, vars(actions)),
        "use_sde": False,
    }
    state = {f"{name}.{k}": v for name, part in parts.items() for k, v in part.state_dict().items()}
    weights = io.BytesIO()
    torch.save({"critic.0.weight": torch.ones(1, 3)} | state | (extra or {}), weights)
    with zipfile.ZipFile(folder / "model.zip", "w") as archive:
        archive.writestr("data", json.dumps(data | changes))
        archive.writestr("policy.pth", weights.getvalue())


def body(activation, layers=2):
    torch.manual_seed(0)
    linears = [nn.Linear(4 if k else 1, 4) for k in range(layers)]
    for linear in linears:
        nn.init.orthogonal_(linear.weight, 1.5)
    return nn.Sequential(*(part for linear in linears for part in (linear, activation())))


def head():
    linear = nn.Linear(4, 2)
    nn.init.orthogonal_(linear.weight, 1.5)
    return linear


def clipped(y):
    return y.clamp(LOW, HIGH)


def squashed(y):
    return LOW + (y.tanh() + 1) / 2 * (HIGH - LOW)


def on_policy(activation=nn.Tanh, layers=2):
    return {"mlp_extractor.policy_net": body(activation, layers), "action_net": head()}


CASES = {
    "ppo": ("common", on_policy(), clipped, {}),
    "ppo, deep": ("common", on_policy(nn.ELU, 7), clipped, {"options": {"activation_fn": nn.ELU}}),
    "ppo with sde": (
        *("common", on_policy(), squashed),
        {"options": {"squash_output": True}, "use_sde": True},
    ),
    "ppo, discrete": ("common", on_policy(), nn.Identity(), {"actions": spaces.Discrete(2)}),
    "ppo with shared layers": (
        "common",
        {"mlp_extractor.shared_net": body(nn.Tanh, 1)}
        | {"mlp_extractor.policy_net": nn.Sequential(nn.Linear(4, 4), nn.Tanh())}
        | {"action_net": head()},
        clipped,
        {},
    ),
    "sac": ("sac", {"actor.latent_pi": body(nn.ReLU), "actor.mu": head()}, squashed, {}),
    "sac with sde": (
        "sac",
        {"actor.latent_pi": body(nn.ReLU), "actor.mu": nn.Sequential(head(), nn.Hardtanh(-1, 1))},
        squashed,
        {"options": {"clip_mean": 1.0}, "use_sde": True},
    ),
    "td3": ("td3", {"actor.mu": body(nn.ReLU).append(head())}, squashed, {}),
    "dqn": (
        *("dqn", {"q_net.q_net": body(nn.ReLU).append(head())}, nn.Identity()),
        {"actions": spaces.Discrete(2)},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_outputs_are_those_of_predict_and_no_pickle_is_loaded(write, tmp_path, name):
    algorithm, parts, finish, changes = CASES[name]
    save(tmp_path, algorithm, parts, **changes)
    points = torch.linspace(-6, 6, 41)[:, None]
    expected = finish(nn.Sequential(*parts.values())(points)).detach()
    assert expected.std(dim=0).max() > 0.01
    network = load_network(load_problem(write(**LOOP)))
    np.testing.assert_allclose(network(points.numpy()), expected, atol=2e-5)
    assert not (tmp_path / "ran").exists()


def test_action_is_clipped_to_the_exact_bounds_and_may_have_none(write, tmp_path):
    linear = nn.Linear(1, 2)
    linear.load_state_dict({"weight": torch.ones(2, 1), "bias": torch.zeros(2)})
    actions = spaces.Box(np.float32([LOW[0], -np.inf]), np.float32([1, np.inf]))
    save(tmp_path, "common", {"action_net": linear}, actions=actions)
    network = load_network(load_problem(write(**LOOP)))
    np.testing.assert_allclose(network(np.array([-50.0])), [LOW[0].item(), -50], rtol=1e-10)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"algorithm": "sb3_contrib.common.recurrent.policies"}, "LSTM.*cmd_vel_policy"),
        ({"observation_space": {"dtype": "uint8"}}, "image.*Conv2d.*cmd_vel_policy"),
        ({"algorithm": "my.policies"}, "code from 'my.policies', which is not run"),
        ({"options": {"features_extractor_class": Trap}}, "extractor .*Trap.* is not run"),
        ({"options": {"activation_fn": nn.GELU}}, "GELU.* is not supported"),
        ({"extra": {"features_extractor.cnn.0.bias": torch.ones(1)}}, "extractor has weights"),
        ({"extra": {"mlp_extractor.policy_net.1.bias": torch.ones(4)}}, "not part of a Linear"),
        ({"actions": spaces.Discrete(2)}, "discrete.*argmax"),
        ({"action_space": described(BOX, vars(BOX) | {"low": "[0. 0.]"})}, "not what is printed"),
        ({"policy_class": 3}, "not a whole Stable-Baselines3 model"),
    ],
)
def test_what_the_weights_do_not_describe_is_refused(write, tmp_path, changes, words):
    save(tmp_path, **{"algorithm": "common", "parts": on_policy()} | changes)
    with pytest.raises(ProblemError, match=words):
        load_network(load_problem(write(policy__network="model.zip")))


def test_code_among_the_weights_is_refused_unrun(write, tmp_path):
    save(tmp_path, "common", on_policy(), extra={"log_std": Trap(tmp_path / "ran")})
    with pytest.raises(ProblemError, match="plain weights"):
        load_network(load_problem(write(**LOOP)))
    assert not (tmp_path / "ran").exists()
