"""reach-monitor simulate"""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from reach_monitor.cli import output as out
from reach_monitor.problem.errors import ProblemError, quote, suggest

if TYPE_CHECKING:
    from reach_monitor.campaign.runs import Plan, Result
    from reach_monitor.campaign.trial import Outcome

_MOST_RUNS = 1_000_000
_MOST_WALKERS = 100
_LONGEST_SECONDS = 3600.0
_REPORTED_RUNS = 12


def simulate(
    problem: Annotated[Path, typer.Argument(help="The problem file.", show_default=False)],
    runs: Annotated[int, Option(min=1, max=_MOST_RUNS, help="Runs under each guard.")] = 20,
    duration: Annotated[float, Option(help="Seconds that a run may last.")] = 10.0,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same runs.")] = 0,
    backend: Annotated[str, Option(help="model, mujoco or mujoco_car.")] = "model",
    worst_case: Annotated[
        bool, Option("--worst-case", help="Errors at their bounds, bad links, quirky lidars.")
    ] = False,
    hostile: Annotated[float, Option(help="The share of runs with a hijacked policy.")] = 0.0,
    walkers: Annotated[
        int, Option(min=0, max=_MOST_WALKERS, help="People who walk at up to obstacle_speed.")
    ] = 0,
    fixed: Annotated[bool, Option("--fixed", help="Keep the file's goal and obstacles.")] = False,
    gap: Annotated[
        float | None, Option(help="Put an obstacle within so many metres of the start.")
    ] = None,
    patience: Annotated[float, Option(help="Seconds of fallback that end a run.")] = 2.0,
    horizon: Annotated[float | None, Option(help="Overrides the file's horizon.")] = None,
    ttc: Annotated[
        tuple[float, float] | None,
        Option(metavar="SECONDS MARGIN", help="Also run a time-to-collision guard."),
    ] = None,
    alarms: Annotated[bool, Option("--alarms", help="Count needless alarms.")] = False,
    report: Annotated[Path | None, Option(help="An HTML page of the closest runs.")] = None,
    bag: Annotated[Path | None, Option(help="A new folder, to save one run in.")] = None,
    bag_run: Annotated[int, Option(min=0, help="That run's number.")] = 0,
    bag_arm: Annotated[str, Option(help="guarded, unguarded or baseline.")] = "guarded",
    jobs: out.JobsOption = 1,
    scheduler: out.SchedulerOption = None,
    as_json: out.JsonFlag = False,
) -> None:
    """Run seeded closed-loop campaigns, with and without the guard.

    Exit status: 0 no guarded run broke the specification, 1 one did, 2 bad input.
    """
    from reach_monitor.campaign import batches
    from reach_monitor.campaign.runs import Plan
    from reach_monitor.campaign.statistics import campaign_statistics, summary_lines
    from reach_monitor.files import check_writable
    from reach_monitor.simulation.guards import TimeToCollisionSettings
    from reach_monitor.simulation.robot import BACKENDS

    seconds, margin = ttc or (None, None)
    for name, value in {"duration": duration, "patience": patience, "ttc": seconds}.items():
        _check_range(name, value, 0.001, _LONGEST_SECONDS)
    _check_range("horizon", horizon, 0.001, 60)
    _check_range("hostile", hostile, 0, 1)
    _check_range("gap", gap, 0.2, 100)
    _check_range("ttc", margin, 0, 100)
    if walkers and alarms:
        raise ProblemError("--alarms samples a world without --walkers. Keep one.")
    if fixed and gap:
        raise ProblemError("--gap moves an obstacle, which --fixed forbids. Keep one.")
    plan = Plan(
        problem=problem.absolute(),
        duration=duration,
        seed=seed,
        backend=_choice("backend", backend, BACKENDS),
        is_worst_case=worst_case,
        hostile=hostile,
        gap=None if fixed else gap or math.inf,
        patience=patience,
        horizon=horizon,
        baseline=TimeToCollisionSettings(*ttc) if ttc else None,
        counts_alarms=alarms,
        walkers=walkers,
    )
    _choice("bag-arm", bag_arm, plan.arms)
    for path in filter(None, (report, bag)):
        check_writable(path, [problem])
    if bag and bag.exists():
        raise ProblemError(f"{bag}: the name is taken. Name a new folder for the bag.")

    _note_left_out(problem, has_walkers=walkers > 0)
    work = batches.run_campaign(plan, runs, jobs, scheduler)
    with out.explaining_a_wait():
        results = [next(work)]
    results += out.counted(work, runs - 1, "runs")
    fields = campaign_statistics(results)
    if as_json:
        out.print_json(fields)
    else:
        print("\n".join(summary_lines(fields)))
    if bag:
        batches.save_bag(plan, bag_run, bag_arm, bag)
    if report:
        _report_closest_runs(report, plan, results, fields)
    raise typer.Exit(int(fields["violations"] > 0))


def _note_left_out(path: Path, has_walkers: bool) -> None:
    """Says what the runs will do without: sources, a goal or obstacles. Refuses a file that guards
    nothing but sources which are not played."""
    from reach_monitor.problem.definition import robot_of
    from reach_monitor.problem.loader import load_problem
    from reach_monitor.problem.oversights import empty_world_warnings, goal_warnings
    from reach_monitor.simulation.left_out import left_out_warnings, without_sources

    problem = load_problem(path)
    for warning in left_out_warnings(problem):
        if not (problem.safe or robot_of(without_sources(problem)).has_obstacles):
            raise problem.source.error(
                ("robot", "sources"),
                "the simulator does not play these, and there is nothing else to guard",
                "Add shapes under robot.obstacles, or replay a recording.",
            )
        out.note(f"Warning: {warning}")
    for warning in goal_warnings(problem) + ([] if has_walkers else empty_world_warnings(problem)):
        out.note(f"Warning: {warning}")


def _check_range(option: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise ProblemError(f"--{option} is {value:g}. Use a number from {low:g} to {high:g}.")


def _choice(option: str, value: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise ProblemError(f"--{option} is {quote(value)}. {suggest(value, choices)}")
    return value


def _failures(outcome: Outcome) -> list[str]:
    if outcome.ending != "violation":
        return []
    if outcome.contact_speed is not None and not outcome.contacts_at_rest:
        return [f"The robot touched a walker while it moved, at {outcome.contact_speed:.3g} m/s."]
    return [f"The true clearance fell to {outcome.clearance:.3g}."]


def _report_closest_runs(
    path: Path, plan: Plan, results: list[Result], fields: dict[str, Any]
) -> None:
    from reach_monitor.campaign.batches import journal_of
    from reach_monitor.campaign.runs import Campaign
    from reach_monitor.campaign.statistics import summary_lines
    from reach_monitor.report.page import write_report

    guarded = {result.number: result.outcomes["guarded"] for result in results}
    order = sorted(guarded, key=lambda k: (guarded[k].ending != "violation", guarded[k].clearance))
    shown = order[:_REPORTED_RUNS]
    failures = [_failures(guarded[number]) for number in shown]
    campaign = Campaign(plan)
    journals = [journal_of(campaign, k) for k in shown]
    title = f"Simulation of {plan.problem.name}"
    write_report(path, title, journals, failures, summary_lines(fields))
