"""Runs the problem's policy on the newest estimate."""

from __future__ import annotations

from reach_monitor.network.loading import load_with_original
from reach_monitor.problem.definition import Problem
from reach_monitor.reach.sampling import Controller
from reach_monitor.safety.estimate import Estimate, EstimateReader
from reach_monitor.safety.settings import EstimateSettings


class PolicyRunner:
    def __init__(self, problem: Problem, settings: EstimateSettings) -> None:
        self._estimates = EstimateReader(problem, settings.estimate_timeout)
        loaded = load_with_original(problem)
        self._controller = Controller(problem, loaded.network, loaded.original)
        others = problem.inputs | problem.disturbances
        self._others = {name: value.middle for name, value in others.items()}

    def observe(self, estimate: Estimate, now: float) -> None:
        self._estimates.observe(estimate, now)

    def command(self, now: float) -> list[float]:
        """Raises `Doubt` without a usable estimate."""
        state = self._estimates.state(self._estimates.current(now))
        return [float(value) for value in self._controller(state, self._others)]
