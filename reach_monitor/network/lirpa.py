"""Network bounds from auto_LiRPA. Importing this imports torch.

auto_LiRPA rounds to nearest. It runs in float64 here, and its bounds are widened by
`_ROUNDING_ALLOWANCE`. That is far above its usual error, but it is not a proof.
"""

from __future__ import annotations

import contextlib
import copy
import io
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from reach_monitor.network.layers import Evaluable, Layer, Network
from reach_monitor.network.lines import Lines
from reach_monitor.network.lirpa_compat import import_lirpa
from reach_monitor.network.torch_import import TorchGraph
from reach_monitor.problem.errors import Mistake, quote

_ROUNDING_ALLOWANCE = 1e-9
_LIRPA_METHODS = {"crown": "CROWN", "alpha_crown": "CROWN-Optimized", "ibp": "IBP"}
_LOCK = threading.Lock()


def _activate(layer: Layer, x: Tensor) -> Tensor:
    """Applies a layer's activation, using only operators that every release of auto_LiRPA has."""
    match layer.activation:
        case "relu" | "tanh" | "sigmoid":
            return getattr(torch, layer.activation)(x)
        case "leakyrelu":
            return layer.parameter * x + (1 - layer.parameter) * torch.relu(x)
        case "elu":
            return torch.relu(x) + layer.parameter * (torch.exp(-1.0 * torch.relu(-1.0 * x)) - 1)
        case "softplus":
            raise Mistake("auto_LiRPA has no sound bounds for softplus", "Use the bounds crown.")
        case "swish":
            return x * torch.sigmoid(x)
        case "abs":
            return torch.relu(x) + torch.relu(-1.0 * x)
        case "identity":
            return x
    raise Mistake(
        "auto_LiRPA is not used for layer normalisation, products of two results or roots",
        "Use the bounds auto or crown.",
    )


class _Layers(nn.Module):
    """A `Network` as a torch module."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self._layers = network.layers
        self._starts = np.cumsum(
            [0, network.inputs, *(len(layer.bias) for layer in network.layers)]
        )
        self.linears = nn.ModuleList()
        for layer in network.layers:
            first, last = self._source_results(layer)
            weights = np.zeros((self._starts[last] - self._starts[first], len(layer.bias)))
            weights[layer.first_source - self._starts[first] :][: len(layer.weights)] = (
                layer.weights
            )
            linear = nn.Linear(len(weights), len(layer.bias), device="meta")
            linear.weight = nn.Parameter(torch.tensor(weights.T.copy()), requires_grad=False)
            linear.bias = nn.Parameter(torch.tensor(layer.bias), requires_grad=False)
            self.linears.append(linear)

    def _source_results(self, layer: Layer) -> tuple[int, int]:
        """Returns the range of earlier results that hold the layer's sources."""
        first = np.searchsorted(self._starts, layer.first_source, side="right") - 1
        last = np.searchsorted(self._starts, layer.first_source + len(layer.weights))
        return int(first), int(last)

    def forward(self, observation: Tensor) -> Tensor:
        results = [observation]
        for layer, linear in zip(self._layers, self.linears, strict=True):
            sources = results[slice(*self._source_results(layer))]
            joined = sources[0] if len(sources) == 1 else torch.cat(sources, dim=1)
            results.append(_activate(layer, linear(joined)))
        return results[-1]


@contextlib.contextmanager
def _lirpa_call() -> Iterator[None]:
    """Prepares the process for a call to auto_LiRPA, and restores it afterwards. auto_LiRPA prints
    its progress, and makes tensors of the process-wide default type."""
    with _LOCK, warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        users_type = torch.get_default_dtype()
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # Its many tiny operations crawl when threads wait for a core.
        torch.set_default_dtype(torch.float64)
        try:
            yield
        finally:
            torch.set_default_dtype(users_type)
            torch.set_num_threads(threads)


