"""Bounds what a policy remembers, from what the monitor hears of it.

The policy may be the user's own node, which shows nothing but its commands. A box has the shape
[row, lower or upper].
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.expression import Evaluator, Expression, in_order, output_name
from reach_monitor.problem.memory import is_of_outputs
from reach_monitor.safety.state.boxes import OUTWARD

Values = Mapping[str, Sequence[float]]
"""Bounds on what some variables were in one run of the policy, by name."""


class OutputSolver:
    """Finds outputs and reductions of them, such as argmax(y), from the command that they gave.

    It uses the controls whose action is affine in those, u = A y + b. If a row p of A's
    pseudo-inverse gives p A = (0, ..., 1, ..., 0), then that output is p (u - b).
    """

    def __init__(self, problem: Problem) -> None:
        actions = problem.policy.action
        self._controls = [k for k, action in enumerate(actions) if _is_affine(action)]
        actions = tuple(actions[k] for k in self._controls)
        names = list({node.name: None for node in in_order(actions) if node.name})
        points = np.vstack([np.zeros(len(names)), np.eye(len(names))])
        results = Evaluator(actions)(dict(zip(names, points.T, strict=True)))
        table = np.array([np.broadcast_to(x, len(points)) for x in results]).reshape(
            -1, len(points)
        )
        table = table if np.isfinite(table).all() else np.zeros_like(table)
        self._offsets = table[:, 0]
        matrix = table[:, 1:] - table[:, :1]
        inverse = np.linalg.pinv(matrix) if matrix.size else matrix.T
        is_solved = np.abs(inverse @ matrix - np.eye(len(names))).sum(axis=1) < 1e-12
        self._names = [name for name, solved in zip(names, is_solved, strict=True) if solved]
        self._inverse = inverse[is_solved]

    def __call__(self, commands: Array) -> Values:
        """For a box around the command, which has to be wider than rounding."""
        box = commands[self._controls]
        middles = self._inverse @ (box.mean(axis=1) - self._offsets)
        radii = np.abs(self._inverse) @ (box[:, 1] - box[:, 0]) / 2
        solved = middles[:, None] + radii[:, None] * OUTWARD
        return dict(zip(self._names, solved.tolist(), strict=True))


def _is_affine(action: Expression) -> bool:
    """Whether an action is a constant plus multiples of the outputs, by its form."""
    degrees: dict[Expression, float] = {}
    for node in in_order([action]):
        of_operands = [degrees[operand] for operand in node.operands]
        if node.name:
            degrees[node] = 1 if is_of_outputs(node.name) else math.inf
        elif node.operation == "multiply":
            degrees[node] = sum(of_operands)
        elif node.operation in ("add", "subtract", "negate"):
            degrees[node] = max(of_operands)
        elif node.operation == "divide" and not of_operands[1]:
            degrees[node] = of_operands[0]
        else:
            degrees[node] = math.inf if any(of_operands) else 0
    return degrees[action] <= 1


class PolicyMemory:
    """A box around `Policy.memory_names`, as the policy's next run will read them."""

    def __init__(self, problem: Problem, output_range: Array, huge: float) -> None:
        """`output_range` is a box around the network's outputs. `huge` bounds all else."""
        policy = problem.policy
        self._controls = problem.controls
        self._remembered = policy.memory
        self._solve = OutputSolver(problem)
        known = {output_name(k): bounds for k, bounds in enumerate(output_range.tolist())}
        known |= dict.fromkeys(["#argmax", "#argmin"], (0, len(output_range) - 1))
        known |= {name: (0, item.longest) for item in policy.beams for name in item.names}
        rows = [known.get(item.name, (-huge, huge)) for item in policy.memory for _ in item.names]
        self._anything = np.array(rows, np.float64).reshape(-1, 2)
        periods = np.array([item.periods for item in policy.memory], np.int64)
        self._newest = np.cumsum(periods) - periods
        self.forget()

    def forget(self) -> None:
        """For when runs may have gone unheard: the policy may then remember anything."""
        self.box = self._anything

    def add_run(self, commands: Array, others: Values) -> None:
        """Takes a box around a run's command, and what is known of its beams, states and inputs."""
        if not self._remembered:
            return
        values = {**others, **self._solve(commands)}
        values |= zip(self._controls, commands.tolist(), strict=True)
        self.box = np.roll(self.box, 1, axis=0)
        for row, item in zip(self._newest.tolist(), self._remembered, strict=True):
            self.box[row] = values.get(item.name, self._anything[row])
