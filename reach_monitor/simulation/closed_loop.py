"""Robot, policy, monitor and arbiter in one process, on a simulated clock and without faults."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from reach_monitor.safety.arbiter import Arbiter, Decision
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.settings import ArbiterSettings
from reach_monitor.simulation.drivers import AnyPolicy
from reach_monitor.simulation.faults import NONE
from reach_monitor.simulation.faulty_loop import FaultyLoop
from reach_monitor.simulation.robot import SimulatedRobot


@dataclass(frozen=True)
class Tick:
    """Half a cycle. Without a guard there is no cycle and no decision."""

    now: float
    cycle: Cycle | None
    decision: Decision | None


def drive(robot: SimulatedRobot, policy: AnyPolicy, monitor: Monitor | None) -> Iterator[Tick]:
    """Runs the loop for ever, a tick at a time. Without a monitor, the policy is unguarded."""
    guards = [monitor] if monitor else []
    arbiter = Arbiter(policy.problem, ArbiterSettings()) if monitor else None
    loop = FaultyLoop(
        robot,
        policy,
        guards=guards,
        arbiter=arbiter,
        hijacker=None,
        faults=NONE,
        duration=0.0,
        random=np.random.default_rng(0),
    )
    while True:
        step = loop.step()
        yield Tick(step.now, step.cycles[0] if step.cycles else None, step.decision)