class LirpaBounds:
    """Fills a `Lines` for its domain when it is called."""

    def __init__(self, network: Evaluable, method: str) -> None:
        self._lirpa = import_lirpa()
        self._method = _LIRPA_METHODS[method]
        assert isinstance(network, Network | TorchGraph)
        module = _Layers(network) if isinstance(network, Network) else copy.deepcopy(network.module)
        reference = copy.deepcopy(module).double()
        try:
            with _lirpa_call():
                example = torch.zeros(1, network.inputs)
                self._module = self._lirpa.BoundedModule(module.double(), example, device="cpu")
        except Mistake:
            raise
        except Exception as error:  # auto_LiRPA has no error type of its own.
            raise Mistake(
                f"auto_LiRPA cannot read the graph ({quote(repr(error), 200)})",
                "Try a newer auto_LiRPA, or export a network of dense layers.",
            ) from None
        self._reference = reference
        kinds = {type(node).__name__ for node in self._module._modules.values()}
        if "BoundLog" in kinds:
            raise Mistake(
                "auto_LiRPA clamps the argument of Log, so its bounds can be wrong",
                "Move the logarithm to 'policy.observation' or 'policy.action'.",
            )
        if "BoundNeg" in kinds and self._lirpa.__version__ == "0.3":
            raise Mistake(
                "auto_LiRPA 0.3 gives wrong bounds for Neg",
                "Install a current release, or write -1.0 * x.",
            )

    def __call__(self, lines: Lines) -> None:
        with _lirpa_call():
            lower, upper, *rest = self._compute(*torch.tensor(lines.domain.T[:, None].copy()))
        lines.ranges[:] = torch.stack([lower.flatten(), upper.flatten()], dim=1).detach().numpy()
        lines.slopes[:] = 0.0
        lines.offsets[:] = lines.ranges.T
        for affine in rest:
            affine = affine[self._module.output_name[0]][self._module.input_name[0]]
            for side, prefix in enumerate("lu"):
                lines.slopes[side] = (
                    affine[f"{prefix}A"].detach().numpy().reshape(lines.slopes.shape[1:])
                )
                lines.offsets[side] = affine[f"{prefix}bias"].detach().numpy().ravel()
        size = 1 + np.abs(lines.slopes) @ np.abs(lines.domain).max(axis=1) + np.abs(lines.offsets)
        allowance = _ROUNDING_ALLOWANCE * size * [[-1], [1]]
        lines.offsets[:] += allowance
        lines.ranges[:] += allowance.T
        self._spot_check(lines)

    def _spot_check(self, lines: Lines) -> None:
        """Raises if the bounds miss the network's value at the domain's middle or at a few corners.
        NaN bounds pass, since they prove nothing anyway."""
        sides = np.random.default_rng(0).integers(2, size=(3, len(lines.domain)))
        corners = np.where(np.vstack([sides, 1 - sides]), lines.domain[:, 1], lines.domain[:, 0])
        for point in (*corners, lines.domain.mean(axis=1)):
            with torch.no_grad():
                value = self._reference(torch.tensor(point[None])).numpy().ravel()
            below, above = lines.slopes @ point + lines.offsets
            lower = np.maximum(below, lines.ranges[:, 0])
            upper = np.minimum(above, lines.ranges[:, 1])
            if not np.isfinite(value).all():
                lines.ranges[:] = np.nan
            elif ((value < lower) | (value > upper)).any():
                raise ArithmeticError(f"its bounds miss the network's value at {point}")

    def _compute(self, lower: Tensor, upper: Tensor) -> Any:
        box = self._lirpa.PerturbationLpNorm(norm=np.inf, x_L=lower, x_U=upper)
        options: dict[str, Any] = {
            "x": (self._lirpa.BoundedTensor((lower + upper) / 2, box),),
            "method": self._method,
        }
        if self._method != "IBP":
            wanted = {self._module.output_name[0]: {self._module.input_name[0]}}
            options |= {"return_A": True, "needed_A_dict": wanted}
        return self._module.compute_bounds(**options)
