"""The reachable set of a stop: from now, through the fallback's takeover, until the robot rests.

    acting          braking            holding
    any command     the fallback       the fallback, at rest for `rest.hold`

The commands are only known to lie in boxes. Two methods compute the tube: `phases` takes any model,
and `planar` is ten times faster for the usual mobile base. Times are seconds from now.
docs/guarantee.md has the argument.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.reach.engine import box_zonotope
from reach_monitor.reach.open_loop import without_policy
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.tube import Reach
from reach_monitor.safety.fallback import FallbackLaw
from reach_monitor.safety.proof.braking import stopping_loop
from reach_monitor.safety.proof.phases import StopInPhases
from reach_monitor.safety.proof.planar.engine import PlanarEngine
from reach_monitor.safety.proof.planar.structure import velocity_components
from reach_monitor.safety.proof.rest import RestCheck, Stop
from reach_monitor.safety.proof.situation import EstimateQuality
from reach_monitor.safety.state.boxes import point_box
from reach_monitor.safety.state.commands import PendingCommands, as_float32
from reach_monitor.safety.state.model import Model, resized

_TRIAL_ERROR = 0.02
_TRIAL_SECONDS = 0.5
_TRIAL_SLACK = 0.005
"""A trial stop starts within so much of zero in each state, and drives for so long. In it, the
planar method may end so many metres or radians wider than the general one, and still be chosen."""


class StopTubes:
    """Computes stops. A start set has the rows of `Model.start`."""

    def __init__(self, model: Model) -> None:
        problem = without_policy(model.problem)
        robot = robot_of(problem)
        loop = stopping_loop(problem)
        probes = Probes(model.poses, loop.watched)
        self._model_rows = len(problem.states) + len(problem.inputs)
        self._signals = len(loop.problem.controls)
        self._rest = RestCheck(problem)
        self._fallback = as_float32(FallbackLaw(problem).bounds(None))
        self._phases = StopInPhases(problem, loop.problem, probes, self._fallback)
        self._planar: PlanarEngine | None = None
        if not robot.fallback.states and (components := velocity_components(problem)):
            self._planar = PlanarEngine(loop.problem, components, probes)
            if not self._planar_is_as_tight(problem):
                self._planar = None

    @property
    def may_creep(self) -> bool:
        """Whether a stop has to allow for motion after the robot has come to rest."""
        return self._phases.may_creep

    def hold(self, start: Zonotope, command: Array, seconds: float) -> Reach:
        """The tube under one command, [control], with no fallback."""
        planar = self.planar_hold(start, point_box(command), seconds)
        return planar or self._phases.hold(self._with_signals(start), command, seconds)

    def planar_hold(self, start: Zonotope, commands: Array, seconds: float) -> Reach | None:
        """The tube under any commands in a box, if the planar method is in use and gives one."""
        if self._planar is None:
            return None
        reach = self._planar.hold(self._with_signals(start), commands, seconds)
        return None if reach.lost else reach

    def stop(
        self,
        start: Zonotope,
        commands: Sequence[PendingCommands],
        acting_time: float,
        quality: EstimateQuality,
        is_fine: bool = False,
    ) -> Stop:
        """The tube until the robot has been at rest for `rest.hold`.

        For `acting_time`, the base may follow the fallback or any of the commands that still last.
        From then on it follows the fallback. A fine stop takes shorter steps, which saves up to a
        centimetre.
        """
        start = self._with_signals(start)
        planar = self._planar_stop(start, commands, acting_time, is_fine)
        return planar or self._phases.stop(start, commands, acting_time, quality, is_fine)

    def _with_signals(self, start: Zonotope) -> Zonotope:
        return resized(start, kept=self._model_rows, zeros=self._signals)

    def _planar_stop(
        self,
        start: Zonotope,
        commands: Sequence[PendingCommands],
        acting_time: float,
        is_fine: bool,
    ) -> Stop | None:
        """The stop by the planar method, if that is in use and shows rest."""
        if self._planar is None:
            return None
        reach = self._planar.stop(start, commands, self._fallback, acting_time, is_fine)
        stop = self._rest.outcome(reach, acting_time)
        return stop if isinstance(stop, Stop) and stop.rests_at < math.inf else None

    def _planar_is_as_tight(self, problem: Problem) -> bool:
        """Compares the two methods on a few stops. Either is sound.

        The planar one keeps the velocities in a box. That loses much where each one's rate depends
        strongly on the other.
        """
        robot = robot_of(problem)
        states = len(problem.states)
        box = [(-_TRIAL_ERROR, _TRIAL_ERROR)] * states + list(problem.inputs.values())
        start = self._with_signals(box_zonotope(np.array(box)))
        quality = EstimateQuality(error=np.zeros(states), delay=0.0, recent=np.zeros((0, 2)))
        half_speed = np.array(robot.limits)[:, 1].clip(-1, 1) / 2
        for command in (half_speed, *np.diag(half_speed)):
            commands = [PendingCommands(_TRIAL_SECONDS, point_box(command))]
            planar = self._planar_stop(start, commands, _TRIAL_SECONDS, is_fine=False)
            if planar is None:
                return False
            general = self._phases.stop(start, commands, _TRIAL_SECONDS, quality, is_fine=False)
            widths = [
                np.ptp(item.reach.final_box[robot.pose], axis=1) for item in (planar, general)
            ]
            if general.rests_at < math.inf and (widths[0] > widths[1] + _TRIAL_SLACK).any():
                return False
        return True
