"""The verdict of `intervention: stop` with a network: the look-ahead and the stop must both hold,
for every command that the network may give."""

from __future__ import annotations

import bisect

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.escape import Escape
from reach_monitor.safety.proof.explanation import Judgement, certifying, explain
from reach_monitor.safety.proof.prover import Prover
from reach_monitor.safety.proof.situation import Situation
from reach_monitor.safety.state.boxes import clipped_to, hull, hull_of_points
from reach_monitor.safety.state.commands import with_slack


def network_commands(ahead: CheckedTube, present: Array, lifetime: float) -> Array:
    """A box around the network's `present` command, and all that it may command within
    `lifetime` seconds."""
    assert ahead.reach.controls is not None
    starts = ahead.reach.tube.times.tolist()[:-1]
    points = [present.tolist()]
    for box in ahead.reach.controls[: bisect.bisect_right(starts, lifetime)].tolist():
        points += zip(*box, strict=True)
    return hull_of_points(points)


class NetworkJudge:
    """Certifies all that the network may command, or nothing."""

    def __init__(self, problem: Problem, prover: Prover, escape: Escape) -> None:
        self._controls = problem.controls
        self._limits = with_slack(np.array(robot_of(problem).limits))
        self._prover = prover
        self._escape = escape

    def judge(
        self, situation: Situation, ahead: CheckedTube, predicted: Array, under_way: Array
    ) -> Judgement:
        """Judges the box `predicted`. The stop also covers the box of commands `under_way`."""
        now = situation.now
        if not (ahead.is_proven or self._escape.is_possible(ahead)):
            return Judgement(explain(now, ahead, is_stop=False), stop=None)
        certified = clipped_to(predicted, self._limits)
        possible = hull(certified, under_way)
        stop = self._prover.stop(situation, possible)
        expiry = now + self._prover.lifetime
        safe = certifying(now, self._controls, certified, expiry, ahead, stop)
        if ahead.is_proven and stop.is_proven:
            return Judgement(safe, stop)
        if escaping := self._escape.under_network(situation, ahead, possible, safe):
            return Judgement(escaping, stop)
        if ahead.is_proven:
            return Judgement(explain(now, stop, is_stop=True), stop)
        return Judgement(explain(now, ahead, is_stop=False), stop)
