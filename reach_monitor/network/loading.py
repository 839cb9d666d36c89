"""Loads a problem's network, and checks that the two fit together."""

from __future__ import annotations

from reach_monitor.network.layers import Network
from reach_monitor.network.onnx_import import import_onnx
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import Mistake
from reach_monitor.problem.expression import output_name, variables_of


def load_network(problem: Problem) -> Network:
    policy, source = problem.policy, problem.source
    try:
        network = import_onnx(policy.network, policy.output)
    except Mistake as mistake:
        cause = f"{policy.network}: {mistake.cause}"
        raise source.error(("policy", "network"), cause, mistake.remedy) from None
    if network.inputs != len(policy.observation):
        raise source.error(
            ("policy", "observation"),
            f"the network takes {network.inputs} inputs, but is given {len(policy.observation)}",
            "List one expression for each input under 'policy.observation'.",
        )
    if policy.has_default_action and network.outputs != len(problem.controls):
        raise source.error(
            ("controls",),
            f"the network has {network.outputs} outputs for {len(problem.controls)} controls",
            "Give each control an expression of y0, y1, ... under 'policy.action'.",
        )
    known = {*problem.states, *problem.inputs, *problem.disturbances, *output_names(network)}
    for control, action in zip(problem.controls, policy.action, strict=True):
        if not known.issuperset(variables_of([action])):
            raise source.error(
                ("policy", "action", control),
                f"this uses an output beyond the network's {network.outputs}",
                f"Use y0 to y{network.outputs - 1}.",
            )
    return network


def output_names(network: Network) -> list[str]:
    return [output_name(index) for index in range(network.outputs)]
