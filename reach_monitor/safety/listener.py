"""What Monitor, Arbiter and PolicyRunner share: following estimates, inputs and the clock."""

from __future__ import annotations

from collections.abc import Sequence

from reach_monitor.problem.definition import Problem, Range, robot_of
from reach_monitor.safety.clock import Rewinds
from reach_monitor.safety.settings import Settings
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.state.inputs import Inputs
from reach_monitor.safety.state.localization import Localization


class Listener:
    def __init__(self, problem: Problem, settings: Settings, inputs_timeout: float = 0.0) -> None:
        self.problem = problem
        self._robot = robot_of(problem)
        self.period = self._robot.cycle
        self._wiring = settings
        self._localization = Localization(problem, settings)
        self._inputs_timeout = inputs_timeout
        self.forget_inputs()
        self._rewinds = Rewinds(self.period / 4)

    def _notice(self, now: float) -> None:
        """Every public method that takes the time calls this first."""
        if self._rewinds.has_jumped_back(now):
            self.forget()

    def forget(self) -> None:
        """Drops all that has a time to it."""
        self._localization = Localization(self.problem, self._wiring)

    def forget_inputs(self) -> None:
        """Goes back to the problem file's."""
        self._inputs = Inputs(self.problem, self._inputs_timeout)

    def enter(self, problem: Problem) -> None:
        """Starts afresh, in a problem that differs only in its obstacles and its inputs' values."""
        self._inputs = Inputs(problem, self._inputs_timeout)
        self.forget()

    def observe(self, estimate: Estimate, now: float) -> None:
        self._notice(now)
        self._localization.observe(estimate, now)

    def observe_fix(self, fix: Estimate, now: float) -> None:
        self._notice(now)
        self._localization.observe_fix(fix)

    def observe_inputs(self, values: Sequence[float], frame: str, now: float) -> None:
        self._notice(now)
        self._inputs.observe(values, frame, now)

    def observe_input_ranges(self, ranges: Sequence[Range], stamp: float) -> None:
        """For a caller that keeps the inputs itself. The stamp only starts their time-out."""
        self._inputs.observe(ranges, "", stamp)
