"""Turns checked tubes into verdicts, with a text that says what to do."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.plant import Values, named
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.situation import Situation
from reach_monitor.safety.verdict import Reason, Verdict


class Judgement(NamedTuple):
    """A verdict, and the stop that it rests on, if one was computed."""

    verdict: Verdict
    stop: CheckedTube | None


def _least_margin(*tubes: CheckedTube) -> tuple[float, str]:
    """The least margin in the tubes, and the name of what that is from."""
    margins = [(item.margin, item.condition) for tube in tubes for item in tube.findings]
    return min(margins, default=(-math.inf, ""))


def certifying(
    now: float, controls: tuple[str, ...], box: Array, expiry: float, *tubes: CheckedTube
) -> Verdict:
    """A safe verdict for the commands in the box. The caller has checked the tubes."""
    lower, upper = map(tuple, box.T.tolist())
    margin, obstacle = _least_margin(*tubes)
    return Verdict(
        stamp=now,
        reason=Reason.SAFE,
        text="Safe.",
        margin=margin,
        time_to_violation=math.inf,
        controls=controls,
        command_lower=lower,
        command_upper=upper,
        expiry=expiry,
        obstacle=obstacle,
    )


def proven_for(ahead: CheckedTube | None) -> float:
    """Seconds for which the look-ahead proves the policy clear. NaN if there is none."""
    if ahead is None:
        return math.nan
    return math.inf if ahead.is_proven else explain(0.0, ahead, is_stop=False).time_to_violation


def explain(now: float, tube: CheckedTube, is_stop: bool) -> Verdict:
    """The verdict for a stop or a look-ahead that is not proven. It names what fails first."""
    reach = tube.reach
    end = float(reach.tube.times[-1])
    failures = [
        (item.unproven_from, k)
        for k, item in enumerate(tube.findings)
        if item.unproven_from is not None
    ]
    when, index = min(failures, default=(end, 0))
    if reach.lost and when == end:
        text = f"The {'stop' if is_stop else 'look-ahead'} ends in {end:.2f} s: {reach.lost}."
        return Verdict(now, Reason.BOUNDS_LOST, text, margin=-math.inf, time_to_violation=end)
    if tube.rests_at == math.inf and not reach.lost:
        text = (
            f"After {end:.1f} s of the fallback, the robot may move at {tube.creep:.2g} per "
            "second. Use a fallback that brakes, or change robot.rest."
        )
        margin, obstacle = _least_margin(tube)
        return Verdict(
            now, Reason.NO_REST, text, margin=margin, time_to_violation=when, obstacle=obstacle
        )
    finding = tube.findings[index]
    name = quote(finding.condition, 120)
    is_condition = index < len(reach.findings)
    danger = f"{name} may fail" if is_condition else f"the robot may touch {name}"
    text = f"{'While stopping' if is_stop else 'Under the policy'}, {danger} in {when:.2f} s."
    reason = Reason.STOP_UNPROVEN if is_stop else Reason.LOOK_AHEAD
    return Verdict(
        now, reason, text, margin=finding.margin, time_to_violation=when, obstacle=finding.condition
    )


def blame_uncertainty(
    verdict: Verdict, problem: Problem, situation: Situation, state: Array, others: Values
) -> Verdict:
    """Changes the reason to TOO_UNCERTAIN if the set fails at once, though the estimate itself is
    clear. `state` is that estimate, and `others` has the nominal inputs and disturbances."""
    first_proof = Reason.STOP_UNPROVEN if problem.judges_commands else Reason.LOOK_AHEAD
    if verdict.reason != first_proof or verdict.time_to_violation > 0:
        return verdict
    failed = [item.margin for item in problem.safe if item.text == verdict.obstacle]
    margins = Evaluator(failed)({**others, **named(problem.states, state)})
    pose = state[robot_of(problem).pose].tolist()
    findings = situation.view.findings_at(pose)
    margins += [item.margin for item in findings if item.condition == verdict.obstacle]
    if not margins or not min(margins) >= 0:
        return verdict
    errors = zip(problem.states, situation.quality.error, strict=True)
    text = f"The estimate is clear of {quote(verdict.obstacle, 120)}, but its uncertainty is not: "
    text += ", ".join(f"{name} +-{width:.2g}" for name, width in errors)
    return replace(verdict, reason=Reason.TOO_UNCERTAIN, text=f"{text}.")


def blame_unseen_space(
    verdict: Verdict, situation: Situation, failed: CheckedTube | None
) -> Verdict:
    """Says so if the tube that `failed` is clear of all that a sensor sees, but not of the rest."""
    if verdict.certifies or failed is None:
        return verdict
    if verdict.reason == Reason.TOO_CLOSE:  # No tube has failed, so this only lists suspects.
        advice = situation.view.failed_beams(verdict.obstacle)
    else:
        advice = situation.view.advice(verdict.obstacle, failed.reach.outlines)
    return replace(verdict, text=f"{verdict.text} {advice}") if advice else verdict
