"""Reads a Stable-Baselines3 archive as the ONNX model of predict(observation, deterministic=True).

The archive's `data` is JSON. Each Python object in it is a pickle, with its fields printed beside
it. No pickle is ever loaded: the settings come from the printed fields. Importing this imports
torch, which reads the weights with `weights_only`.
"""

from __future__ import annotations

import base64
import io
import json
import pickletools
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from reach_monitor.network.builder import WITHOUT_NETWORK
from reach_monitor.network.onnx_writer import OnnxWriter
from reach_monitor.problem.errors import Mistake, quote

SCORES = "scores"
"""The output's name if actions are discrete. It is then a score for each, not an action."""

_MAX_BYTES = 2**30
_EXPORT = f"Export the actor to ONNX. {WITHOUT_NETWORK}"
_ALGORITHMS = {
    "stable_baselines3.common.policies": "ppo",
    "stable_baselines3.dqn.policies": "dqn",
    "stable_baselines3.sac.policies": "sac",
    "stable_baselines3.td3.policies": "td3",
    "sb3_contrib.tqc.policies": "sac",
}
"""By the module of the policy's class. A2C and TRPO share PPO's class, and DDPG shares TD3's."""
_ACTOR_PARTS = {
    "ppo": ("mlp_extractor.shared_net", "mlp_extractor.policy_net", "action_net"),
    "dqn": ("q_net.q_net",),
    "sac": ("actor.latent_pi", "actor.mu"),
    "td3": ("actor.mu",),
}
"""The modules that hold the actor's Linear layers, in order."""
_ACTIVATIONS = {
    "<class 'torch.nn.modules.activation.ELU'>": "elu",
    "<class 'torch.nn.modules.activation.LeakyReLU'>": "leaky_relu",
    "<class 'torch.nn.modules.activation.ReLU'>": "relu",
    "<class 'torch.nn.modules.activation.SiLU'>": "swish",
    "<class 'torch.nn.modules.activation.Sigmoid'>": "sigmoid",
    "<class 'torch.nn.modules.activation.Softplus'>": "softplus",
    "<class 'torch.nn.modules.activation.Tanh'>": "tanh",
    "<class 'torch.nn.modules.linear.Identity'>": "identity",
}
_FLATTENING = (
    "<class 'stable_baselines3.common.torch_layers.FlattenExtractor'>",
    "<class 'stable_baselines3.common.torch_layers.CombinedExtractor'>",
)


def read_stable_baselines(path: Path) -> onnx.ModelProto:
    try:
        with zipfile.ZipFile(path) as archive:
            if max(archive.getinfo(x).file_size for x in ("data", "policy.pth")) > _MAX_BYTES:
                raise Mistake("it unpacks to more than 1 GiB", _EXPORT)
            data = json.loads(archive.read("data"))
            algorithm = _algorithm(data)
            weights = io.BytesIO(archive.read("policy.pth"))
        return _actor(algorithm, data, torch.load(weights, map_location="cpu", weights_only=True))
    except Mistake:
        raise
    except Exception as error:  # zipfile, json, pickletools and torch share no error type.
        raise Mistake(
            f"not a whole Stable-Baselines3 model of plain weights ({quote(repr(error), 120)})",
            "Save it again with model.save(), or export the actor to ONNX.",
        ) from None


def _algorithm(data: Mapping[str, Any]) -> str:
    """Returns the kind of policy. Refuses one whose weights do not tell all that it computes."""
    module = data["policy_class"]["__module__"]
    if ".recurrent." in module:
        raise Mistake("its LSTM has a memory, and is not supported", WITHOUT_NETWORK)
    space = data["observation_space"]
    if "uint8" in f"{space.get('dtype')} {space.get('spaces')}":
        raise Mistake("it observes an image, and Conv2d is not supported", WITHOUT_NETWORK)
    if module not in _ALGORITHMS:
        raise Mistake(f"its policy's class is code from {quote(module)}, which is not run", _EXPORT)
    extractor = data["policy_kwargs"].get("features_extractor_class", _FLATTENING[0])
    if extractor not in _FLATTENING:
        raise Mistake(
            f"its features extractor {quote(extractor)} is code, which is not run", _EXPORT
        )
    return _ALGORITHMS[module]


