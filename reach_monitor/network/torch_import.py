"""Policies from PyTorch. They reach the layer list by way of ONNX. Importing this imports torch."""

from __future__ import annotations

import copy
import io
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from reach_monitor.arrays import Array
from reach_monitor.network.builder import WITHOUT_NETWORK
from reach_monitor.network.onnx_import import Unsupported
from reach_monitor.problem.definition import Policy
from reach_monitor.problem.errors import Mistake, quote, suggest

_TO_PYTHON = {
    *("__bool__", "__float__", "__int__", "__index__", "__contains__", "__array__"),
    *("item", "tolist", "numpy", "equal", "allclose", "is_nonzero"),
}
_ACTIVATIONS = {
    "identity": nn.Identity,
    "relu": nn.ReLU,
    "leaky_relu": nn.LeakyReLU,
    "elu": nn.ELU,
    "tanh": nn.Tanh,
    "sigmoid": nn.Sigmoid,
    "softplus": nn.Softplus,
    "swish": nn.SiLU,
}


class _OneOutput(nn.Module):
    """Picks one result of a module that returns several, by position or by key."""

    def __init__(self, module: nn.Module, output: str | None) -> None:
        super().__init__()
        self.module, self.output = module, output

    def forward(self, observation: Tensor) -> Tensor:
        results = self.module(observation)
        if not isinstance(results, Mapping):
            results = dict(enumerate([results] if isinstance(results, Tensor) else results))
        results = {str(key): value for key, value in results.items()}
        if self.output is not None and self.output not in results:
            raise Mistake(f"there is no output {quote(self.output)}", suggest(self.output, results))
        return results[self.output or next(iter(results))]


class _WithoutBranches(TorchFunctionMode):
    """Refuses a module that lets a tensor's value reach Python, because one trace would not
    describe it."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if getattr(func, "__name__", "") in _TO_PYTHON:
            raise Mistake(
                "it turns a tensor into a Python value, so one trace does not describe it",
                "Use tensor operations, such as clamp, in place of 'if', float() and item().",
            )
        return func(*args, **(kwargs or {}))


class TorchGraph:
    """A private float32 copy of the user's module, in evaluation mode, with one output."""

    def __init__(self, policy: Policy) -> None:
        self.inputs = len(policy.observation)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            given = policy.network
            module = _read(given, policy) if isinstance(given, Path) else copy.deepcopy(given)
        if not isinstance(module, nn.Module):
            raise Mistake(
                f"a {type(module).__name__} is no network", "Pass a path or an nn.Module."
            )
        _check_is_exportable(module)
        self.module = _OneOutput(module, policy.output).float().cpu().requires_grad_(False)
        for part in self.module.modules():
            part.training = False  # The module of a torch.export file refuses eval().
        try:
            with _WithoutBranches():
                self.outputs = self.module(torch.zeros(1, self.inputs)).numel()
        except Mistake:
            raise
        except Exception as error:  # The module is the user's code.
            raise Mistake(
                f"it does not run on {self.inputs} inputs ({quote(error, 200)})",
                "List one expression for each input under 'policy.observation'. Export a module "
                f"that takes anything but one vector to ONNX. {WITHOUT_NETWORK}",
            ) from None

    def __call__(self, observations: Array) -> Array:
        """Maps observations of shape (..., inputs) to the shape (..., outputs). It runs them one at
        a time, since an exported graph has a fixed batch size."""
        batch = torch.tensor(observations, dtype=torch.float32).reshape(-1, 1, self.inputs)
        with torch.no_grad():
            outputs = torch.stack([self.module(row).flatten() for row in batch])
        return np.asarray(outputs.double().numpy()).reshape(*observations.shape[:-1], -1)

    def to_onnx(self) -> onnx.ModelProto:
        buffer = io.BytesIO()
        example = (torch.zeros(1, self.inputs),)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                traced: Any = torch.jit.trace(self.module, example)  # type: ignore[no-untyped-call]
                torch.onnx.export(traced, example, buffer, opset_version=17, dynamo=False)  # type: ignore[arg-type]
        except Exception as error:
            raise Unsupported(
                f"torch cannot export it ({quote(error, 200)})", "Export it to ONNX yourself."
            ) from None
        return onnx.load_from_string(buffer.getvalue())


def _check_is_exportable(module: nn.Module) -> None:
    """Refuses a module whose function would change on the way through float32 and ONNX."""
    for name, tensor in module.state_dict().items():
        if tensor.dtype == torch.float64 and not torch.equal(tensor.float().double(), tensor):
            raise Mistake(
                f"{quote(name)} needs float64", "Deploy and save it as float32, or export to ONNX."
            )
    if any(isinstance(part, nn.Softplus) and part.threshold < 20 for part in module.modules()):
        raise Mistake("a Softplus has a threshold below 20", "Use the default.")


def _read(path: Path, policy: Policy) -> Any:
    """Loads a module from a torch.export archive, a TorchScript archive or a state dict. Only the
    two kinds of archive can run code."""
    try:
        members = _members(path)
        if "archive_format" in members or path.suffix == ".pt2":
            return torch.export.load(path).module()
        if "constants.pkl" in members:
            return torch.jit.load(path, map_location="cpu")  # type: ignore[no-untyped-call]
        state = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # pickle, zipfile and torch share no error type
        raise Mistake(
            f"not a whole TorchScript, torch.export or state dict file ({quote(error, 120)})",
            "A pickled module is not opened: save its state_dict(), or export it to ONNX.",
        ) from None
    return _perceptron(state, policy)


def _members(path: Path) -> set[str]:
    if not zipfile.is_zipfile(path):
        return set()
    with zipfile.ZipFile(path) as archive:
        return {name.rpartition("/")[2] for name in archive.namelist()}


def _perceptron(state: object, policy: Policy) -> nn.Module:
    """Builds a multilayer perceptron from a state dict. It refuses any entry that it would have to
    skip, because that could be a normalisation."""
    if policy.activation is None:
        raise Mistake("a state dict does not name its activation", "Add 'policy.activation'.")
    remedy = (
        f"Save only the actor's Linear layers, or export the whole model to ONNX. {WITHOUT_NETWORK}"
    )
    if not isinstance(state, Mapping) or not state:
        raise Mistake("it is not a state dict", remedy)
    layers: list[nn.Module] = []
    for key, weight in state.items():
        prefix, _, kind = str(key).rpartition(".")
        sibling = f"{prefix}." * bool(prefix)
        if kind == "bias" and f"{sibling}weight" in state:
            continue
        if kind != "weight" or not isinstance(weight, Tensor) or weight.ndim != 2:
            raise Mistake(f"the entry {quote(key)} is not part of a Linear layer", remedy)
        bias = state.get(f"{sibling}bias", torch.zeros(len(weight)))
        if not isinstance(bias, Tensor) or bias.shape != weight.shape[:1]:
            raise Mistake(f"the bias does not fit {quote(key)}", remedy)
        layer = nn.Linear(weight.shape[1], weight.shape[0], device="meta")
        layer.weight, layer.bias = nn.Parameter(weight.double()), nn.Parameter(bias.double())
        layers += [layer, _ACTIVATIONS[policy.activation]()]
    return nn.Sequential(*layers[:-1])
