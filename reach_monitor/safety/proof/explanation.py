"""Says what a course shows, as a verdict."""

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


def closest(verdict: Verdict, *courses: CheckedTube) -> Verdict:
    """With the least margin, and what it is from."""
    margin, name = min(
        ((item.margin, item.condition) for course in courses for item in course.findings),
        default=(-math.inf, ""),
    )
    return replace(verdict, margin=margin, obstacle=name)


def certifying(
    now: float, controls: tuple[str, ...], box: Array, expiry: float, *courses: CheckedTube
) -> Verdict:
    """A safe verdict for the commands in the box, [control, lower or upper]."""
    lower, upper = map(tuple, box.T.tolist())
    verdict = Verdict(
        stamp=now,
        reason=Reason.SAFE,
        text="Safe.",
        time_to_violation=math.inf,
        controls=controls,
        command_lower=lower,
        command_upper=upper,
        expiry=expiry,
    )
    return closest(verdict, *courses)


def proven_for(ahead: CheckedTube | None) -> float:
    """Seconds for which the look-ahead proves the policy clear. NaN if there is none."""
    if ahead is None:
        return math.nan
    return math.inf if ahead.is_proven else explain(0.0, ahead, is_stop=False).time_to_violation


def explain(now: float, course: CheckedTube, is_stop: bool) -> Verdict:
    """For a course that is not proven."""
    reach, end = course.reach, float(course.reach.tube.times[-1])
    doubts = [
        (f.unproven_from, k) for k, f in enumerate(course.findings) if f.unproven_from is not None
    ]
    when, index = min(doubts, default=(end, 0))
    if reach.lost and when == end:
        text = f"The {'stop' if is_stop else 'look-ahead'} ends in {end:.2f} s: {reach.lost}."
        return Verdict(now, Reason.BOUNDS_LOST, text, -math.inf, end)
    if course.rests_at == math.inf and not reach.lost:
        text = (
            f"After {end:.1f} s of the fallback, the robot may move at {course.creep:.2g} per "
            "second. Use a fallback that brakes, or change robot.rest."
        )
        return closest(Verdict(now, Reason.NO_REST, text, time_to_violation=when), course)
    finding = course.findings[index]
    name = quote(finding.condition, 120)
    text = f"{name} may fail" if index < len(reach.findings) else f"the robot may touch {name}"
    text = f"{'While stopping' if is_stop else 'Under the policy'}, {text} in {when:.2f} s."
    reason = Reason.STOP_UNPROVEN if is_stop else Reason.LOOK_AHEAD
    return Verdict(now, reason, text, finding.margin, when, obstacle=finding.condition)


def blame_uncertainty(
    verdict: Verdict, problem: Problem, situation: Situation, state: Array, others: Values
) -> Verdict:
    """If the set fails at once where the estimate itself does not."""
    first = Reason.STOP_UNPROVEN if problem.judges_commands else Reason.LOOK_AHEAD
    if verdict.reason != first or verdict.time_to_violation > 0:
        return verdict
    failed = [item.margin for item in problem.safe if item.text == verdict.obstacle]
    margins = Evaluator(failed)({**others, **named(problem.states, state)})
    pose = state[robot_of(problem).pose].tolist()
    margins += [
        f.margin for f in situation.view.findings_at(pose) if f.condition == verdict.obstacle
    ]
    if not margins or not min(margins) >= 0:
        return verdict
    spreads = zip(problem.states, situation.quality.error, strict=True)
    text = f"The estimate is clear of {quote(verdict.obstacle, 120)}, but its uncertainty is not: "
    text += ", ".join(f"{name} +-{width:.2g}" for name, width in spreads)
    return replace(verdict, reason=Reason.TOO_UNCERTAIN, text=f"{text}.")


def blame_unseen_space(
    verdict: Verdict, situation: Situation, failed: CheckedTube | None
) -> Verdict:
    """Says so if the tube that `failed` is clear of all that a sensor sees, but not of the rest."""
    if verdict.certifies or failed is None:
        return verdict
    advice = situation.view.advice(verdict.obstacle, failed.reach.outlines)
    return replace(verdict, text=f"{verdict.text} {advice}") if advice else verdict
