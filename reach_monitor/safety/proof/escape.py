"""Lets a robot that stands too close to an obstacle drive away from it.

Such a robot is within the obstacle's margin: its set of states overlaps the obstacle, so not even
standing still is proven safe, and the monitor would hold it there for ever. An escape is certified
without being safe. With the default `robot.escape` of 10 cm, these are the rules:

- It begins at rest. A moving robot could otherwise get a little deeper with each cycle.
- It may enter only the margins that the robot would be in under the fallback alone.
- It may go at most 1 cm deeper into them than under the fallback (a tenth of `escape`), and never
  10 cm deep.
- It ends at least 10 cm clear of them.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.explanation import certifying
from reach_monitor.safety.proof.prover import Prover
from reach_monitor.safety.proof.situation import Situation
from reach_monitor.safety.state.model import Model
from reach_monitor.safety.verdict import Reason, Verdict

_HOLD_SECONDS = (1.0, 3.0)
"""A command of an unknown policy is taken to be held for one of these times."""


class Escape:
    """Gives the verdict ESCAPING to motion that keeps the rules above."""

    def __init__(self, model: Model, prover: Prover) -> None:
        robot = robot_of(model.problem)
        self._prover = prover
        self._controls = model.problem.controls
        self._rest = robot.rest
        self._depth = robot.escape
        if model.poses and robot.footprint and len(robot.footprint.corners) > 1:
            # A polygon can clear a short edge by moving sideways. So how deep it is in an obstacle
            # is only known up to half its width.
            self._depth = min(self._depth, robot.footprint.least_width / 2)
        self._trapped_below = self._depth / 20 if model.problem.judges_commands else 0.0
        """The margin below which a resting robot may escape. Setting off costs a little margin,
        so a robot just outside an obstacle's margin can be trapped too."""
        self._last_staying: tuple[Situation, CheckedTube] | None = None

    def is_possible(self, ahead: CheckedTube) -> bool:
        """A quick first test: whether the tube stays shallow in every margin, and ends outside."""
        is_shallow = all(
            item.margin > -self._depth and item.last_margin >= 0 for item in ahead.findings
        )
        return ahead.is_complete and self._depth > 0 and is_shallow

    def may_begin(self, situation: Situation) -> bool:
        """Whether the robot is trapped, and either at rest or already escaping."""
        staying = self._staying(situation)
        return self._depth > 0 and self._may_begin(situation, staying)

    def under_network(
        self, situation: Situation, ahead: CheckedTube, commands: Array, certificate: Verdict
    ) -> Verdict | None:
        """Turns `certificate` into ESCAPING if the network's look-ahead leads out. `commands` is a
        box around all that may act before the fallback does."""
        if not self._leads_out(situation, ahead, commands):
            return None
        return replace(_escaping(certificate, "policy"), time_to_violation=0.0)

    def under_command(self, situation: Situation, command: Array, box: Array) -> Verdict | None:
        """ESCAPING for the commands in `box`, if holding `command` leads out."""
        expiry = situation.now + self._prover.lifetime
        for seconds in _HOLD_SECONDS:
            held = self._prover.hold(situation, command, seconds)
            if self._leads_out(situation, held, box):
                certificate = certifying(situation.now, self._controls, box, expiry, held)
                return _escaping(certificate, "command")
        return None

    def _leads_out(self, situation: Situation, ahead: CheckedTube, commands: Array) -> bool:
        """Whether the tube `ahead`, and a stop after any of the `commands`, keep the rules."""
        if not self.is_possible(ahead):
            return False
        staying = self._staying(situation)
        if not self._may_begin(situation, staying):
            return False
        stop = self._prover.unrefined_stop(situation, commands)
        enters_a_margin = False
        for source, finding in zip(ahead.sources, ahead.findings, strict=True):
            least = min(finding.margin, stop.margins.get(source, math.inf))
            if least >= 0:
                continue
            if_staying = staying.margins.get(source, math.inf)
            if not self._is_excused(least, if_staying, at_end=finding.last_margin):
                return False
            enters_a_margin = True
        return enters_a_margin and stop.is_complete

    def _staying(self, situation: Situation) -> CheckedTube:
        """The stop under the fallback alone. Every escape that a cycle tries needs the same one."""
        if self._last_staying is None or self._last_staying[0] is not situation:
            self._last_staying = situation, self._prover.unrefined_stop(situation, None)
        return self._last_staying[1]

    def _may_begin(self, situation: Situation, staying: CheckedTube) -> bool:
        if not self._is_trapped(staying):
            return False
        return situation.was_escaping or self._starts_at_rest(staying)

    def _is_trapped(self, staying: CheckedTube) -> bool:
        margins = staying.margins.values()
        return staying.is_complete and any(margin < self._trapped_below for margin in margins)

    def _starts_at_rest(self, stop: CheckedTube) -> bool:
        first_rates = stop.reach.ranges[0, : len(self._rest.states)]
        return bool((np.abs(first_rates) <= self._rest.speed).all())

    def _is_excused(self, least: float, if_staying: float, at_end: float) -> bool:
        """Whether one margin may fall to `least`, which is below 0, on the way out."""
        deepest = max(if_staying - self._depth / 10, -self._depth)
        return if_staying < self._trapped_below and least > deepest and at_end >= self._depth


def _escaping(certificate: Verdict, driver: str) -> Verdict:
    text = f"Within the margin of {quote(certificate.obstacle, 120)}, and the {driver} leads out."
    return replace(certificate, reason=Reason.ESCAPING, text=text)
