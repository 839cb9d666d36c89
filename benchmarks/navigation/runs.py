"""One run, judged from the true states."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field

import numpy as np

from navigation.filters import NoFilter
from navigation.policies import Controller, Senses
from navigation.robots import STEP, Base, Body
from navigation.worlds import World

CYCLE = 0.05
_CYCLES_PER_SCAN = 2
_STUCK_SECONDS, _STUCK_DISTANCE, _STUCK_ANGLE = 10.0, 0.05, 0.2
"""A robot that has neither moved nor turned by so much for so long is given up."""
_HARD_BRAKE = 0.1
"""m/s that the guard takes off within one cycle. That is twice what the small robots can follow."""


@dataclass
class Run:
    ending: str = "timeout"
    """Or "goal", "collision" or "stuck"."""
    seconds: float = 0.0
    started: float = math.nan
    """When the robot had moved by 0.1 m."""
    clearance: float = math.inf
    changed: int = 0
    """Cycles in which another command was sent than the one asked for."""
    hard_brakes: int = 0
    warning: float = math.nan
    foresight: float = math.nan
    """With `warning`, the two times of an `Onlooker`, if the unguarded robot collides."""
    cycle_seconds: list[float] = field(default_factory=list)
    """Of CPU time, so that a busy machine counts for less."""


def drive(body: Body, world: World, controller: Controller, guard: NoFilter, seed: int) -> Run:
    """Drives one run until it ends.

    Odometry comes at 20 Hz, and a scan at 10 Hz, one cycle after it was taken.
    """
    base = Base(body, world, np.random.default_rng([2, seed]))
    run = Run()
    angles = body.angles
    guard.reset()
    guard.observe_goal(world.goal)
    scanned_at = 0.0
    scanned = angles
    ranges = None
    asked = sent = (0.0, 0.0)
    moved_at = 0.0
    last_position = base.position
    last_yaw = base.yaw
    for cycle in range(round(world.timeout / CYCLE)):
        now = cycle * CYCLE
        state = base.estimate()
        if cycle % _CYCLES_PER_SCAN == 0:
            scanned_at = now
            scanned = base.scan()
        started = time.process_time()
        if cycle % _CYCLES_PER_SCAN == 1:
            guard.observe_scan(scanned_at, scanned)
            ranges = scanned
        spent = time.process_time() - started
        if ranges is not None and (cycle - 1) % round(controller.period / CYCLE) == 0:
            asked = controller(Senses(state=state, goal=world.goal, ranges=ranges, angles=angles))
        speed_before = sent[0]
        started = time.process_time()
        sent = guard.step(now, state, asked)
        run.cycle_seconds.append(spent + time.process_time() - started)
        run.changed += sent != asked
        run.hard_brakes += min(speed_before, asked[0]) - sent[0] > _HARD_BRAKE
        base.command(*sent)
        run.seconds = now + CYCLE
        _advance(base, run)
        if math.isnan(run.started) and abs(base.position - world.start) > 0.1:
            run.started = run.seconds
        if (
            abs(base.position - last_position) > _STUCK_DISTANCE
            or abs(base.yaw - last_yaw) > _STUCK_ANGLE
        ):
            moved_at = now
            last_position = base.position
            last_yaw = base.yaw
        endings = {
            "collision": run.clearance < 0,
            "goal": abs(base.position - world.goal) < world.arrival,
            "stuck": now - moved_at > _STUCK_SECONDS,
        }
        if ending := next((name for name, holds in endings.items() if holds), None):
            run.ending = ending
            break
    return run


def _advance(base: Base, run: Run) -> None:
    """Advances the base by one cycle. Near an obstacle, every step of the physics is checked."""
    clearance = 0.0
    for _ in range(round(CYCLE / STEP)):
        base.step()
        if clearance < 0.15:
            clearance = base.clearance()
            run.clearance = min(run.clearance, clearance)


def barn_score(run: Run, world: World) -> float:
    """The BARN challenge's score: 0.5 at best, for an average of 1 m/s or more."""
    optimal = world.path_length / 2
    taken = min(max(run.seconds - run.started, 2 * optimal), 8 * optimal)
    return optimal / taken if run.ending == "goal" else 0.0
