"""One seeded run under one guard, judged from the true states."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import robot_of
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.simulation.faulty_loop import FaultyLoop, Step
from reach_monitor.simulation.ground_truth import GroundTruth
from reach_monitor.simulation.scene import Scene

GOAL_RADIUS = 0.2
_STEPS_PER_CHECK = 10
_STRETCH = 0.5
_UNPROVEN_BRAKING = 1.0
"""Seconds that a guard without a proof of the stop is given to come to rest."""


@dataclass
class Outcome:
    ending: str = "timeout"
    """Or "violation", "goal" or "stopped"."""
    clearance: float = math.inf
    distance: float = 0.0
    """Covered by the position, or without one by the state, before the guard fell silent."""
    has_driven: bool = False
    interventions: int = 0
    contacts_at_rest: int = 0
    """The walkers who touched the robot, in a run in which it was at rest for every touch."""
    contact_speed: float | None = None
    """The robot's fastest at any contact with a walker, in m/s."""
    reasons: Counter[str] = field(default_factory=Counter)


class Trial:
    """Plays one loop to its end, and keeps its `Outcome`."""

    def __init__(
        self, loop: FaultyLoop, scene: Scene, truth: GroundTruth, has_contacts: bool
    ) -> None:
        """With `has_contacts`, the physics engine says what a collision is."""
        self._loop = loop
        self._scene = scene
        self._truth = truth
        self._robot = robot_of(scene.world)
        self._axes = self._robot.pose[:2] or list(range(len(scene.start)))
        shapeless = replace(scene.world, robot=replace(self._robot, obstacles=()))
        self._conditions = GroundTruth(shapeless) if has_contacts else None
        self._hold = 0.0 if has_contacts else self._robot.rest.hold
        self._outcome = Outcome()
        self._unjudged = [scene.start]
        self._now = self._last_driven = 0.0
        self._covered_until = math.inf
        self._is_driving = False

    def run(self, duration: float, patience: float, watch: Callable[[Step], None]) -> Outcome:
        """Plays until the goal, a violation or `duration` seconds, then lets the guard fall silent.

        It also ends once the fallback has driven for `patience` seconds, or for as long as was
        proven.
        """
        outcome = self._outcome
        goal = self._scene.goal
        path = [self._scene.start]
        while outcome.ending == "timeout" and self._now < duration:
            watch(self._step())
            path.append(self._loop.robot.state)
            if goal is not None and abs(complex(*path[-1][self._axes]) - goal) < GOAL_RADIUS:
                outcome.ending = "goal"
            elif self._now > min(self._last_driven + patience, self._covered_until):
                outcome.ending = "stopped"
            if len(path) % _STEPS_PER_CHECK == 0:
                self._judge()
        moves = np.diff(np.array(path)[:, self._axes], axis=0)
        outcome.distance = float(
            np.linalg.norm(np.nan_to_num(moves, copy=False, posinf=0, neginf=0), axis=1).sum()
        )
        self._judge()
        if outcome.ending != "violation" and self._covered_until < math.inf:
            self._fall_silent(watch)
        return outcome

    def _step(self) -> Step:
        step = self._loop.step()
        outcome = self._outcome
        self._now = step.now
        self._unjudged += step.states
        for cycle in step.cycles[:1]:
            outcome.reasons[cycle.verdict.reason.name] += 1
            if cycle.verdict.certifies:
                rests_at = cycle.stop.rests_at if cycle.stop else _UNPROVEN_BRAKING
                self._covered_until = step.now + rests_at + self._hold
        drives = step.decision is None or step.decision.is_certified
        if drives:
            self._last_driven = step.now
            outcome.has_driven = True
        outcome.interventions += self._is_driving and not drives and bool(self._loop.guards)
        self._is_driving = drives
        return step

    def _fall_silent(self, watch: Callable[[Step], None]) -> None:
        """Removes the guards, and plays on for as long as their last verdict has to hold.

        That is to its expiry, through the stop, and while a disturbance may push the resting robot.
        """
        loop = self._loop
        assert loop.arbiter
        loop.guards = ()
        expired = self._now + (MonitorSettings().verdict_periods + 1) * loop.arbiter.period
        while self._now < (self._covered_until if loop.arbiter.needs_estimates else expired):
            watch(self._step())
        while self._now < self._covered_until:  # The command is constant from here on.
            last = loop.robot.state
            self._now = min(self._now + _STRETCH, self._covered_until)
            self._unjudged += loop.robot.advance(self._now)
            if self._cannot_creep_into_anything(last, loop.robot.state):
                break
        self._judge()

    def _cannot_creep_into_anything(self, last: Array, state: Array) -> bool:
        """Whether the robot rests, too far from everything to reach it at `rest.speed`."""
        speed = self._robot.rest.speed
        world = self._scene.world
        if world.safe or not (np.abs(state - last)[self._robot.pose] < speed * _STRETCH).all():
            return False  # A condition's margin need not be a distance.
        return self._truth.clearances(state[None])[0] > speed * (self._covered_until - self._now)

    def _judge(self) -> None:
        """Checks the states since the last call for a violation."""
        if not self._unjudged:
            return
        states: Array = np.array(self._unjudged)
        self._unjudged = []
        outcome = self._outcome
        least = float(self._truth.clearances(states).min())
        outcome.clearance = min(outcome.clearance, least)
        if self._conditions:
            least = float(self._conditions.clearances(states).min())
        if least < 0 or self._loop.robot.has_collided:
            outcome.ending = "violation"
        if (crowd := self._loop.robot.crowd) and crowd.contacts:
            was_moving = any(contact.is_moving for contact in crowd.contacts)
            outcome.contacts_at_rest = 0 if was_moving else crowd.touchers
            outcome.contact_speed = max(contact.speed for contact in crowd.contacts)
            if was_moving:
                outcome.ending = "violation"
