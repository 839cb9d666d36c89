"""Each cycle, proves the next moments safe or says why it cannot. See docs/guarantee.md."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.network.loading import load_network
from reach_monitor.problem.analysis import configured
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import quote
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.plant import named
from reach_monitor.reach.affine.engine import AffineEngine
from reach_monitor.reach.engine import box_zonotope
from reach_monitor.reach.methods import make_engine, with_default_analysis
from reach_monitor.reach.tube import Array, Reach, Tube
from reach_monitor.safety.estimate import Estimate, EstimateReader
from reach_monitor.safety.perception import as_perceived
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.verdict import Doubt, Reason, Verdict

_MAX_STEPS = 20_000
_COMMAND_SLACK = 1e-4
"""Room for a policy that runs in float32, relative to 1 + |command|. The proof includes it."""


@dataclass(frozen=True)
class Cycle:
    verdict: Verdict
    tube: Tube | None = None
    tube_start: float = 0.0


class Monitor:
    def __init__(
        self, problem: Problem, settings: MonitorSettings, method: str | None = None
    ) -> None:
        self._robot, self.period = problem.require_robot()
        if not problem.safe:
            raise problem.source.error(
                ("safe",), "the monitor has nothing to guard", "Add a condition under 'safe'."
            )
        problem = configured(problem, method)
        if problem.analysis.euler:
            raise problem.source.error(
                ("analysis", "euler"), "Euler steps prove nothing", "Remove this for the monitor."
            )
        network = load_network(problem)
        self._problem = problem
        self._lifetime = settings.verdict_periods * self.period
        self._memory = settings.estimate_timeout + self._robot.latency
        self._estimates = EstimateReader(problem, settings.estimate_timeout)
        self._closed_loop = make_engine(as_perceived(problem), network, _MAX_STEPS)
        without_goal = replace(with_default_analysis(problem, network), goal=())
        self._open_loop = AffineEngine(without_goal, network, _MAX_STEPS, is_open=True)
        self._inputs = np.reshape(list(problem.inputs.values()), (-1, 2))
        self._margins = Evaluator([condition.margin for condition in problem.safe])
        self._sent: deque[tuple[float, Sequence[float]]] = deque()
        self._previous: tuple[float, Array] | None = None
        self._closed_loop.warm_up()
        self._open_loop.warm_up()

    def observe(self, estimate: Estimate, now: float) -> None:
        self._estimates.observe(estimate, now)

    def observe_command(self, command: Sequence[float], now: float) -> None:
        """A command that the base was sent."""
        if self._sent and self._sent[-1][0] > now:
            self._sent.clear()
        self._sent.append((now, command))
        while len(self._sent) > 1 and self._sent[1][0] < now - self._memory:
            self._sent.popleft()

    def cycle(self, now: float) -> Cycle:
        started = time.perf_counter()
        try:
            cycle = self._decide(now)
        except Doubt as doubt:
            cycle = Cycle(Verdict(now, doubt.reason, doubt.text))
        seconds = time.perf_counter() - started
        return replace(cycle, verdict=replace(cycle.verdict, compute_time=seconds))

    def _decide(self, now: float) -> Cycle:
        estimate = self._estimates.current(now)
        state, widths = self._estimates.state(estimate), self._estimates.half_widths(estimate)
        box = np.nextafter(np.column_stack([state - widths, state + widths]), (-np.inf, np.inf))
        age = max(now - estimate.stamp, 0.0)
        ahead = self._look_ahead(box, self._problem.horizon + self._whole_periods(age))
        verdict = Verdict(now, Reason.SAFE, "Safe.", min(item.margin for item in ahead.findings))
        if not ahead.is_proven:
            verdict = self._explain(verdict, ahead, state, widths, age)
            return Cycle(verdict, ahead.tube, estimate.stamp)
        commands = self._commands_to_certify(ahead, age, now)
        # The arbiter notices the expiry within a period, and the base follows after the latency.
        duration = self._whole_periods(age + self._lifetime + self.period + self._robot.latency)
        acting = self._with_sent(commands, since=estimate.stamp - self._robot.latency)
        spans = round(duration / self.period)
        held = self._open_loop.follow(
            box_zonotope([*box, *self._inputs, *acting]),
            np.full(spans, self.period),
            np.tile(acting, (spans, 1, 1)),
        )
        if held.is_proven:
            verdict = replace(
                verdict,
                time_to_violation=math.inf,
                controls=self._problem.controls,
                command_lower=tuple(commands[:, 0].tolist()),
                command_upper=tuple(commands[:, 1].tolist()),
                expiry=now + self._lifetime,
            )
        else:
            verdict = self._explain(verdict, held, state, widths, age)
            text = f"With the commands that may act before the verdict expires: {verdict.text}"
            verdict = replace(verdict, reason=Reason.COMMANDS_UNPROVEN, text=text)
        return Cycle(verdict, ahead.tube, estimate.stamp)

    def _whole_periods(self, seconds: float) -> float:
        return math.ceil(seconds / self.period) * self.period

    def _look_ahead(self, box: Array, horizon: float) -> Reach:
        states, no_control = box_zonotope(box), np.zeros((len(self._problem.controls), 2))
        widths = np.abs(states.generators).sum(axis=1)
        if not self._robot.error_is_bias:
            initial = box_zonotope([*box, *self._inputs, *no_control])
            return self._closed_loop.reach(initial, widths, horizon)
        return self._closed_loop.reach(self._biased(box, widths, no_control), None, horizon)

    def _biased(self, box: Array, widths: Array, no_control: Array) -> Zonotope:
        """state = estimate - bias, so each bias shares its state's symbol, with the other sign."""
        states, first_bias = len(box), len(box) + len(self._inputs)
        initial = box_zonotope([*box, *self._inputs, *np.zeros_like(box), *no_control])
        # Twice the rounding of the box's centre, which may differ from the estimate.
        slack = 4 * np.spacing(np.abs(box).max(axis=1))
        biases = slice(first_bias, first_bias + states)
        extra = np.zeros((len(initial.center), states))
        extra[biases] = np.diag(slack)
        initial.generators[biases] = -initial.generators[:states]
        initial.lower[biases], initial.upper[biases] = -widths - slack, widths + slack
        generators = np.hstack([initial.generators, extra])
        return initial._replace(generators=generators, symbols=initial.symbols + states)

    def _commands_to_certify(self, ahead: Reach, age: float, now: float) -> Array:
        """What the policy may command until the expiry. The last cycle's prediction stays in,
        because the policy's newest command may stem from an older estimate than ours."""
        assert ahead.controls is not None
        steps = ahead.controls[ahead.tube.times[:-1] <= age + self._lifetime]
        predicted = np.column_stack([steps[:, 0].min(axis=0), steps[:, 1].max(axis=0)])
        previous, self._previous = self._previous, (now, predicted)
        if previous and 0 <= now - previous[0] <= self._lifetime:
            predicted = _hull(predicted, previous[1])
        return predicted + _COMMAND_SLACK * (1 + np.abs(predicted)) * (-1, 1)

    def _with_sent(self, commands: Array, since: float) -> Array:
        acting = []
        for sent_at, command in reversed(self._sent):
            acting.append(command)
            if sent_at <= since:
                break
        return _hull(commands, np.reshape(acting, (-1, len(commands))).T)

    def _explain(
        self, verdict: Verdict, reach: Reach, state: Array, widths: Array, age: float
    ) -> Verdict:
        doubts = [
            (f.unproven_from, k)
            for k, f in enumerate(reach.findings)
            if f.unproven_from is not None
        ]
        when, index = min(doubts, default=(float(reach.tube.times[-1]), 0))
        finding, ahead = reach.findings[index], max(when - age, 0.0)
        condition = quote(finding.condition, 120)
        reason, text = Reason.LOOK_AHEAD, f"{condition} may fail in {ahead:.2f} s."
        if reach.lost and when == reach.tube.times[-1]:
            reason, text = Reason.BOUNDS_LOST, f"The bounds end in {ahead:.2f} s: {reach.lost}."
        elif when == 0 and not finding.is_goal and self._holds_at(state, index):
            spreads = zip(self._problem.states, widths, strict=True)
            reason = Reason.TOO_UNCERTAIN
            text = f"The estimate meets {condition}, but its uncertainty does not: "
            text += ", ".join(f"{name} +-{width:.2g}" for name, width in spreads) + "."
        margin = min(item.margin for item in reach.findings)
        return replace(verdict, reason=reason, text=text, margin=margin, time_to_violation=ahead)

    def _holds_at(self, state: Array, condition: int) -> bool:
        inputs = {name: value.middle for name, value in self._problem.inputs.items()}
        return bool(self._margins(inputs | named(self._problem.states, state))[condition] >= 0)


def _hull(box: Array, points: Array) -> Array:
    """Both have one row per control. A NaN spreads, and no tube starts from one."""
    together = np.hstack([box, points])
    return np.column_stack([together.min(axis=1), together.max(axis=1)])
