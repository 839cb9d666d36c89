"""Bounds one run of a policy that sees or remembers, over a set of states.

Observation, network and action become linear forms, as in `affine/interaction.py`. The difference
is that each input of the network gets a variable for its own error. The errors of beams are large,
and only a variable lets an error cancel on its way through the first layers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.linearize import linearize
from reach_monitor.arithmetic.pinned import pin
from reach_monitor.arithmetic.region import measure, new_region
from reach_monitor.arithmetic.tape import make_tape, table_rows
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.network.affine import bound_network, new_neurons
from reach_monitor.network.backend import AFFINE, Bounder
from reach_monitor.network.layers import Evaluable
from reach_monitor.network.line_forms import bound_between_lines, spare_rows
from reach_monitor.network.loading import output_names
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.vectors import with_outputs
from reach_monitor.reach.seeing.ranges import RangeForms

HUGE = 1e9
"""No observation is taken to be larger, where only the range of the outputs is wanted."""


class Seen(NamedTuple):
    """The entries of `policy.beams`, as forms in six variables of the set, or in fewer if the last
    columns do not apply."""

    forms: RangeForms
    variables: Sequence[int]


class Run(NamedTuple):
    """What a run gives. Boxes have the shape [row, lower or upper]."""

    states: Zonotope
    """The set, with the new commands in their rows."""
    commands: Array
    memory: Array
    """A box with a row for each of `Policy.memory_names`."""


class PolicyBounds:
    """A set has the rows `variables`, of which those from `first_command` on hold the commands.
    It has at most `symbols` symbols. Each thread needs its own."""

    def __init__(
        self,
        problem: Problem,
        network: Evaluable,
        variables: Sequence[str],
        first_command: int,
        symbols: int,
    ) -> None:
        policy = problem.policy
        self._problem = problem
        self._count = len(variables)
        self._commands = slice(first_command, first_command + len(problem.controls))
        errors = [f"#error {k}" for k in range(network.inputs)]
        names: list[str] = []

        def rows(more: Sequence[str]) -> slice:
            names.extend(more)
            return slice(len(names) - len(more), len(names))

        width = rows([*variables, *errors]).stop
        self._outputs = rows(output_names(network))
        self._beams = rows(policy.beam_names)
        self._memory = rows(policy.memory_names)
        results = [*policy.action, *(item.value for item in policy.memory)]
        noise = problem.disturbances
        self._observation = pin(make_tape(policy.observation, names, noise))
        self._action = pin(make_tape(with_outputs(results, network.outputs), names, noise))
        self._observed = np.unique(self._observation.results)
        self._first_values = [
            None if item.starts_at_zero else names.index(item.name)
            for item in policy.memory
            for _ in item.names
        ]
        periods = np.array([item.periods for item in policy.memory], np.int64)
        self._newest = np.cumsum(periods) - periods
        """The rows of a memory box that are one period old."""
        with problem.source.at("analysis", "bounds"):
            self._bounder = Bounder(network, problem.analysis.bounds)
        self._backend = pin(self._bounder.backend)
        self._network = pin(self._bounder.backend.network)
        self._region = pin(new_region(width, symbols + len(problem.controls)))
        count = max(map(table_rows, (self._observation, self._action)))
        self._forms = pin(fm.new_forms(count + spare_rows(network.outputs), width))
        self._neurons = pin(new_neurons(self._bounder.backend.network, width))
        self.output_range = np.tile([-iv.LIMIT, iv.LIMIT], (network.outputs, 1))
        """A box around the outputs, for any observation up to `HUGE`."""
        self._find_output_range()

    def run(
        self, states: Zonotope, error: Array, seen: Seen | None, memory: Array | None
    ) -> Run | None:
        """Bounds the run in which the policy sees the states give or take `error`, [state].

        `memory` is None for its first run. Returns None if the bounds fail.
        """
        memory = self._load(states, error, seen, memory)
        if memory is None:
            return None
        linearize(self._observation, self._region, self._forms)
        self._name_errors()
        return self._act(memory) if self._bound_network() else None

    def run_blind(
        self, states: Zonotope, error: Array, seen: Seen | None, memory: Array | None
    ) -> Run | None:
        """The same, but with any outputs that the network can give."""
        memory = self._load(states, error, seen, memory)
        if memory is None:
            return None
        self._set_boxes(self._outputs, self.output_range)
        return self._act(memory)

    def _find_output_range(self) -> None:
        measure(self._region, False)
        self._set_boxes(self._observed, np.array([[-HUGE, HUGE]]))
        if self._bound_network():
            self.output_range = self._forms.scalars[self._outputs, fm.LOWER_BOUND :].copy()

    def _load(
        self, states: Zonotope, error: Array, seen: Seen | None, memory: Array | None
    ) -> Array | None:
        """Fills the region and the tapes' arguments. Returns the memory, or None on overflow."""
        region, start, count = self._region, self._region.start, self._count
        symbols = start.symbols[0] = states.symbols[0]
        start.generators[:count] = 0.0
        start.generators[:count, :symbols] = states.generators[:, :symbols]
        start.center[:count] = states.center
        start.lower[:count], start.upper[:count] = states.lower, states.upper
        for padding in (region.below, region.above):
            padding[: len(error)] = error
            padding[count:] = 1.0
        if not measure(region, False):
            return None
        fm.set_variables(self._forms, region)
        if seen:
            self._set_beams(seen)
        if memory is None:
            known = self._forms.scalars[:, fm.LOWER_BOUND :]
            firsts = [np.zeros(2) if row is None else known[row] for row in self._first_values]
            memory = np.reshape(firsts, (-1, 2))
        self._set_boxes(self._memory, memory)
        return memory

    def _set_boxes(self, rows: slice | NDArray[np.int64], box: Array) -> None:
        """As `forms.set_interval`, for many rows."""
        middle = box[:, 0] / 2 + box[:, 1] / 2
        radius = np.maximum(box[:, 1] - middle, middle - box[:, 0]) * (1 + iv.EPSILON)
        self._forms.gradients[rows] = 0.0
        self._forms.scalars[rows] = np.column_stack([middle, radius, np.abs(middle), box])

    def _set_beams(self, seen: Seen) -> None:
        """Writes the beams' forms about the region's origin, rather than about the set's centre."""
        region, beams, variables = self._region, seen.forms, list(seen.variables)
        gradients = beams.gradients[:, : len(variables)]
        values = beams.values + gradients @ (region.origin - region.start.center)[variables]
        sizes = np.abs(values) + np.abs(gradients) @ region.radius[variables]
        errors = beams.errors + 16 * iv.EPSILON * sizes
        self._forms.gradients[self._beams] = 0.0
        self._forms.gradients[self._beams, variables] = gradients
        self._forms.scalars[self._beams] = np.column_stack([values, errors, sizes, beams.bounds])

    def _name_errors(self) -> None:
        """Rewrites each observation's form +- error as form + error * (a variable in [-1, 1]).
        Where its bounds say more than its form, they take the form's place first."""
        scalars, rows = self._forms.scalars, self._observed
        known = scalars[rows, fm.LOWER_BOUND :]
        is_saturated = known[:, 1] - known[:, 0] < 2 * scalars[rows, fm.ERROR]
        self._set_boxes(rows[is_saturated], known[is_saturated])
        errors = scalars[rows, fm.ERROR]
        is_named = errors > 1e-9 * scalars[rows, fm.SIZE]  # Each variable costs time.
        rows, errors = rows[is_named], errors[is_named]
        self._forms.gradients[rows, self._count + np.arange(len(rows))] = errors
        scalars[rows, fm.SIZE] += errors
        scalars[rows, fm.ERROR] = 0.0

    def _bound_network(self) -> bool:
        """Fills the outputs' rows from the observation's."""
        region, forms, first = self._region, self._forms, self._outputs.start
        inputs = self._observation.results
        is_in_range = (np.abs(forms.scalars[inputs, fm.LOWER_BOUND :]) <= HUGE).all()
        if self._backend.kind == AFFINE:
            is_bounded = bound_network(self._network, inputs, first, region, forms, self._neurons)
        else:
            is_bounded = bound_between_lines(self._backend, inputs, first, region, forms)
            with self._problem.source.at("analysis", "bounds"):
                self._bounder.check()
        if is_in_range:
            known = forms.scalars[self._outputs, fm.LOWER_BOUND :]
            known[:] = known.clip(self.output_range[:, :1], self.output_range[:, 1:])
        return is_bounded

    def _act(self, memory: Array) -> Run | None:
        region, forms, results = self._region, self._forms, self._action.results
        linearize(self._action, region, forms)
        if not fm.all_defined(forms, results):
            return None
        controls = len(self._problem.controls)
        known = forms.scalars[results, fm.LOWER_BOUND :]
        memory = np.roll(memory, 1, axis=0)
        memory[self._newest] = known[controls:]
        if not fm.assign(forms, results[:controls], region, self._commands.start):
            return None
        start, count = region.start, self._count
        states = Zonotope(
            center=start.center[:count].copy(),
            generators=start.generators[:count, : start.symbols[0]].copy(),
            symbols=start.symbols.copy(),
            lower=start.lower[:count].copy(),
            upper=start.upper[:count].copy(),
        )
        commands = np.column_stack([states.lower, states.upper])[self._commands]
        return Run(states, commands, memory)
