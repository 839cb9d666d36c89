"""Spreads a campaign over processes, and keeps runs as journals or as a bag."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

from reach_monitor.bags.writer import writing_bag
from reach_monitor.calibration.rewriting import write_changed
from reach_monitor.campaign.runs import Campaign, Plan, Result
from reach_monitor.jobs import run_jobs
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import ProblemError
from reach_monitor.problem.loader import load_problem
from reach_monitor.replay.journal import Journal
from reach_monitor.simulation.faulty_loop import Step

_kept = threading.local()
"""A worker's campaign, between its jobs. Dask's workers have threads, and outlive a campaign."""


def _run(job: tuple[Plan, uuid.UUID, int]) -> Result:
    plan, token, number = job
    if getattr(_kept, "token", None) != token:
        _kept.campaign = Campaign(plan)
        _kept.token = token
    return _kept.campaign.run(number)


def run_campaign(
    plan: Plan, runs: int, jobs: int = 1, scheduler: str | None = None
) -> Iterator[Result]:
    """Yields the result of each run, in order.

    The first run is made in this process, so that mistakes are found and kernels compiled once.
    """
    token = uuid.uuid4()
    yield _run((plan, token, 0))
    for result in run_jobs(_run, [(plan, token, k) for k in range(1, runs)], jobs, scheduler):
        if isinstance(result, BrokenExecutor):
            raise ProblemError("a run's process died twice. Check the memory, or lower --jobs.")
        if isinstance(result, Exception):
            raise result
        yield result


def journal_of(campaign: Campaign, number: int) -> Journal:
    """Plays a guarded run again, and returns its journal."""
    journal = Journal(f"run {number}", robot_of(campaign.scene(number).world))

    def watch(step: Step) -> None:
        if step.cycles:
            journal.add_cycle(step.cycles[0])
        if step.cycles and step.decision:
            journal.add_decision(step.decision)

    campaign.play(number, "guarded", watch)
    return journal


def save_bag(plan: Plan, number: int, arm: str, path: Path) -> None:
    """Plays a run again into a bag, and adds the problem file that its guard was given."""
    campaign = Campaign(plan)
    known = campaign.scene(number).known
    topics = {item.name: item.topic or "scan" for item in robot_of(known).sensors}
    with writing_bag(path, known) as bag:

        def watch(step: Step) -> None:
            if step.static_transforms:
                bag.transforms(step.static_transforms, step.now, is_static=True)
            for estimate in step.estimates:
                bag.estimate(estimate, step.now)
            for name, scan in step.scans:
                bag.scan(scan, step.now, "/" + topics[name].lstrip("/"))
            for command in step.policy_commands:
                bag.command(command, step.now, "/cmd_vel_policy")
                if step.decision is None:
                    bag.command(command, step.now)
            for cycle in step.cycles[:1]:
                bag.cycle(cycle)
            if step.decision:
                bag.decision(step.decision, step.now)
                bag.command(step.decision.command, step.now)

        campaign.play(number, arm, watch)
    note = f"The scene of run {number}, with seed {plan.seed}."
    changes = _changes(known, campaign.problem)
    for name in robot_of(load_problem(plan.problem)).sources.keys() - topics.keys():
        changes["robot", "sources", name] = None  # The bag does not have its topic.
    write_changed(plan.problem, path / "problem.yaml", changes, note)


def _changes(scene: Problem, original: Problem) -> dict[tuple[str, ...], Any]:
    """The edits that turn the original problem file into the scene's."""
    changes: dict[tuple[str, ...], Any] = {("horizon",): scene.horizon}
    changes |= {("inputs", name): value.middle for name, value in scene.inputs.items()}
    obstacles: dict[str, Any] = {}
    for item in robot_of(scene).obstacles:
        corners = [list(corner) for corner in item.shape.corners]
        circle = {"center": corners[0], "radius": item.shape.radius}
        shape: dict[str, Any] = {"polygon": corners} if len(corners) > 1 else circle
        obstacles[item.name] = shape | {"keep": "in" if item.keeps_in else "out"}
    if robot_of(original).obstacles:
        changes["robot", "obstacles"] = obstacles
    return changes
