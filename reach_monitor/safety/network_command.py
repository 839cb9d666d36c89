"""Finds what the problem's network commands for one estimate, in one compiled call.

This is plain floating point, as in `Controller`, and proves nothing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic import elementary as el
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import tape as tp
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.nominal import run_tape
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.tape import Tape, make_tape, table_rows
from reach_monitor.arrays import Array
from reach_monitor.network import packed as pk
from reach_monitor.network.layers import Evaluable, Network
from reach_monitor.network.loading import output_names
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.vectors import with_outputs
from reach_monitor.reach.sampling import Controller
from reach_monitor.safety.policy import nominal_values

_NEAR = 1e-9
"""An operand this close to a jump, relative to 1 + its size, may have been rounded across it."""


class _Policy(NamedTuple):
    """Both tapes take the states and the inputs. The action then takes the network's outputs."""

    observation: Tape
    network: pk.PackedNetwork
    action: Tape
    values: Array
    """[tape row, 1]"""
    neurons: Array


class NetworkCommand:
    """For a policy that neither sees nor remembers. Each input and disturbance is at its middle."""

    def __init__(self, problem: Problem, network: Evaluable) -> None:
        self._problem = problem
        self._controller = Controller(problem, network)
        self._policy: _Policy | None = None
        if isinstance(network, Network):
            self._policy = pin(_compiled(problem, network))
            self(np.zeros(len(problem.states)), np.zeros((len(problem.inputs), 2)))  # Compiles.

    def __call__(self, state: Array, inputs: Array) -> Array:
        """The command, [control], for a state, [state], and a box of the problem's inputs."""
        command = np.empty(len(self._problem.controls))
        if self._policy and _run(self._policy, state, inputs, command):
            return command
        with np.errstate(all="ignore"):
            return self._controller(state, nominal_values(self._problem, inputs))


def _compiled(problem: Problem, network: Network) -> _Policy:
    names, noise = [*problem.states, *problem.inputs], problem.disturbances
    observation = make_tape(problem.policy.observation, names, noise)
    controls = with_outputs(problem.policy.action, network.outputs)
    action = make_tape(controls, [*names, *output_names(network)], noise)
    packed = pk.pack(network)
    return _Policy(
        observation=observation,
        network=packed,
        action=action,
        values=np.zeros((max(table_rows(observation), table_rows(action)), 1)),
        neurons=np.zeros(len(packed.biases)),
    )


@kernel
def _is_finite(values: Array) -> bool:
    is_finite = True
    for value in values:
        is_finite &= math.isfinite(value)
    return is_finite


@kernel
def _run_layers(network: pk.PackedNetwork, neurons: Array) -> bool:
    """Fills in the neurons after the inputs. Returns False if one is not finite."""
    for k, layer in enumerate(network.layers):
        first, width = layer[pk.FIRST], layer[pk.WIDTH]
        own = neurons[first : first + width]
        for j in range(width):
            own[j] = network.biases[first + j]
        for i in range(layer[pk.FIRST_SOURCE], layer[pk.FIRST_SOURCE] + layer[pk.SOURCES]):
            source, weights = neurons[i], network.weights[layer[pk.OFFSET] + i * width :]
            for j in range(width):
                own[j] += source * weights[j]
        if not _is_finite(own):
            return False
        for j in range(width):
            lower, upper = el.value_at(layer[pk.ACTIVATION], network.parameters[k], own[j])
            own[j] = lower / 2 + upper / 2
    return _is_finite(neurons)


@kernel
def _run(policy: _Policy, state: Array, inputs: Array, command: Array) -> bool:
    """Writes the command. Returns False if it may not be the one that `Controller` gives."""
    values, neurons, known = policy.values, policy.neurons, len(state) + len(inputs)
    for k in range(len(state)):
        values[k, 0] = state[k]
    for k in range(len(inputs)):
        values[len(state) + k, 0] = inputs[k, 0] / 2 + inputs[k, 1] / 2
    if not _run_reliably(policy.observation, values):
        return False
    for k, row in enumerate(policy.observation.results):
        neurons[k] = values[row, 0]
    if not _run_layers(policy.network, neurons):
        return False
    for k, output in enumerate(neurons[len(neurons) - (policy.action.first - known) :]):
        values[known + k, 0] = output
    if not _run_reliably(policy.action, values):
        return False
    for k, row in enumerate(policy.action.results):
        command[k] = values[row, 0]
    return True


@kernel
def _is_at_jump(code: int, left: float, right: float) -> bool:
    """Whether an instruction's result jumps near these operands."""
    first = iv.around(left, _NEAR * (1 + abs(left)))
    if code == tp.ATAN2:
        return el.crosses_cut(first, iv.around(right, _NEAR))
    if code == el.WRAP:
        return el.may_wrap(first)
    if code == el.ROUND:
        return bool(np.rint(first[0]) != np.rint(first[1]))
    return code == el.IS_POSITIVE and first[0] <= 0 <= first[1]


@kernel
def _run_reliably(tape: Tape, values: Array) -> bool:
    """As `run_tape` for one run. Returns False if a value is not finite, since a tape may drop a
    NaN. It also does at a jump, as for a goal straight behind the robot: a tape rounds otherwise
    than the policy, and may land on the other side."""
    run_tape(tape, values)
    for row in tape.instructions:
        if _is_at_jump(row[tp.CODE], values[row[tp.LEFT], 0], values[row[tp.RIGHT], 0]):
            return False
    return _is_finite(values[: tape.first + len(tape.instructions), 0])
