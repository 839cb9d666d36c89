"""reach-monitor demo"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reach_monitor.cli.output import JsonFlag, explaining_a_wait, note, print_json

if TYPE_CHECKING:
    from reach_monitor.simulation.demo import Run

_OUTCOMES = {
    "collided": "hit an obstacle",
    "stopped": "stopped short",
    "reached": "reached the goal",
    "moving": "was still moving at the end",
    "never started": "never started",
}


def demo(
    plot: Annotated[Path, typer.Option(help="Where the picture goes.")] = Path("demo.png"),
    in_process: Annotated[bool, typer.Option("--in-process", help="Do not use ROS.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Watch a neural policy being steered round an obstacle that it would have hit.

    Exit status: 0 as expected, 1 a guarded run collided, 3 a run went otherwise or broke off.
    """
    from reach_monitor.problem.loader import load_problem
    from reach_monitor.reach.verification import verify
    from reach_monitor.report.demo_picture import draw_demo
    from reach_monitor.report.drawing import check_destination
    from reach_monitor.ros.processes import NodeFailure, why_no_ros
    from reach_monitor.simulation.demo import run_scenario
    from reach_monitor.simulation.in_process import run_in_process
    from reach_monitor.simulation.scenario import DEMO_PROBLEM, DEMO_SCENARIOS

    check_destination(plot)
    problem = load_problem(DEMO_PROBLEM)
    say = note if as_json else _say
    with explaining_a_wait():
        verify(problem, max_cells=1)
    why_in_process = "as asked" if in_process else why_no_ros()
    if why_in_process:
        say(f"Running the Monitor and the Arbiter in one process ({why_in_process}).\n")
        runner = run_in_process
    else:
        from reach_monitor.ros.live_run import run_live

        say("Running the ROS 2 nodes as separate processes on loopback, in real time.\n")
        runner = run_live
    runs = []
    for scenario in DEMO_SCENARIOS:
        try:
            runs.append(run_scenario(load_problem(scenario.problem), scenario, runner))
        except NodeFailure as failure:
            note(f"error: {failure}\nThe option --in-process runs the demo without ROS.")
            raise typer.Exit(3) from None
        say(_describe(runs[-1]))
    draw_demo(problem, runs, plot)
    say(f"\nPicture: {plot}")
    if as_json:
        mode = "in_process" if why_in_process else "ros"
        print_json({"mode": mode, "runs": [_fields(run) for run in runs], "picture": str(plot)})
    raise typer.Exit(exit_status(runs))


def exit_status(runs: list[Run]) -> int:
    if any(run.scenario.is_guarded and run.outcome == "collided" for run in runs):
        return 1
    return 0 if all(run.outcome == run.scenario.expected for run in runs) else 3


def _say(text: str) -> None:
    print(text, flush=True)


def _describe(run: Run) -> str:
    text = f"{run.scenario.name:10} {_OUTCOMES[run.outcome]}"
    if run.outcome == "stopped":
        text += f", {run.clearance:.2f} m clear of the pillar"
    if run.outcome == "reached" and run.corrected:
        text += f", after being steered round the pillar for {run.corrected:.1f} s"
    elif run.outcome == "reached" and run.paused:
        text += f", after pausing for {run.paused:.1f} s while localization was degraded"
    if times := run.cycle_times():
        text += f"\n{'':10} monitor cycle: median {1e3 * times['median']:.1f} ms, "
        text += f"99th percentile {1e3 * times['p99']:.1f} ms"
    return text


def _fields(run: Run) -> dict[str, object]:
    return {
        "name": run.scenario.name,
        "guarded": run.scenario.is_guarded,
        "outcome": run.outcome,
        "clearance": run.clearance,
        "paused_seconds": run.paused,
        "corrected_seconds": run.corrected,
        "cycle_seconds": run.cycle_times(),
    }
