"""A network as a list of dense layers, in float64."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def activate(activation: str, x: Array) -> Array:
    match activation:
        case "relu":
            return np.maximum(x, 0.0)
        case "tanh":
            return np.tanh(x)
        case "sigmoid":
            return np.exp(-np.logaddexp(0.0, -x))
    return x


@dataclass(frozen=True)
class Layer:
    """activation(neurons[first_source : first_source + len(weights)] @ weights + bias).

    The neurons are the inputs followed by every layer's outputs, so a layer can read past the
    one before it.
    """

    first_source: int
    weights: Array
    bias: Array
    activation: str = "identity"


@dataclass(frozen=True)
class Network:
    """The last layer is the output."""

    inputs: int
    layers: tuple[Layer, ...]

    @property
    def outputs(self) -> int:
        return len(self.layers[-1].bias)

    def __call__(self, observations: Array) -> Array:
        """Evaluates observations of shape (..., inputs)."""
        neurons = np.asarray(observations, np.float64)
        for layer in self.layers:
            sources = neurons[..., layer.first_source : layer.first_source + len(layer.weights)]
            outputs = activate(layer.activation, sources @ layer.weights + layer.bias)
            neurons = np.concatenate([neurons, outputs], axis=-1)
        return outputs
