"""The closed loop on a simulated clock, with an unreliable link on each topic that may have one.

The guarantee assumes that `cmd_vel` reaches the base and the monitor, and that a fallback which
reads the state has estimates. Those three paths lose nothing.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.safety.arbiter import Arbiter, Decision
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.state.estimate import Estimate
from reach_monitor.safety.state.transforms import Transform
from reach_monitor.safety.verdict import CannotCertify, Verdict
from reach_monitor.simulation.amcl import Amcl
from reach_monitor.simulation.drivers import AnyPolicy
from reach_monitor.simulation.faults import Faults, Hijacker, Link
from reach_monitor.simulation.guards import AnyGuard
from reach_monitor.simulation.lidar import Lidar, Scanning
from reach_monitor.simulation.robot import SimulatedRobot


@dataclass(frozen=True)
class Step:
    """Half a cycle: the true states in it, and the messages that arrived at its end."""

    now: float
    states: list[Array]
    estimates: list[Estimate]
    static_transforms: list[Transform]
    """Only the first step has them."""
    scans: list[tuple[str, Scan]]
    """Each with the name of its scanner."""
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
        lidars: Mapping[str, Lidar] | None = None,
        amcl: Amcl | None = None,
    ) -> None:
        """`duration` is the run's, in seconds: an outage may begin at any time within it.
        `lidars` are the robot's scanners by name, and by default perfect ones. With `amcl`, the
        listeners need the estimate_type pose."""
        self.robot = robot
        self.guards = guards
        self.arbiter = arbiter
        self._policy = policy
        self._hijacker = hijacker
        self._amcl = amcl
        self._tick = policy.period / 2
        self._count = 0
        self._command_due = 0.0
        lidars = lidars or robot.plain_lidars()
        self._scanners = [(name, Scanning(lidar, random)) for name, lidar in lidars.items()]
        mounts = [transform for lidar in lidars.values() for transform in lidar.transforms]
        self._static_transforms = [*robot.world_transforms(), *mounts]
        count = 3 + max(len(lidars), 1)
        links: list[Link[Any]] = [Link(faults, self._tick, duration, random) for _ in range(count)]
        self._estimates, first_scans, self._commands, self._verdicts, *other_scans = links
        self._scan_links = [first_scans, *other_scans]
        self._verdict: Verdict | None = None

    def step(self) -> Step:
        now = self._count * self._tick
        is_due = self._count % 2 == 0
        static_transforms = [] if self._count else self._static_transforms
        if static_transforms:
            for listener in self._listeners:
                listener.observe_transforms(static_transforms, is_static=True, now=now)
        self._count += 1
        states = self.robot.advance(now)
        estimate = self._estimate(now)
        estimates = self._estimates.deliver(estimate, now)
        for listener in (self._policy, *self.guards):
            for item in estimates:
                listener.observe(item, now)
        scans = self._scans(now)
        for name, scan in scans:
            if name == "scan":
                self._policy.observe_scan(scan, now)
        commands = self._commands.deliver(self._command(now), now)
        for guard in self.guards:
            for name, scan in scans:
                guard.observe_scan(scan, now, name)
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
            static_transforms=static_transforms,
            scans=scans,
            policy_commands=commands,
            cycles=cycles,
            decision=decision,
        )

    @property
    def _listeners(self) -> list[Listener]:
        return [self._policy, *self.guards, *filter(None, [self.arbiter])]

    def _estimate(self, now: float) -> Estimate:
        """The robot's estimate. With AMCL that is its odometry, and a fix goes to all at once."""
        estimate = self.robot.estimate()
        if self._amcl:
            estimate, fix = self._amcl.messages(estimate, self.robot.truth())
            if fix:
                for listener in self._listeners:
                    listener.observe_fix(fix, now)
        return estimate

    def _scans(self, now: float) -> list[tuple[str, Scan]]:
        """Those that arrive now. A link without a scanner is polled too, which keeps the random
        numbers of the other links the same with and without one."""
        sent: list[tuple[str, Scan] | None] = []
        for name, scanner in self._scanners:
            scan = scanner.poll(self.robot, now, known_until=self.robot.time)
            sent.append((name, scan) if scan else None)
        pairs = zip(self._scan_links, sent or [None], strict=True)
        return [item for link, message in pairs for item in link.deliver(message, now)]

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
