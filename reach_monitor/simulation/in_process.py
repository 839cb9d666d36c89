"""Runs robot, policy, monitor and arbiter in one process, on a simulated clock."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from reach_monitor.problem.definition import Problem
from reach_monitor.safety.arbiter import Arbiter, Driver
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import ArbiterSettings, EstimateSettings, MonitorSettings
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from reach_monitor.simulation.scenario import Scenario
from reach_monitor.simulation.trace import Trace


def run_in_process(problem: Problem, scenario: Scenario, is_over: Callable[[Trace], bool]) -> Trace:
    robot = SimulatedRobot(problem, SimulatorSettings(**scenario.simulator), scenario.start, 0.0)
    policy = PolicyRunner(problem, EstimateSettings())
    monitor, arbiter = Monitor(problem, MonitorSettings()), Arbiter(problem, ArbiterSettings())
    trace, ticks_per_period = Trace(), round(monitor.period / arbiter.tick)
    for tick in itertools.count():
        now = tick * arbiter.tick
        robot.advance(now)
        estimate = robot.estimate()
        for listener in (policy, monitor, arbiter):
            listener.observe(estimate, now)
        if tick % ticks_per_period == 0:
            command = tuple(policy.command(now))
            arbiter.observe_command(command, now)
            if scenario.is_guarded:
                cycle = monitor.cycle(now)
                arbiter.observe_verdict(cycle.verdict, now)
                trace.verdicts.append(cycle.verdict)
                if cycle.tube:
                    boxes = np.array([piece[2:] for piece in cycle.tube.pieces()])
                    trace.tubes.append((boxes, cycle.verdict.safe))
        decision = arbiter.decide(now)
        sent = decision.command if scenario.is_guarded else command
        robot.command(sent, now)
        monitor.observe_command(sent, now)
        drives = decision.driver == Driver.POLICY or not scenario.is_guarded
        trace.add_state(now, robot.state, drives)
        if is_over(trace):
            break
    return trace
