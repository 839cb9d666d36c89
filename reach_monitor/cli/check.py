"""reach-monitor check"""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from reach_monitor.cli.output import JsonFlag, explaining_a_wait, print_json
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.robot_definition import Robot


def check(
    problem: Annotated[Path, typer.Argument(help="The problem file.", show_default=False)],
    as_json: JsonFlag = False,
) -> None:
    """Validate a problem file, and report the monitor's cycle time and the stopping distance.

    Exit status: 0 usable, 3 the robot could not start or drive on a clear way, 2 bad input.
    """
    from reach_monitor.network.loading import load_network
    from reach_monitor.problem.analysis import configured
    from reach_monitor.problem.loader import load_problem

    loaded = configured(load_problem(problem))
    if loaded.robot is None:
        load_network(loaded)
        text = f"{problem}: valid. It has no 'robot' section, so it is for verify only."
        if as_json:
            print_json({"usable": True, "faults": [], "warnings": [text], "blame": []})
        else:
            print(text)
        return
    from reach_monitor.simulation.checkup import check_robot

    with explaining_a_wait():
        result = check_robot(loaded)
    if as_json:
        print_json({"usable": not result.faults, **dataclasses.asdict(result)})
        raise typer.Exit(3 if result.faults else 0)
    times = result.cycle_seconds
    period = robot_of(loaded).cycle
    speed = "the policy's speed" if loaded.policy.has_network else "top speed"
    print(f"{problem}: {'valid, but not usable' if result.faults else 'valid'}\n")
    print(
        f"  cycle time         median {1e3 * times['median']:.1f} ms, 99th percentile "
        f"{1e3 * times['p99']:.1f} ms, of a {1e3 * period:g} ms period"
    )
    if result.stopping_distance is not None:
        length, rate = _units(robot_of(loaded))
        print(
            f"  stopping distance  at most {result.stopping_distance:.2f} {length} at {speed}, "
            f"creep included\n  at rest            within {result.stopping_time:.2f} s, "
            f"then creeping at most {result.creep:.2g} {rate}"
        )
    for text in result.faults:
        print(f"\n{text}")
    for text in result.warnings:
        print(f"\nWarning: {text}")
    raise typer.Exit(3 if result.faults else 0)


def _units(robot: Robot) -> tuple[str, str]:
    """Those of the stopping distance and of the creep."""
    if not robot.pose:
        return f"(in the units of {', '.join(robot.rest.states)})", "of those units per second"
    return "m", "m/s or rad/s" if len(robot.pose) == 3 else "m/s"
