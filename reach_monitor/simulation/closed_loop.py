"""Robot, policy, monitor and arbiter in one process, on a simulated clock."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from reach_monitor.safety.arbiter import Arbiter, Decision
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import ArbiterSettings
from reach_monitor.safety.verdict import Doubt
from reach_monitor.simulation.robot import TICKS_PER_SCAN, SimulatedRobot


@dataclass(frozen=True)
class Tick:
    """Half a control period. Without a guard there is no cycle and no decision."""

    now: float
    cycle: Cycle | None
    decision: Decision | None


def drive(robot: SimulatedRobot, policy: PolicyRunner, monitor: Monitor | None) -> Iterator[Tick]:
    arbiter = Arbiter(policy.problem, ArbiterSettings())
    has_scanner = policy.problem.require_robot()[0].scan is not None
    for tick in itertools.count():
        now, cycle = tick * arbiter.tick, None
        robot.advance(now)
        estimate = robot.estimate()
        for listener in filter(None, (policy, monitor, arbiter)):
            listener.observe(estimate, now)
        command = _command(policy, now) if tick % 2 == 0 else None
        if monitor is None:
            if command:
                robot.command(command, now)
            yield Tick(now, None, None)
            continue
        if has_scanner and tick % TICKS_PER_SCAN == 0:
            monitor.observe_scan(robot.scan(), now)
        if command:
            monitor.observe_policy_command(command, now)
            arbiter.observe_command(command, now)
        if tick % 2 == 0:
            cycle = monitor.cycle(now)
            arbiter.observe_verdict(cycle.verdict, now)
        decision = arbiter.decide(now)
        robot.command(decision.command, now)
        monitor.observe_command(decision.command, now)
        yield Tick(now, cycle, decision)


def _command(policy: PolicyRunner, now: float) -> list[float] | None:
    try:
        return policy.command(now)
    except Doubt:
        return None
