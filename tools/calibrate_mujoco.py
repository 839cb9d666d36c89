"""Calibrates a template to a MuJoCo robot: records a drive as a bag, and runs `calibrate` on it.

    python tools/calibrate_mujoco.py mujoco robot.yaml

The drive is on an empty floor, with steps, ramps and stops across the policy's range of commands.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from reach_monitor import load_problem
from reach_monitor.bags.writer import writing_bag
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.templates import DATA
from reach_monitor.simulation.backends import make_robot
from reach_monitor.simulation.robot import SimulatorSettings

SECONDS = 60
TEMPLATES = {"mujoco": "diff_drive", "mujoco_car": "ackermann"}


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
                target = (
                    random.uniform((-0.5, -1.5), 1.5).clip(-1, 1) * np.array(wiring.limits)[:, 1]
                )
                target *= random.random() > 0.25
            if tick % 2 == 0:
                command = command + share * (target - command)
                robot.command(command.tolist(), now)
                bag.command(command.tolist(), now)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("backend", choices=TEMPLATES)
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    problem = DATA / f"{TEMPLATES[options.backend]}.yaml"
    with tempfile.TemporaryDirectory() as folder:
        fitted, other = Path(folder, "drive"), Path(folder, "other")
        record(options.backend, problem, fitted, 0)
        record(options.backend, problem, other, 1)
        flags = ["--validate", other, "--output", options.output]
        command = [sys.executable, "-m", "reach_monitor", "calibrate", problem, fitted, *flags]
        subprocess.run(command, check=True)


if __name__ == "__main__":
    main()
