"""HDF5 files laid out as Keras 2 and 3 write them, against the formulas of their layers."""

import json

import h5py
import numpy as np
import pytest

from reach_monitor import ProblemError, load_problem
from reach_monitor.network.loading import load_network

RANDOM = np.random.default_rng(0)
W, V = np.float32(RANDOM.normal(size=(2, 3, 3)))
B, GAIN, MEAN = np.float32(RANDOM.normal(size=(3, 3)))
POINTS = 2 * RANDOM.normal(size=(20, 3))
NORMALIZING = {"axis": [1], "scale": True, "center": True, "epsilon": 0.001}


def layer(kind, name, **config):
    return {"class_name": kind, "name": name, "config": {"name": name, **config}}


def save(folder, model, weights):
    with h5py.File(folder / "model.h5", "w") as file:
        root = file.create_group("model_weights") if model else file
        if model:
            file.attrs["model_config"] = json.dumps(model)
        root.attrs["layer_names"] = np.array(list(weights), "S")
        for name, arrays in weights.items():
            group = root.create_group(name)
            names = [f"{name}/w{9 - k}:0" for k in range(len(arrays))]
            group.attrs["weight_names"] = np.array(names, "S")
            group.update(zip(names, arrays, strict=True))


def sequential(*layers):
    start = layer("InputLayer", "input", batch_shape=[None, 3])
    return {"class_name": "Sequential", "config": {"layers": [start, *layers]}}


def load(write, **changes):
    policy = {"network": "model.h5", "period": 1, "observation": ["x"] * 3, "action": {"u": "y0"}}
    return load_network(load_problem(write(policy=policy | changes)))


def standardized(x):
    return (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 0.001)


@pytest.mark.parametrize(
    ("kind", "config", "weights", "formula"),
    [
        ("Dense", {"activation": "tanh"}, [W, B], lambda x: np.tanh(x @ W + B)),
        ("Dense", {"activation": "linear"}, [W], lambda x: x @ W),
        ("Activation", {"activation": "leaky_relu"}, [], lambda x: np.maximum(x, 0.2 * x)),
        ("Activation", {"activation": "silu"}, [], lambda x: x / (1 + np.exp(-x))),
        ("Activation", {"activation": layer("ReLU", "r", max_value=1)}, [], lambda x: x.clip(0, 1)),
        ("LeakyReLU", {"alpha": 0.3}, [], lambda x: np.maximum(x, 0.3 * x)),
        ("LeakyReLU", {"negative_slope": 0.1}, [], lambda x: np.maximum(x, 0.1 * x)),
        ("ELU", {"alpha": 0.5}, [], lambda x: np.where(x > 0, x, 0.5 * np.expm1(x))),
        ("Dropout", {"rate": 0.5}, [], lambda x: x),
        ("LayerNormalization", NORMALIZING, [GAIN, B], lambda x: standardized(x) * GAIN + B),
        ("LayerNormalization", NORMALIZING | {"scale": False}, [B], lambda x: standardized(x) + B),
        (
            *("BatchNormalization", NORMALIZING, [GAIN, B, MEAN, GAIN**2]),
            lambda x: (x - MEAN) / np.sqrt(GAIN**2 + 0.001) * GAIN + B,
        ),
    ],
)
def test_layer_acts_as_in_keras(write, tmp_path, kind, config, weights, formula):
    save(tmp_path, sequential(layer(kind, "only", **config)), {"only": weights})
    np.testing.assert_allclose(load(write)(POINTS), formula(POINTS), atol=1e-5)


def test_old_sequential_model_has_a_list_and_no_input_layer(write, tmp_path):
    first = layer("Dense", "b", activation="relu", batch_input_shape=[None, 3])
    model = {
        "class_name": "Sequential",
        "config": [first, layer("Dense", "a", activation="linear")],
    }
    save(tmp_path, model, {"a": [V], "b": [W, B]})
    np.testing.assert_allclose(load(write)(POINTS), np.maximum(POINTS @ W + B, 0) @ V)


@pytest.mark.parametrize(
    "calls",
    [
        lambda names: [[[name, 0, 0, {}] for name in names]],
        lambda names: [{"args": [[{"config": {"keras_history": [x, 0, 0]}} for x in names]]}],
    ],
    ids=["Keras 2", "Keras 3"],
)
def test_functional_model_takes_its_inputs_in_order_and_ignores_a_critic(write, tmp_path, calls):
    layers = [
        layer("InputLayer", "goal", batch_shape=[None, 1]),
        layer("InputLayer", "scan", batch_shape=[None, 2]),
        layer("Concatenate", "both", axis=-1) | {"inbound_nodes": calls(["goal", "scan"])},
        layer("Lambda", "critic", function="code") | {"inbound_nodes": calls(["both"])},
        layer("Dense", "actor", activation="tanh") | {"inbound_nodes": calls(["both"])},
    ]
    config = {
        "layers": layers,
        "input_layers": [["scan", 0, 0], ["goal", 0, 0]],
        "output_layers": [["critic", 0, 0], ["actor", 0, 0]],
    }
    save(tmp_path, {"class_name": "Functional", "config": config}, {"actor": [W]})
    expected = np.tanh(POINTS[:, [2, 0, 1]] @ W)
    np.testing.assert_allclose(load(write, output="actor")(POINTS), expected)
    with pytest.raises(ProblemError, match=r"'Lambda' .* is not supported"):
        load(write)


def test_file_of_weights_loads_with_its_named_activation(write, tmp_path):
    save(tmp_path, None, {"z": [W, B], "activation": [], "a": [V, B]})
    expected = np.tanh(POINTS @ W + B) @ V + B
    np.testing.assert_allclose(load(write, activation="tanh")(POINTS), expected)
    with pytest.raises(ProblemError, match=r"Add 'policy\.activation'"):
        load(write)


@pytest.mark.parametrize(
    ("model", "weights", "words"),
    [
        (sequential(layer("LSTM", "a")), [W], "'LSTM' .* memory.*cmd_vel_policy"),
        (sequential(layer("Conv2D", "a")), [W], "'Conv2D' .* not supported.*cmd_vel_policy"),
        (sequential(layer("Dense", "a", activation="gelu")), [W], "'gelu' .* not supported"),
        (sequential(layer("Dense", "a", activation="softmax")), [W], "set 'policy.output'"),
        (sequential(layer("ReLU", "a", threshold=1)), [], "'ReLU' .* not supported"),
        (sequential(layer("Dense", "a", activation="relu")), [W / np.float64(3)], "needs float64"),
        (sequential(layer("Dense", "a", activation="relu")), [], "not a whole Keras model"),
        ({"class_name": "Actor", "config": {}}, [W], "'Actor' is code, which is not run"),
        (None, [W, V, B], "'a' is not a Dense layer"),
    ],
)
def test_anything_else_is_refused_by_name(write, tmp_path, model, weights, words):
    save(tmp_path, model, {"a": weights})
    with pytest.raises(ProblemError, match=words):
        load(write, activation="relu")


def test_link_to_another_file_is_not_followed(write, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["kernel"] = W
    save(tmp_path, sequential(layer("Dense", "a", activation="relu")), {"a": [W]})
    with h5py.File(tmp_path / "model.h5", "a") as file:
        del file["model_weights/a/a/w9:0"]
        file["model_weights/a/a/w9:0"] = h5py.ExternalLink(tmp_path / "other.h5", "kernel")
    with pytest.raises(ProblemError, match="is a link"):
        load(write)
