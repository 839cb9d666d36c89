"""A run that breaks the specification, and the proof that it does."""

from __future__ import annotations

import bisect
from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.arithmetic import expansion
from reach_monitor.arithmetic.interval import LIMIT
from reach_monitor.arithmetic.natural import find_cones, split_cones
from reach_monitor.arithmetic.tape import make_tape
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Condition, Problem
from reach_monitor.reach.loop import all_conditions
from reach_monitor.reach.methods import make_affine_engine, with_default_analysis

_CONFIRMATION_STEPS = 50_000


@dataclass(frozen=True)
class Counterexample:
    """From `initial`, under these inputs and disturbances, `condition` is false at `time`."""

    initial: tuple[float, ...]
    time: float
    condition: str
    inputs: dict[str, float]
    switch_times: tuple[float, ...]
    disturbance: dict[str, tuple[float, ...]]
    """Each takes its k-th value from `switch_times[k]` on."""


class Confirmer:
    """Proves that a counterexample is real. It encloses that one run in a sound tube, and proves
    the condition's negation on it."""

    def __init__(self, problem: Problem, network: Evaluable) -> None:
        negations = [
            Condition(item.text, margin=item.negation, negation=item.margin)
            for item in all_conditions(problem)
        ]
        single_run = replace(
            with_default_analysis(problem, network),
            inputs=problem.inputs | problem.disturbances,
            disturbances={},
            safe=(),
            goal=tuple(negations),
        )
        self._engine = make_affine_engine(single_run, network, _CONFIRMATION_STEPS)
        self._engine.warm_up()
        names = [*problem.states, *problem.inputs]
        self._negations = make_tape([item.margin for item in negations], names)

    def confirms(self, run: Counterexample, condition: int) -> bool:
        """Whether the run provably breaks the condition with this index.

        It computes one tube per stretch of constant disturbance. The switch times are control
        instants, so each tube can start where the last one ends.
        """
        if run.time == 0:
            return self._confirms_at_start(run, condition)
        engine = self._engine
        point = [*run.initial, *run.inputs.values(), *[0.0] * len(run.disturbance)]
        current = engine.cell_set(np.transpose([point, point]))
        rows = slice(len(point) - len(run.disturbance), len(point))
        pieces = max(1, bisect.bisect_left(run.switch_times, run.time))
        ends = [*run.switch_times[1:pieces], run.time]
        for k, (start, end) in enumerate(zip(run.switch_times, ends, strict=False)):
            values = [signal[k] for signal in run.disturbance.values()]
            current.center[rows] = current.lower[rows] = current.upper[rows] = values
            length = end - start
            reach = engine.resume(current, length) if k else engine.reach(current, horizon=length)
            if reach.lost:
                return False
            current = engine.final_set()
        return reach.findings[condition].unproven_from is None

    def _confirms_at_start(self, run: Counterexample, condition: int) -> bool:
        """Whether the initial state itself breaks the condition. This needs no tube, so it does
        not matter where the run goes next, or whether the model is defined there."""
        tape = self._negations
        point = [*run.initial, *run.inputs.values()]
        cone = split_cones(find_cones(tape))[condition]
        box = np.column_stack([point, point])
        lower, upper = expansion.over_box(tape, cone, box, expansion.new_expansion(tape))
        return 0 <= lower <= upper <= LIMIT
