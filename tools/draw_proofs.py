"""Draws the manual's picture of the two proofs, from the tubes of one real cycle of the monitor.

    python tools/draw_proofs.py docs/proofs.png

The robot is the diff_drive template, whose goal lies behind a pillar. It runs under `slow`, since
`steer` would turn it away before the look-ahead reaches far into the pillar.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from reach_monitor import Problem, load_problem
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.templates import DATA
from reach_monitor.report.drawing import ALARM, RUN, TUBE, UNSAFE, draw_boxes, save
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.commands import acting_time
from reach_monitor.simulation.closed_loop import drive
from reach_monitor.simulation.drivers import make_policy
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings

START = (0.0, -0.7, 0.0, 0.0, 0.0)
BRAKING = "#2166ac"


def telling_cycle(problem: Problem) -> Cycle:
    """The first in which the two proofs disagree: the stop holds, and the look-ahead does not."""
    robot = SimulatedRobot(problem, SimulatorSettings(), START, 0.0)
    ticks = drive(robot, make_policy(problem), Monitor(problem, MonitorSettings()))
    for _, tick in zip(range(600), ticks, strict=False):
        cycle = tick.cycle
        if cycle and cycle.verdict.safe and cycle.verdict.time_to_violation <= 0.7:
            return cycle
    raise SystemExit("The look-ahead never met the pillar while the stop was proven.")


def draw_scene(axes: Axes, problem: Problem, checked: CheckedTube) -> None:
    """The pillar, the ring that the robot's centre must keep out of, and the robot now."""
    robot, tube = robot_of(problem), checked.reach.tube
    pillar = next(item.shape for item in robot.obstacles if len(item.shape.corners) == 1)
    center, radius = pillar.corners[0], robot.footprint.radius
    axes.add_patch(Circle(center, pillar.radius + radius, color=UNSAFE, alpha=0.2, zorder=3))
    axes.add_patch(Circle(center, pillar.radius, color=UNSAFE))
    axes.text(center[0] - 0.2, center[1] - 0.1, "pillar", color="white", ha="center")
    axes.plot([], [], "s", color=UNSAFE, alpha=0.2, label="a centre in here means contact")
    here = (tube.lower[0, :2] + tube.upper[0, :2]) / 2
    axes.add_patch(Circle(here, radius, fill=False, color=RUN, linestyle="--", zorder=4))
    axes.text(here[0], here[1] + radius + 0.02, "the robot now", ha="center", size=9)
    draw_boxes(axes, tube.lower[:1, :2], tube.upper[:1, :2], RUN, layer=4)
    axes.plot([], [], "s", color=RUN, label="where its centre may be now")
    axes.set(xlim=(here[0] - 0.3, center[0]), ylim=(here[1] - 0.55, center[1] + 0.4))
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")


def draw_tube(axes: Axes, checked: CheckedTube, seconds: float, *parts: tuple[str, str]) -> None:
    """`parts` are the colour and the label of the boxes before `seconds`, and of those after."""
    tube = checked.reach.tube
    is_early = tube.times[:-1] < seconds - 1e-9
    for layer, chosen, (color, label) in zip((2, 1), (is_early, ~is_early), parts, strict=True):
        rows = np.flatnonzero(chosen)
        draw_boxes(axes, tube.sweep_lower[rows, :2], tube.sweep_upper[rows, :2], color, layer)
        axes.plot([], [], "s", color=color, label=label)
    axes.legend(loc="lower left", fontsize=9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    picture = parser.parse_args().picture
    problem = load_problem(DATA / "diff_drive.yaml")
    problem = replace(problem, robot=replace(robot_of(problem), intervention="slow"))
    cycle = telling_cycle(problem)
    verdict, stop, ahead = cycle.verdict, cycle.stop, cycle.ahead
    acting = acting_time(problem, verdict.expiry - verdict.stamp)
    clear = verdict.time_to_violation

    figure = Figure((10, 4.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.set_title(f"1. The stop: proven, with {100 * verdict.margin:.0f} cm to spare")
    draw_scene(left, problem, stop)
    acts = f"while the command may act ({acting:.2f} s)"
    draw_tube(left, stop, acting, (TUBE, acts), (BRAKING, "while braking, and at rest"))
    right.set_title(f"2. The look-ahead: clear for {clear:.2f} s of {problem.horizon:g} s")
    draw_scene(right, problem, ahead)
    draw_tube(right, ahead, clear, (TUBE, "while the policy drives on"), (ALARM, "it may collide"))
    save(figure, picture)


if __name__ == "__main__":
    main()
