"""The two halves of a safe verdict, from a set of current states: look-ahead and stop."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.reach.methods import make_engine
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.schedule import make_schedule
from reach_monitor.reach.tube import Reach
from reach_monitor.safety.obstacles.surroundings import View
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.feedback import Sensing
from reach_monitor.safety.proof.refinement import Budget, refined
from reach_monitor.safety.proof.stop import StopTubes
from reach_monitor.safety.state.commands import Lingering, acting_time
from reach_monitor.safety.state.model import Model, resized
from reach_monitor.safety.state.propagation import MAX_STEPS


@dataclass(frozen=True)
class Situation:
    """All that one cycle knows."""

    start: Zonotope
    view: View
    sensing: Sensing
    budget: Budget
    lingering: Sequence[Lingering] = ()
    """Commands that may act for part of the stop, beside those that it is asked to prove."""


def _with_refinement(situation: Situation, prove: Callable[[Zonotope], CheckedTube]) -> CheckedTube:
    return refined(prove(situation.start), situation.start, prove, situation.budget)


def _checked(reach: Reach, view: View) -> CheckedTube:
    return CheckedTube(reach, (*reach.findings, *view.findings(reach.tube.times, reach.outlines)))


def _one_period_longer(problem: Problem) -> Problem:
    """The goal stays due when it was."""
    period = robot_of(problem).cycle
    due = make_schedule(period, problem.horizon).spans * period
    goal = (replace(item, start=due, end=due) for item in problem.goal)
    return replace(problem, horizon=due + period, safe=(*problem.safe, *goal), goal=())


class Prover:
    def __init__(self, model: Model, network: Evaluable | None, lifetime: float) -> None:
        self._problem = problem = model.problem
        self._robot = robot_of(problem)
        self.lifetime, self.acting_time = lifetime, acting_time(problem, lifetime)
        # Short edges can be cleared sideways, so a depth is only known up to half the footprint.
        self._escape, footprint = self._robot.escape, self._robot.footprint
        if model.poses and footprint and len(footprint.corners) > 1:
            self._escape = min(self._escape, footprint.least_width / 2)
        # Setting off costs a little margin. So a robot at the very edge of one has to escape too.
        self._edge = self._escape / 20 if problem.judges_commands else 0.0
        self.stop_tubes = StopTubes(model, network)
        if network is None:
            return
        # A discrete tube has no outline of its last state, so it gets one more.
        looking = _one_period_longer(problem) if problem.is_discrete and model.poses else problem
        self._engine = make_engine(looking, network, MAX_STEPS, Probes(model.poses))
        self._engine.warm_up()

    def look_ahead(self, situation: Situation) -> CheckedTube:
        return _with_refinement(situation, functools.partial(self._look_ahead, situation))

    def stop(self, situation: Situation, commands: Array, is_fine: bool = False) -> CheckedTube:
        prove = functools.partial(self._stop, situation, commands, is_fine=is_fine)
        return _with_refinement(situation, prove)

    def _look_ahead(self, situation: Situation, start: Zonotope) -> CheckedTube:
        start = resized(start, len(start.center), len(self._problem.controls))
        widths = situation.sensing.widths
        error = np.zeros_like(widths) if self._robot.error_is_bias else widths
        return _checked(self._engine.reach(start, error), situation.view)

    def hold(self, situation: Situation, command: Array, seconds: float) -> CheckedTube:
        """What one command does if it is kept up: the look-ahead of a policy that is unknown."""
        return _checked(self.stop_tubes.hold(situation.start, command, seconds), situation.view)

    def _stop(
        self, situation: Situation, commands: Array | None, start: Zonotope, is_fine: bool = False
    ) -> CheckedTube:
        acting = [] if commands is None else [Lingering(self.acting_time, commands)]
        acting += situation.lingering if acting else []
        stop = self.stop_tubes.stop(start, acting, self.acting_time, situation.sensing, is_fine)
        reach = stop.reach
        obstacles = situation.view.findings(reach.tube.times, reach.outlines, stop.rests_at)
        return CheckedTube(reach, (*reach.findings, *obstacles), stop.rests_at, stop.creep)

    def may_lead_out(self, ahead: CheckedTube) -> bool:
        """Whether the look-ahead stays less than `escape` inside any margin, and ends outside."""
        depth = self._escape
        is_shallow = all(item.margin > -depth and item.last_margin >= 0 for item in ahead.findings)
        return ahead.is_whole and depth > 0 and is_shallow

    def leads_out(
        self, situation: Situation, ahead: CheckedTube, commands: Array, goes_on: bool
    ) -> bool:
        """Whatever is unproven must be so under the fallback alone too, get no deeper than there,
        and be left `escape` behind. A way out begins at rest: a moving robot could otherwise get a
        little deeper with each cycle."""
        depth, rest = self._escape, self._robot.rest
        if not self.may_lead_out(ahead):
            return False
        staying = self._stop(situation, None, situation.start, is_fine=True)
        if not (
            staying.is_whole and any(margin < self._edge for margin in staying.margins.values())
        ):
            return False
        first_rates = staying.reach.ranges[0, : len(rest.states)]
        if not (goes_on or (np.abs(first_rates) <= rest.speed).all()):
            return False
        stop = self._stop(situation, commands, situation.start, is_fine=True)
        is_inside = False
        for source, item in zip(ahead.sources, ahead.findings, strict=True):
            least = min(item.margin, stop.margins.get(source, math.inf))
            anyway = staying.margins.get(source, math.inf)
            is_excused = anyway < self._edge and least > max(anyway - depth / 10, -depth)
            if not (least >= 0 or (is_excused and item.last_margin >= depth)):
                return False
            is_inside |= least < 0
        return is_inside and stop.is_whole
