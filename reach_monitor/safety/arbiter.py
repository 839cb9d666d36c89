"""Decides who drives. It loads no network and no kernels, so it is up before the monitor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from reach_monitor.problem.definition import Problem
from reach_monitor.problem.expression import Evaluator, variables_of
from reach_monitor.safety.estimate import Estimate, EstimateReader
from reach_monitor.safety.settings import ArbiterSettings
from reach_monitor.safety.verdict import Doubt, Verdict


class Driver(IntEnum):
    """Constants of msg/Mode.msg."""

    FALLBACK = 0
    POLICY = 1


class Cause(IntEnum):
    """Constants of msg/Mode.msg."""

    NO_VERDICT = 0
    CERTIFIED = 1
    VERDICT_EXPIRED = 2
    VERDICT_UNSAFE = 3
    NO_COMMAND = 4
    COMMAND_NOT_CERTIFIED = 5
    RECOVERING = 6


@dataclass(frozen=True)
class Decision:
    driver: Driver
    cause: Cause
    text: str
    command: tuple[float, ...]


class Arbiter:
    """Call `decide` after every verdict and command, and at least every `tick` seconds."""

    def __init__(self, problem: Problem, settings: ArbiterSettings) -> None:
        robot, self._period = problem.require_robot()
        self.tick = self._period / 2
        self.needs_estimates = bool(variables_of(robot.fallback))
        self._problem = problem
        self._settings = settings
        self._fallback = Evaluator(robot.fallback)
        self._estimates = EstimateReader(problem, settings.estimate_timeout)
        self._verdict: Verdict | None = None
        self._command: tuple[float, tuple[float, ...]] | None = None
        self._clear_since: float | None = None

    def observe(self, estimate: Estimate, now: float) -> None:
        self._estimates.observe(estimate, now)

    def observe_verdict(self, verdict: Verdict, now: float) -> None:
        if self._verdict_fault(now) or not verdict.safe:
            self._clear_since = None
        self._verdict = verdict

    def observe_command(self, command: Sequence[float], now: float) -> None:
        self._command = (now, tuple(command))

    def decide(self, now: float) -> Decision:
        fault = self._verdict_fault(now) or self._command_fault(now)
        if fault:
            self._clear_since = None
            return Decision(Driver.FALLBACK, *fault, self.fallback(now))
        if self._clear_since is None or self._clear_since > now:
            self._clear_since = now
        if now - self._clear_since < self._settings.recovery_time:
            text = f"Waiting for {self._settings.recovery_time:g} s of safe verdicts."
            return Decision(Driver.FALLBACK, Cause.RECOVERING, text, self.fallback(now))
        assert self._command is not None
        return Decision(Driver.POLICY, Cause.CERTIFIED, "The policy drives.", self._command[1])

    def _verdict_fault(self, now: float) -> tuple[Cause, str] | None:
        verdict = self._verdict
        if verdict is None:
            return Cause.NO_VERDICT, "No verdict has arrived. Check that the monitor is running."
        if not verdict.safe:
            return Cause.VERDICT_UNSAFE, verdict.text
        if not verdict.stamp - self._period <= now < verdict.expiry:
            text = "The last verdict is not valid now. Check the monitor, and its use_sim_time."
            return Cause.VERDICT_EXPIRED, text
        return None

    def _command_fault(self, now: float) -> tuple[Cause, str] | None:
        if not (self._command and 0 <= now - self._command[0] <= self._settings.command_timeout):
            return Cause.NO_COMMAND, "The policy is silent. Check the cmd_vel_policy topic."
        if not (self._verdict and self._verdict.covers(self._problem.controls, self._command[1])):
            text = "The command is not certified. Check that the policy matches the problem file."
            return Cause.COMMAND_NOT_CERTIFIED, text
        return None

    def fallback(self, now: float) -> tuple[float, ...]:
        """All zeros if the fallback needs a state that is not known, or is undefined there."""
        zeros = (0.0,) * len(self._problem.controls)
        values = {}
        if self.needs_estimates:
            try:
                state = self._estimates.state(self._estimates.current(now))
            except Doubt:
                return zeros
            values = dict(zip(self._problem.states, state, strict=True))
        command = tuple(float(value) for value in self._fallback(values))
        return command if all(map(math.isfinite, command)) else zeros