def _actor(algorithm: str, data: Mapping[str, Any], state: Mapping[str, Any]) -> onnx.ModelProto:
    options = data["policy_kwargs"]
    activation = "tanh" if algorithm == "ppo" else "relu"
    if "activation_fn" in options:
        if options["activation_fn"] not in _ACTIVATIONS:
            raise Mistake(
                f"the activation {quote(options['activation_fn'])} is not supported", _EXPORT
            )
        activation = _ACTIVATIONS[options["activation_fn"]]
    layers = _linear_layers(algorithm, state)
    writer = OnnxWriter()
    x = writer.input("observation", [1, state[f"{layers[0]}.weight"].shape[1]])
    for layer in layers:
        x = writer.dense(x, state[f"{layer}.weight"].numpy().T, state[f"{layer}.bias"].numpy())
        if layer != layers[-1]:
            x = writer.activation(x, activation)
    if not data["action_space"][":type:"].endswith(".Box'>"):
        return writer.model([writer.node("Identity", x, name=SCORES)])

    low, high = (_bound(data["action_space"], side) for side in ("low", "high"))
    if algorithm == "ppo" and str(options.get("squash_output")) != "True":
        return writer.model([writer.node("Min", writer.node("Max", x, low), high, name="action")])
    if algorithm == "sac" and layers[-1] == "actor.mu.0":  # With use_sde, a Hardtanh follows.
        limit = float(options.get("clip_mean", 2.0))
        x = writer.node("Clip", x, -limit, limit)
    if algorithm != "ppo" or data["use_sde"]:
        x = writer.node("Tanh", x)
    x = writer.node("Mul", writer.node("Add", x, 1.0), (high - low) / 2)  # From [-1, 1].
    return writer.model([writer.node("Add", x, low, name="action")])


def _linear_layers(algorithm: str, state: Mapping[str, Any]) -> list[str]:
    """Returns the names of the actor's Linear layers, in order. Refuses any other weight that the
    actor may use."""
    for key in state:
        if "features_extractor." in key:
            raise Mistake(f"its features extractor has weights, such as {quote(key)}", _EXPORT)
    layers = []
    for part in _ACTOR_PARTS[algorithm]:
        places = set()
        for key in state:
            if key.startswith(f"{part}."):
                match = re.fullmatch(r"(?:(\d*[02468])\.)?(weight|bias)", key[len(part) + 1 :])
                if not match or state[key].ndim != (2 if match[2] == "weight" else 1):
                    raise Mistake(f"the entry {quote(key)} is not part of a Linear layer", _EXPORT)
                places.add(match[1])
        # Activations stand at the odd places.
        layers += [part] if None in places else [f"{part}.{2 * k}" for k in range(len(places))]
    return layers


def _bound(space: Mapping[str, Any], side: str) -> Any:
    """Returns the action space's `low` or `high`, of shape (actions,).

    The printed field has only 8 decimals. The exact numbers are the first block of bytes of their
    size that follows the field's name in the pickle, which `pickletools` lists without running it.
    """
    printed = np.array(re.sub(r"[\[\]]", " ", space[side]).split(), np.float64)
    kind = np.dtype({"float32": "<f4", "float64": "<f8"}[space["dtype"]])
    items = [item for _, item, _ in pickletools.genops(base64.b64decode(space[":serialized:"]))]
    blocks = [x for x in items[items.index(side) :] if isinstance(x, bytes | bytearray)]
    exact = np.frombuffer(next(x for x in blocks if len(x) == printed.size * kind.itemsize), kind)
    if not np.allclose(exact, printed, rtol=1e-6, atol=1e-8):
        raise ValueError(f"the action space's {side} is not what is printed beside it")
    return exact.astype(np.float32)
