"""Runs the problem's policy on the newest estimate."""

from __future__ import annotations

from reach_monitor.arrays import Array
from reach_monitor.network.loading import load_with_original
from reach_monitor.problem.definition import Problem
from reach_monitor.reach.sampling import Controller
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.settings import Settings


def nominal_values(problem: Problem, inputs: Array) -> dict[str, float]:
    """The middle of each input, from the box `inputs`, and of each disturbance, by name."""
    values = dict(zip(problem.inputs, (inputs / 2).sum(axis=1).tolist(), strict=True))
    return values | {name: value.middle for name, value in problem.disturbances.items()}


class PolicyRunner(Listener):
    """Drives with the problem's network, for the `policy` node, `Guard` and simulations."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        loaded = load_with_original(problem)
        self._controller = Controller(problem, loaded.network, loaded.original)

    def command(self, now: float) -> list[float]:
        """One value per control. Raises `CannotCertify` without a usable estimate."""
        self._notice(now)
        reading = self._localization.read(now)
        others = nominal_values(self.problem, self._inputs.box(now, self._frames_at(reading)))
        return self._controller(reading.state, others).tolist()
