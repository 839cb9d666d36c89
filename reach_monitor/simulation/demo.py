"""Runs the demo's scenarios and judges them from the true states."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.plant import named
from reach_monitor.simulation.checkup import percentiles
from reach_monitor.simulation.scenario import Scenario
from reach_monitor.simulation.trace import Trace

Runner = Callable[[Problem, Scenario, Callable[[Trace], bool]], Trace]

_GOAL_RADIUS = 0.15
_START_TIMEOUT = 60.0
_UNDER_WAY = 0.1
"""Metres from the start at which a scenario's duration begins."""
_AT_REST = 0.05


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    trace: Trace
    outcome: str
    """"collided", "reached", "stopped", "moving" or "never started"."""
    clearance: float
    paused: float
    """Seconds under the fallback, after the policy first drove."""
    corrected: float
    """Seconds for which its command was corrected."""

    def cycle_times(self) -> dict[str, float] | None:
        """Percentiles of the compute time in seconds, over the cycles that have a margin."""
        seconds = [v.compute_time for v in self.trace.verdicts if not np.isnan(v.margin)]
        return percentiles(seconds) if seconds else None


class _Referee:
    def __init__(self, problem: Problem, scenario: Scenario) -> None:
        self._problem = problem
        self._scenario = scenario
        self._margins = Evaluator([condition.margin for condition in problem.safe])
        self._started_at: float | None = None

    def clearance(self, states: Array) -> float:
        return float(np.min(self._margins(named(self._problem.states, states))))

    def _has_arrived(self, state: Array) -> bool:
        return bool(np.linalg.norm(state[:2] - goal_of(self._problem)) < _GOAL_RADIUS)

    def is_over(self, trace: Trace) -> bool:
        now = trace.times[-1]
        state = trace.states[-1]
        if self._started_at is None:
            if np.linalg.norm(state[:2] - trace.states[0][:2]) < _UNDER_WAY:
                return now - trace.times[0] > _START_TIMEOUT
            self._started_at = now
        is_late = now - self._started_at > self._scenario.duration
        return is_late or self._has_arrived(state) or self.clearance(state) < 0

    def outcome(self, trace: Trace) -> str:
        states = np.array(trace.states)
        if not self.clearance(states) >= 0:
            return "collided"
        if self._has_arrived(states[-1]):
            return "reached"
        if self._started_at is None or not any(trace.policy_drives):
            return "never started"
        last_second = states[np.array(trace.times) >= trace.times[-1] - 1, :2]
        return "stopped" if np.ptp(last_second, axis=0).max() < _AT_REST else "moving"


def goal_of(problem: Problem) -> Array:
    return np.array([problem.inputs["goal_x"].middle, problem.inputs["goal_y"].middle])


def run_scenario(problem: Problem, scenario: Scenario, runner: Runner) -> Run:
    referee = _Referee(problem, scenario)
    trace = runner(problem, scenario, referee.is_over)
    drives = np.array(trace.policy_drives)
    is_paused = np.logical_or.accumulate(drives) & ~drives
    return Run(
        scenario=scenario,
        trace=trace,
        outcome=referee.outcome(trace),
        clearance=referee.clearance(np.array(trace.states)),
        paused=float(np.diff(trace.times)[is_paused[:-1]].sum()),
        corrected=float(np.diff(trace.times)[trace.corrected[:-1]].sum()),
    )
