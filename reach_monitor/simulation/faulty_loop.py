"""The closed loop on a simulated clock, with an unreliable link on each topic that may have one.

The guarantee assumes that `cmd_vel` reaches the base and the monitor, and that a fallback which
reads the state has estimates. Those three paths lose nothing.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import robot_of
from reach_monitor.safety.arbiter import Arbiter, Decision
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.verdict import CannotCertify, Verdict
from reach_monitor.simulation.drivers import AnyPolicy
from reach_monitor.simulation.faults import Faults, Hijacker, Link
from reach_monitor.simulation.guards import AnyGuard
from reach_monitor.simulation.robot import TICKS_PER_SCAN, SimulatedRobot


@dataclass(frozen=True)
class Step:
    """Half a cycle: the true states in it, and the messages that arrived at its end."""

    now: float
    states: list[Array]
    estimates: list[Estimate]
    scans: list[Scan]
    policy_commands: list[list[float]]
    cycles: list[Cycle]
    """One for each guard: on every other step, and where a new command waits for one."""
    decision: Decision | None


class FaultyLoop:
    """Robot, policy, guards and arbiter, joined by links.

    The first guard's verdicts reach the arbiter. Further ones only watch the same messages.
    """

    def __init__(
        self,
        robot: SimulatedRobot,
        policy: AnyPolicy,
        *,
        guards: Sequence[AnyGuard],
        arbiter: Arbiter | None,
        hijacker: Hijacker | None,
        faults: Faults,
        duration: float,
        random: np.random.Generator,
    ) -> None:
        """`duration` is the run's, in seconds: an outage may begin at any time within it."""
        self.robot = robot
        self.guards = guards
        self.arbiter = arbiter
        self._policy = policy
        self._hijacker = hijacker
        self._has_scanner = robot_of(policy.problem).scan is not None
        self._tick = policy.period / 2
        self._count = 0
        self._command_due = 0.0
        links: list[Link[Any]] = [Link(faults, self._tick, duration, random) for _ in range(4)]
        self._estimates, self._scans, self._commands, self._verdicts = links
        self._verdict: Verdict | None = None

    def step(self) -> Step:
        now = self._count * self._tick
        is_due = self._count % 2 == 0
        is_scanning = self._has_scanner and self._count % TICKS_PER_SCAN == 0
        self._count += 1
        states = self.robot.advance(now)
        estimate = self.robot.estimate()
        estimates = self._estimates.deliver(estimate, now)
        for listener in (self._policy, *self.guards):
            for item in estimates:
                listener.observe(item, now)
        scans = self._scans.deliver(self.robot.scan() if is_scanning else None, now)
        commands = self._commands.deliver(self._command(now), now)
        for guard in self.guards:
            for scan in scans:
                guard.observe_scan(scan, now)
            for command in commands:
                guard.observe_policy_command(command, now)
        if commands and self.guards:
            is_due |= self.guards[0].awaits_verdict(commands[-1])
        cycles = [guard.cycle(now) for guard in self.guards if is_due]
        verdicts = self._verdicts.deliver(cycles[0].verdict if cycles else None, now)
        decision = self._drive(estimate, commands, verdicts, now)
        return Step(
            now=now,
            states=states,
            estimates=estimates,
            scans=scans,
            policy_commands=commands,
            cycles=cycles,
            decision=decision,
        )

    def _drive(
        self, estimate: Estimate, commands: list[list[float]], verdicts: list[Verdict], now: float
    ) -> Decision | None:
        """Commands the robot: as the arbiter decides, or without one as the policy asks."""
        if self.arbiter is None:
            for command in commands:
                self.robot.command(command, now)
            return None
        if self.arbiter.needs_estimates:
            self.arbiter.observe(estimate, now)
        for command in commands:
            self.arbiter.observe_command(command, now)
        for verdict in verdicts:
            self._verdict = verdict
            self.arbiter.observe_verdict(verdict, now)
        decision = self.arbiter.decide(now)
        self.robot.command(decision.command, now)
        for guard in self.guards:
            guard.observe_command(decision.command, now)
        return decision

    def _command(self, now: float) -> list[float] | None:
        """The policy's command if one is due: once per period, and at most once per step."""
        if now < self._command_due - self._tick / 2:
            return None
        self._command_due = max(self._command_due + self._policy.problem.policy_period, now)
        with contextlib.suppress(CannotCertify):
            honest = self._policy.command(now)
            return self._hijacker.command(honest, self._verdict, now) if self._hijacker else honest
        return None
