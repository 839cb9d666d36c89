"""Runs a scenario without ROS, and records it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from reach_monitor.problem.definition import Problem
from reach_monitor.safety.arbiter import Driver
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.policy import PolicyRunner
from reach_monitor.safety.settings import MonitorSettings, Settings, read_settings
from reach_monitor.simulation.closed_loop import drive
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings
from reach_monitor.simulation.scenario import Scenario
from reach_monitor.simulation.trace import Trace


def run_in_process(problem: Problem, scenario: Scenario, is_over: Callable[[Trace], bool]) -> Trace:
    settings = read_settings(SimulatorSettings, scenario.simulator, "simulator")
    robot = SimulatedRobot(problem, settings, scenario.start, 0.0)
    monitor = Monitor(problem, MonitorSettings()) if scenario.is_guarded else None
    trace = Trace()
    for tick in drive(robot, PolicyRunner(problem, Settings()), monitor):
        if cycle := tick.cycle:
            trace.verdicts.append(cycle.verdict)
            if cycle.ahead:
                boxes = np.array(
                    [(lower, upper) for _, _, lower, upper in cycle.ahead.reach.tube.pieces()]
                )
                trace.tubes.append((boxes, cycle.is_clear))
        drives = tick.decision is None or tick.decision.is_certified
        is_corrected = bool(tick.decision and tick.decision.driver == Driver.CORRECTED)
        trace.add_state(tick.now, robot.state, drives, is_corrected)
        if is_over(trace):
            break
    return trace
