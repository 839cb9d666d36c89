"""Tests each estimate against where the model and the commands sent can have taken the robot."""

from __future__ import annotations

import math

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import quote
from reach_monitor.safety.state.history import SentCommands
from reach_monitor.safety.state.perception import wrapped_states
from reach_monitor.safety.state.propagation import Propagator
from reach_monitor.safety.verdict import CannotCertify

WINDOW = 0.5
"""Seconds for which one prediction runs, and for which a mismatch stands."""


class ModelCheck:
    """Propagates one estimate's set for up to `WINDOW`. Each later estimate's set has to overlap
    that prediction, because both hold the true state if the model is right."""

    def __init__(self, problem: Problem, propagator: Propagator, sent: SentCommands) -> None:
        self._states = problem.states
        self._propagator = propagator
        self._sent = sent
        self._is_angle = [state in wrapped_states(problem) for state in problem.states]
        self._discrete_period = problem.policy.period if problem.is_discrete else None
        self._predicted: Zonotope | None = None
        self._stamp = -math.inf
        """The time that the prediction has reached."""
        self._began_at = -math.inf
        self._failed_at = -math.inf
        self._text = ""

    def mismatch(self, estimate: Zonotope, stamp: float) -> str | None:
        """Takes the set of a cycle's estimate, and describes the mismatch if one stands."""
        if stamp != self._stamp:
            predicted = self._advanced(stamp)
            if predicted and (text := self._compare(predicted, estimate)):
                predicted = None
                self._failed_at = stamp
                self._text = text
            if predicted is None or stamp - self._began_at >= WINDOW:
                predicted = self._propagator.with_controls(estimate)
                self._began_at = stamp
            self._predicted = predicted
            self._stamp = stamp
        return self._text if 0 <= stamp - self._failed_at < WINDOW else None

    def _advanced(self, stamp: float) -> Zonotope | None:
        """The prediction for this stamp, or None if there is nothing to predict from."""
        elapsed = stamp - self._stamp
        is_recent = 0 < elapsed <= 2 * WINDOW
        if self._predicted is None or not is_recent or not self._sent.knows(self._stamp):
            return None
        if self._discrete_period:
            elapsed = round(elapsed / self._discrete_period) * self._discrete_period
        try:
            return self._propagator.carry_on(
                self._predicted, self._stamp, self._stamp + elapsed, self._sent.box
            )
        except CannotCertify:
            return None

    def _compare(self, predicted: Zonotope, estimate: Zonotope) -> str | None:
        """Describes the widest gap between the two sets' boxes, if there is one. Angles are
        compared up to whole turns."""
        lower, upper = estimate.lower.tolist(), estimate.upper.tolist()
        least, most = predicted.lower.tolist(), predicted.upper.tolist()
        gaps = []
        for k, is_angle in enumerate(self._is_angle):
            shift = 0.0
            if is_angle:
                apart = predicted.center.item(k) - estimate.center.item(k)
                shift = apart - math.remainder(apart, math.tau)
            below, above = least[k] - upper[k] - shift, lower[k] + shift - most[k]
            if not (below <= 0 and above <= 0):  # A NaN is a gap too.
                gaps.append((max(below, above), self._states[k]))
        if not gaps:
            return None
        gap, state = max(gaps, key=lambda item: item[0])
        return (
            f"The estimate of {quote(state)} is {gap:.2g} outside what "
            "the model allows. If nothing bumped the robot, calibrate on a bag of this drive."
        )
