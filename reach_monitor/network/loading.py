"""Loads a problem's network, checks the import, and checks that network and problem fit.

ONNX's libraries are imported late, so that a problem without a network does not wait for them.
"""

from __future__ import annotations

import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from reach_monitor.arrays import Array
from reach_monitor.network.import_check import check_import, sample_observations
from reach_monitor.network.layers import Evaluable, Network
from reach_monitor.problem.definition import Policy, Problem
from reach_monitor.problem.errors import Mistake, quote
from reach_monitor.problem.expression import Expression, output_name, variables_of
from reach_monitor.problem.memory import is_of_outputs
from reach_monitor.problem.vectors import vector, with_outputs

if TYPE_CHECKING:
    import onnx


@dataclass(frozen=True)
class Loaded:
    """An imported network, and the graph that it came from."""

    network: Evaluable
    original: Callable[[Array], Array]
    """Runs one observation through the user's own graph, in its own precision."""


def load_network(problem: Problem) -> Evaluable:
    """Loads the problem's network. Raises `ProblemError` if it is missing, unreadable or does not
    fit."""
    return load_with_original(problem).network


def load_network_if_any(problem: Problem) -> Evaluable | None:
    return load_network(problem) if problem.policy.has_network else None


def load_with_original(problem: Problem) -> Loaded:
    if not problem.policy.has_network:
        raise problem.source.error(
            ("policy",),
            "the key 'network' is missing, so there is no policy to run or to verify",
            "Add it. The monitor and the arbiter guard any controller without it.",
        )
    try:
        loaded = _load(problem)
        if isinstance(loaded.network, Network):
            check_import(loaded.network, loaded.original, sample_observations(problem))
    except Mistake as mistake:
        given = problem.policy.network
        cause = f"{given if isinstance(given, Path) else type(given).__name__}: {mistake.cause}"
        raise problem.source.error(("policy", "network"), cause, mistake.remedy) from None
    _check_sizes(problem, loaded)
    return loaded


def _load(problem: Problem) -> Loaded:
    from reach_monitor.network.formats import format_of
    from reach_monitor.network.onnx_file import pruned
    from reach_monitor.network.onnx_import import import_onnx
    from reach_monitor.network.runtime import Runtime

    policy = problem.policy
    kind = format_of(policy.network) if isinstance(policy.network, Path) else "torch"
    if kind in ("torch", "stable_baselines") and not importlib.util.find_spec("torch"):
        raise Mistake("torch is not installed", "Run 'pip install torch', or export to ONNX.")
    if kind == "torch":
        return _load_torch(problem)
    model = pruned(_read_as_onnx(policy, kind), policy.output)
    return Loaded(import_onnx(model), Runtime(model))


def _read_as_onnx(policy: Policy, kind: str) -> onnx.ModelProto:
    """Reads the policy's file. Each reader is imported late, because its library is slow to."""
    from reach_monitor.network.onnx_file import read_onnx

    if kind == "keras":
        from reach_monitor.network.keras_file import read_keras

        return read_keras(policy.network, policy.activation)
    if kind == "stable_baselines":
        from reach_monitor.network.stable_baselines import SCORES, read_stable_baselines

        model = read_stable_baselines(policy.network)
        if model.graph.output[0].name == SCORES and policy.has_default_action:
            raise Mistake(
                "its actions are discrete, so its outputs are their scores",
                "Under 'policy.action', give each control an expression of argmax(y).",
            )
        return model
    return read_onnx(policy.network)


def _load_torch(problem: Problem) -> Loaded:
    from reach_monitor.network.onnx_file import pruned
    from reach_monitor.network.onnx_import import Unsupported, import_onnx
    from reach_monitor.network.torch_import import TorchGraph

    graph = TorchGraph(problem.policy)
    try:
        network = import_onnx(pruned(graph.to_onnx(), None))
    except Unsupported:
        if not problem.analysis.uses_lirpa:
            raise
        return Loaded(graph, graph)
    # auto_LiRPA bounds products and roots in the user's own graph, but not as layers.
    needs_graph = any(x.activation in ("square", "sqrt", "reciprocal") for x in network.layers)
    return Loaded(graph if needs_graph and problem.analysis.uses_lirpa else network, graph)


def _check_sizes(problem: Problem, loaded: Loaded) -> None:
    from reach_monitor.network.runtime import Runtime

    policy, source, network = problem.policy, problem.source, loaded.network
    if network.inputs != len(policy.observation):
        shapes = loaded.original.shapes if isinstance(loaded.original, Runtime) else {}
        order = ", then ".join(f"{math.prod(shapes[name])} for {quote(name)}" for name in shapes)
        raise source.error(
            ("policy", "observation"),
            f"the network takes {network.inputs} inputs, but is given {len(policy.observation)}",
            "List one expression for each input under 'policy.observation'"
            + (f": {order}." if len(shapes) > 1 else "."),
        )
    if policy.has_default_action and network.outputs != len(problem.controls):
        raise source.error(
            ("controls",),
            f"the network has {network.outputs} outputs for {len(problem.controls)} controls",
            "Give each control an expression of y0, y1, ... under 'policy.action'.",
        )
    uses: dict[tuple[str, ...], Expression] = {
        ("action", control): action
        for control, action in zip(problem.controls, policy.action, strict=True)
    }
    uses["observation",] = vector([item.value for item in policy.memory])
    for place, expression in uses.items():
        read = variables_of(with_outputs([expression], network.outputs))
        if any(is_of_outputs(name) and name not in output_names(network) for name in read):
            raise source.error(
                ("policy", *place),
                f"this uses an output beyond the network's {network.outputs}",
                f"Use y0 to y{network.outputs - 1}.",
            )


def output_names(network: Evaluable) -> list[str]:
    """Returns the variables by which an action refers to the network's outputs."""
    return [output_name(index) for index in range(network.outputs)]
