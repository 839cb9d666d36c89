"""The monitor's compiled run of the policy, against the plain one."""

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.network.layers import Layer, Network
from reach_monitor.reach.sampling import Controller
from reach_monitor.safety.network_command import NetworkCommand

PROBLEM = {
    "inputs": {"goal": [1, 3]},
    "disturbances": {"noise": [0, 0.2]},
    "policy__observation": ["wrap(3 * x) + noise", "max(sqrt(x + 4), 1)", "atan2(goal, x)"],
    "policy__action": {"u": "clip(y0, -0.5, 0.5) * goal - y1 + x"},
}
INPUTS = np.array([[1.0, 3.0]])


def policies(write, activation):
    """The compiled and the plain one, whose last layer also reads the observation."""
    problem = load_problem(write(gain=[[1, 1, 1], [1, 1, 1]], **PROBLEM))
    random = np.random.default_rng(0)
    hidden = Layer(0, random.normal(size=(3, 9)), random.normal(size=9), activation, 0.3)
    network = Network(3, (hidden, Layer(1, random.normal(size=(11, 2)), random.normal(size=2))))
    plain = Controller(problem, network)
    return NetworkCommand(problem, network), lambda x: plain(x, {"goal": 2.0, "noise": 0.1})


@pytest.mark.parametrize(
    "activation", ["relu", "tanh", "sigmoid", "leakyrelu", "elu", "softplus", "swish", "square"]
)
def test_command_is_that_of_the_plain_policy(write, monkeypatch, activation):
    compiled, plain = policies(write, activation)
    states = np.linspace(-3.9, 4, 50)[:, None]
    expected = plain(states)
    monkeypatch.delattr(Controller, "__call__")
    assert [compiled(x, INPUTS) for x in states] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("activation", "x"), [("relu", -5.0), ("sqrt", 1.0)])
def test_policy_that_is_undefined_gives_no_number(write, activation, x):
    compiled, _ = policies(write, activation)
    assert np.isnan(compiled(np.array([x]), INPUTS)).all()


@pytest.mark.parametrize(
    ("observation", "x"),
    [
        ("wrap(atan2(0, -goal) - x)", 0.0),  # The goal is straight behind the robot.
        ("round(x / goal)", 3.0),
        ("argmax(x / goal, 1)", 2.0),
        ("atan2(x / goal - 1, -1)", 2.0),
    ],
)
def test_command_at_a_jump_is_on_the_side_of_the_plain_policy(write, observation, x):
    problem = load_problem(write(inputs={"goal": [1, 3]}, policy__observation=[observation]))
    network, state = Network(1, (Layer(0, np.ones((1, 1)), np.zeros(1)),)), np.array([x])
    expected = Controller(problem, network)(state, {"goal": 2.0})
    assert NetworkCommand(problem, network)(state, INPUTS) == pytest.approx(expected)
