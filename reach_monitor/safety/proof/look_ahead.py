"""The verdict of `intervention: stop` with a network: the look-ahead and the stop must both hold,
for every command that the network may give."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.explanation import certifying, explain
from reach_monitor.safety.proof.prover import Prover, Situation
from reach_monitor.safety.state.commands import with_slack
from reach_monitor.safety.state.history import hull
from reach_monitor.safety.verdict import Reason, Verdict


def network_commands(ahead: CheckedTube, given: Array, lifetime: float) -> Array:
    """A box around what the network gives now, and may give until a verdict's expiry."""
    assert ahead.reach.controls is not None
    steps = ahead.reach.controls[ahead.reach.tube.times[:-1] <= lifetime]
    return hull(given[:, None], steps.reshape(-1, len(given)).T)


@dataclass(frozen=True)
class NetworkJudge:
    problem: Problem
    prover: Prover
    is_escaping: bool
    """Whether the last verdict was ESCAPING."""

    def judge(
        self,
        situation: Situation,
        ahead: CheckedTube,
        commands: Array,
        under_way: Array,
        now: float,
    ) -> tuple[Verdict, CheckedTube | None]:
        """For the box `commands`. Returns the verdict, and the stop that it rests on."""
        prover, limits = self.prover, with_slack(np.array(robot_of(self.problem).limits))
        if not (ahead.is_proven or prover.may_lead_out(ahead)):
            return explain(now, ahead, is_stop=False), None
        commands = commands.clip(limits[:, :1], limits[:, 1:])
        possible = hull(commands, under_way)
        stop = prover.stop(situation, possible)
        safe = certifying(now, self.problem.controls, commands, now + prover.lifetime, ahead, stop)
        if ahead.is_proven and stop.is_proven:
            return safe, stop
        if prover.leads_out(situation, ahead, possible, self.is_escaping):
            text = f"Within the margin of {quote(safe.obstacle, 120)}, and the policy leads out."
            return replace(safe, reason=Reason.ESCAPING, text=text, time_to_violation=0.0), stop
        return explain(now, stop if ahead.is_proven else ahead, is_stop=ahead.is_proven), stop
