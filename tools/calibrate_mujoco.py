"""Makes a MuJoCo robot's problem file: records a drive as a bag, and runs `calibrate` on it.

    python tools/calibrate_mujoco.py mujoco reach_monitor/data/mujoco.yaml

The drive is on an empty floor, with steps, ramps and stops across the policy's range of commands.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from reach_monitor import load_problem
from reach_monitor.bags.writer import writing_bag
from reach_monitor.calibration.rewriting import write_changed
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.templates import DATA
from reach_monitor.simulation.backends import make_robot
from reach_monitor.simulation.robot import SimulatorSettings

SECONDS = 60


class Start(NamedTuple):
    template: str
    limits: tuple[float, float]
    fitted: str
    changes: dict[tuple[str, ...], Any]


# The motors saturate, which the templates lack. `strain` and `pull` cover that, and vanish once
# the speed is reached.
_COMMON = {
    ("robot", "scan"): {"mount": [0.1, 0, 0], "range_error": 0.015, "sweep": 0},
    ("constants", "speed_gain"): 1.0,
    ("disturbances", "strain"): [-0.1, 0.1],
}
_CAR = {
    ("disturbances", "spin"): [-0.02, 0.02],
    ("definitions", "shortfall"): "(speed_gain + spin) * speed - v",
    ("dynamics", "v"): "(1 + strain) * shortfall / speed_lag + push * pace",
}
_TURNING = {
    ("dynamics", "v"): "(1 + strain) * shortfall / speed_lag + push * pace",
    ("definitions", "shortfall"): "(speed_gain + slip) * scale * speed - v",
    ("disturbances", "pull"): [-0.1, 0.1],
    ("dynamics", "omega"): (
        "((turn_gain + skid) * scale * turn - omega + pull * shortfall) / turn_lag + twist * pace"
    ),
}
STARTS = {
    "mujoco": Start(
        "diff_drive", (0.6, 1.2), "speed_lag,turn_lag,speed_gain,turn_gain", _COMMON | _TURNING
    ),
    "mujoco_car": Start("ackermann", (1.0, 0.4), "speed_lag,speed_gain,front,rear", _COMMON | _CAR),
}


def record(backend: str, path: Path, bag_path: Path, seed: int) -> None:
    problem = load_problem(path)
    random = np.random.default_rng(seed)
    wiring = robot_of(problem)
    period = wiring.cycle
    empty = replace(problem, robot=replace(wiring, obstacles=()))
    robot = make_robot(empty, SimulatorSettings(backend=backend, seed=seed), (), 0.0)
    command = np.zeros(2)
    target = np.zeros(2)
    share = 1.0
    change_at = 0.5
    with writing_bag(bag_path, problem) as bag:
        for tick in range(round(2 * SECONDS / period)):
            now = tick * period / 2
            robot.advance(now)
            bag.estimate(robot.estimate(), now)
            if now >= change_at:
                change_at = now + random.uniform(0.5, 1.5)
                share = random.choice([0.2, 1.0])
                target = random.uniform((-0.5, -1.5), 1.5).clip(-1, 1) * STARTS[backend].limits
                target *= random.random() > 0.25
            if tick % 2 == 0:
                command = command + share * (target - command)
                robot.command(command.tolist(), now)
                bag.command(command.tolist(), now)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("backend", choices=STARTS)
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    start = STARTS[options.backend]
    with tempfile.TemporaryDirectory() as folder:
        problem, fitted, other = (Path(folder, name) for name in ("start.yaml", "drive", "other"))
        heading = (
            f"For the back end {options.backend}, by tools/calibrate_mujoco.py. It started as:"
        )
        write_changed(DATA / f"{start.template}.yaml", problem, start.changes, heading)
        record(options.backend, problem, fitted, 0)
        record(options.backend, problem, other, 1)
        flags = ["--fit", start.fitted, "--validate", other, "--output", options.output]
        command = [sys.executable, "-m", "reach_monitor", "calibrate", problem, fitted, *flags]
        subprocess.run(command, check=True)


if __name__ == "__main__":
    main()
