"""Computes the tubes that a verdict rests on, and checks them against conditions and obstacles."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.reach.methods import make_engine
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.schedule import make_schedule
from reach_monitor.reach.tube import Reach
from reach_monitor.safety.obstacles.view import View
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.refinement import prove_with_refinement
from reach_monitor.safety.proof.seeing_ahead import Outlook, SeeingAhead
from reach_monitor.safety.proof.situation import Situation
from reach_monitor.safety.proof.stop import StopTubes
from reach_monitor.safety.state.commands import PendingCommands, acting_time
from reach_monitor.safety.state.model import Model, resized
from reach_monitor.safety.state.propagation import MAX_TUBE_STEPS


class Prover:
    """Every tube starts now, from `Situation.start`. A verdict lasts for `lifetime` seconds."""

    def __init__(self, model: Model, network: Evaluable | None, lifetime: float) -> None:
        self._problem = problem = model.problem
        self._robot = robot_of(problem)
        self.lifetime = lifetime
        self.acting_time = acting_time(problem, lifetime)
        self._stop_tubes = StopTubes(model)
        self.seeing: SeeingAhead | None = None
        """What looks ahead for a policy that sees or remembers."""
        if network is None:
            return
        if problem.is_discrete and model.poses:
            # A discrete tube has no outline of its last state, so it gets one more step.
            problem = _one_period_longer(problem)
        if problem.policy.sees_or_remembers:
            self.seeing = SeeingAhead(problem, network, model.poses, self._stop_tubes)
            return
        self._engine = make_engine(problem, network, MAX_TUBE_STEPS, Probes(model.poses))
        # A set that spans a limit on acceleration would ask for 64 steps in each period, and be
        # only a few percent tighter for them.
        self._engine.short_step = self._robot.cycle / 4
        self._engine.warm_up()

    @property
    def may_creep(self) -> bool:
        """Whether a stop has to allow for motion after the robot has come to rest."""
        return self._stop_tubes.may_creep

    def look_ahead(self, situation: Situation) -> CheckedTube:
        """The tube until the horizon, with the network driving. It needs a network."""
        prove = functools.partial(self._look_ahead_from, situation)
        return prove_with_refinement(prove, situation.start, situation.budget)

    def see_ahead(
        self, situation: Situation, outlook: Outlook, earlier: Array
    ) -> tuple[CheckedTube, Array | None]:
        """The look-ahead of a policy that sees or remembers, and a box around its next command.
        `earlier` is a box around the commands that may act before its newest one does."""
        assert self.seeing
        error = self._policy_error(situation)
        found = self.seeing.reach(situation.start, error, outlook, earlier)
        return _checked(found.reach, situation.view), found.next_command

    def stop(self, situation: Situation, commands: Array, is_fine: bool = False) -> CheckedTube:
        """The tube in which any command of the box acts for `acting_time`, and the fallback then
        brings the robot to rest. A fine stop takes shorter steps, and is a little tighter."""
        prove = functools.partial(self._stop_from, situation, commands, is_fine=is_fine)
        return prove_with_refinement(prove, situation.start, situation.budget)

    def unrefined_stop(self, situation: Situation, commands: Array | None) -> CheckedTube:
        """A fine stop from the whole set at once, whose margins can be compared with another's.
        Without `commands`, only the fallback acts."""
        return self._stop_from(situation, commands, situation.start, is_fine=True)

    def hold(self, situation: Situation, command: Array, seconds: float) -> CheckedTube:
        """The tube under one command that is kept up: the look-ahead of an unknown policy."""
        return _checked(self._stop_tubes.hold(situation.start, command, seconds), situation.view)

    def _look_ahead_from(self, situation: Situation, start: Zonotope) -> CheckedTube:
        start = resized(start, kept=len(start.center), zeros=len(self._problem.controls))
        return _checked(self._engine.reach(start, self._policy_error(situation)), situation.view)

    def _policy_error(self, situation: Situation) -> Array:
        """By how much the policy may misread each state. A bias is among the set's rows already."""
        error = situation.quality.error
        return np.zeros_like(error) if self._robot.error_is_bias else error

    def _stop_from(
        self, situation: Situation, commands: Array | None, start: Zonotope, is_fine: bool
    ) -> CheckedTube:
        pending = []
        if commands is not None:
            pending = [PendingCommands(self.acting_time, commands), *situation.pending]
        stop = self._stop_tubes.stop(start, pending, self.acting_time, situation.quality, is_fine)
        reach = stop.reach
        obstacles = situation.view.findings(reach.tube.times, reach.outlines, stop.rests_at)
        findings = (*reach.findings, *obstacles)
        return CheckedTube(reach, findings, rests_at=stop.rests_at, creep=stop.creep)


def _checked(reach: Reach, view: View) -> CheckedTube:
    obstacles = view.findings(reach.tube.times, reach.outlines)
    return CheckedTube(reach, (*reach.findings, *obstacles))


def _one_period_longer(problem: Problem) -> Problem:
    """The problem with one more period before its horizon. The goal stays due when it was."""
    period = robot_of(problem).cycle
    due = make_schedule(period, problem.horizon).spans * period
    goal = (replace(item, start=due, end=due) for item in problem.goal)
    return replace(problem, horizon=due + period, safe=(*problem.safe, *goal), goal=())
