"""Each cycle, proves the next moments safe or says why it cannot. See docs/guarantee.md."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reach_monitor.network.loading import load_network
from reach_monitor.problem.analysis import configured
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import quote
from reach_monitor.problem.plant import Array
from reach_monitor.reach.sampling import Controller
from reach_monitor.safety import surroundings
from reach_monitor.safety.cycle import Course, Cycle
from reach_monitor.safety.explanation import blame_uncertainty, closest, explain
from reach_monitor.safety.fallback import FallbackLaw
from reach_monitor.safety.feedback import Sensing
from reach_monitor.safety.history import SIDES, RecentBoxes, SentCommands, holds, hull
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.messages import Grid, Scan
from reach_monitor.safety.model import Model
from reach_monitor.safety.model_check import WINDOW, ModelCheck
from reach_monitor.safety.policy import nominal_values
from reach_monitor.safety.proof import Prover, Situation
from reach_monitor.safety.refinement import Budget
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.uncertainty import error_generators
from reach_monitor.safety.verdict import Doubt, Reason, Verdict

_COMMAND_SLACK = 1e-4
"""Room for a policy that runs in float32, relative to 1 + |command|. The proof includes it."""
_REFINING_SHARE = 0.6


class Monitor(Listener):
    """With `checks_commands` off, a command that the network cannot have given is only reported."""

    def __init__(
        self, problem: Problem, settings: MonitorSettings, checks_commands: bool = True
    ) -> None:
        super().__init__(_guardable(problem, settings), settings, settings.inputs_timeout)
        self._settings, self._checks_commands = settings, checks_commands
        self._lifetime = settings.verdict_periods * self.period
        self._surroundings = surroundings.Surroundings(problem, settings)
        self.warnings = self._surroundings.warnings + [
            f"{quote(item.text)} is due only from {item.start:g} s, so the stop does not keep it."
            for item in problem.safe
            if item.start > 0
        ]
        network = load_network(problem)
        self._grid = self.period * problem.is_discrete
        """How far before now a carried set may lie."""
        self._model, self._law = Model(self.problem), FallbackLaw(problem)
        self._controller = Controller(problem, network)
        self._prover = Prover(self._model, network, self._lifetime)
        if self._model.poses:
            surroundings.warm_up()
        self.forget()

    def forget(self) -> None:
        super().forget()
        self._surroundings.forget()
        self._forget_commands()
        self._certified, self._predicted = RecentBoxes(), RecentBoxes()
        self._plausible = RecentBoxes()
        self._last_cycle, self._is_escaping = math.inf, False

    def _forget_commands(self) -> None:
        memory = self._settings.estimate_timeout + 2 * WINDOW
        self._sent = SentCommands(self._robot, self._settings.transport_delay, memory)
        self._model_check = ModelCheck(self.problem, self._prover.motion, self._sent)
        self._policy_command: tuple[float, Sequence[float]] = (-math.inf, ())

    def observe_command(self, command: Sequence[float], now: float, waited: float = 0.0) -> None:
        """A command that the base was sent. It may have `waited` for the monitor to be free."""
        self._notice(now)
        self._sent.add(command, now, waited)

    @property
    def has_heard_commands(self) -> bool:
        return self._sent.knows(math.inf)

    def observe_policy_command(self, command: Sequence[float], now: float) -> None:
        self._notice(now)
        self._policy_command = (now, command)

    def observe_scan(self, scan: Scan, now: float) -> None:
        self._notice(now)
        self._surroundings.observe_scan(scan, now)

    def observe_map(self, grid: Grid, now: float) -> None:
        self._notice(now)
        self._surroundings.observe_map(grid)

    def cycle(self, now: float, is_live: bool = False) -> Cycle:
        """Apart from `compute_time`, a function of what was observed and when; unless it is live,
        when refinement also ends at the wall clock's deadline."""
        started = time.perf_counter()
        seconds = self.period * min(self._settings.deadline_periods, 1) * _REFINING_SHARE
        budget = Budget(self._settings.refinement_tubes, started + seconds if is_live else math.inf)
        self._notice(now)
        gap, self._last_cycle = now - self._last_cycle, now
        try:
            cycle = self._decide(now, budget)
        except Doubt as doubt:
            cycle = Cycle(Verdict(now, doubt.reason, doubt.text))
        if gap > self._lifetime and self._sent.knows(now - self._lifetime):
            self._forget_commands()  # Those that queued up meanwhile were heard late.
            cycle = Cycle(_late(now, f"No cycle ran for {gap:.2f} s"))
        self._is_escaping = cycle.verdict.reason == Reason.ESCAPING
        return replace(
            cycle, verdict=replace(cycle.verdict, compute_time=time.perf_counter() - started)
        )

    def within_deadline(self, verdict: Verdict, finished: float) -> Verdict:
        """The verdict, unless its cycle finished too late."""
        taken = finished - verdict.stamp
        if taken <= self._settings.deadline_periods * self.period:
            return verdict
        late = _late(verdict.stamp, f"The cycle took {taken:.3f} s")
        return replace(late, compute_time=verdict.compute_time)

    def _decide(self, now: float, budget: Budget) -> Cycle:
        reading, inputs = self._localization.read(now), self._inputs.box(now)
        generators, others = (
            error_generators(self.problem, reading),
            nominal_values(self.problem, inputs),
        )
        view = self._surroundings.view(self._localization.track, reading.stamp, now)
        start = self._model.start(reading.state, generators, inputs)
        mismatch = self._model_check.mismatch(start, reading.stamp)
        asked, fallback = (
            self._controller(reading.state, others)[:, None],
            self._law.bounds(reading.state),
        )

        def acting(begin: float, end: float) -> Array:
            """Commands that may still be on their way to the monitor are certified or fallback."""
            heard = self._sent.acting(begin, end)
            parts = [] if heard is None else [heard]
            if not self._sent.knows(begin):
                parts += [asked, fallback, *self._plausible.at(now)]
            if end > now - self._settings.transport_delay:
                parts += [fallback, *self._certified.at(now - self._settings.transport_delay)]
            return hull(*parts)

        start, past = self._prover.motion.carry(start, reading.stamp, now, acting)
        age = max(now - reading.stamp, self._localization.usual_age)
        delay = age + self.period / 2 + self._robot.latency
        situation = Situation(
            start, view, Sensing(np.abs(generators).sum(axis=1), delay, past), budget
        )
        ahead = self._prover.look_ahead(situation)
        commands = self._commands_to_certify(ahead, asked, now)
        verdict, stop = self._judge(
            situation, ahead, commands, acting(now - self._grid, now + self._robot.latency), now
        )
        verdict = blame_uncertainty(verdict, self.problem, situation, reading.state, others)
        cycle = self._with_checks(
            Cycle(
                verdict,
                ahead,
                stop,
                mismatch,
                self._is_implausible(now),
                tuple(asked[:, 0].tolist()),
            )
        )
        if cycle.verdict.certifies:
            self._certified.add(commands, verdict.expiry)
        return cycle

    def _commands_to_certify(self, ahead: Course, asked: Array, now: float) -> Array:
        """What the policy may command until the expiry. The last cycle's prediction stays in,
        because the policy's newest command may stem from an older estimate than ours."""
        assert ahead.reach.controls is not None
        steps = ahead.reach.controls[ahead.reach.tube.times[:-1] <= self._lifetime]
        predicted = hull(asked, steps.reshape(-1, len(asked)).T)
        commands = hull(predicted, *self._predicted.at(now))
        commands += _COMMAND_SLACK * (1 + np.abs(commands)) * SIDES
        if np.isfinite(predicted).all():
            self._predicted.add(predicted, now + 1.5 * self.period)
            self._plausible.add(commands, now + self._settings.estimate_timeout)
        return commands

    def _is_implausible(self, now: float) -> bool:
        (heard, command), boxes = self._policy_command, self._plausible.at(now)
        return now - heard <= self._lifetime and bool(boxes) and not holds(hull(*boxes), command)

    def _judge(
        self, situation: Situation, ahead: Course, commands: Array, acting: Array, now: float
    ) -> tuple[Verdict, Course | None]:
        prover = self._prover
        if not (ahead.is_proven or prover.may_lead_out(ahead)):
            return explain(now, ahead, is_stop=False), None
        possible = hull(commands, acting)
        stop = prover.stop(situation, possible)
        lower, upper = map(tuple, commands.T.tolist())
        safe = Verdict(
            now,
            Reason.SAFE,
            "Safe.",
            math.nan,
            math.inf,
            self.problem.controls,
            lower,
            upper,
            now + self._lifetime,
        )
        safe = closest(safe, ahead, stop)
        if ahead.is_proven and stop.is_proven:
            return safe, stop
        if prover.leads_out(situation, ahead, possible, self._is_escaping):
            text = f"Within the margin of {quote(safe.obstacle, 120)}, and the policy leads out."
            return replace(safe, reason=Reason.ESCAPING, text=text, time_to_violation=0.0), stop
        return explain(now, stop if ahead.is_proven else ahead, is_stop=ahead.is_proven), stop

    def _with_checks(self, cycle: Cycle) -> Cycle:
        """A proof counts only while its assumptions are not refuted."""
        verdict = cycle.verdict
        if cycle.model_mismatch and self._robot.model_check == "stop":
            reason, text = Reason.MODEL_MISMATCH, cycle.model_mismatch
        elif cycle.command_mismatch and self._checks_commands:
            reason = Reason.COMMAND_MISMATCH
            text = "The network cannot have given the policy's command. Check the problem file."
        else:
            return cycle
        refuted = Verdict(verdict.stamp, reason, text, verdict.margin, obstacle=verdict.obstacle)
        return replace(cycle, verdict=refuted) if verdict.certifies else cycle


def _late(now: float, fact: str) -> Verdict:
    advice = "Give the monitor more CPU, or raise verdict_periods and deadline_periods."
    return Verdict(now, Reason.DEADLINE_MISSED, f"{fact}. {advice}")


def _guardable(problem: Problem, settings: MonitorSettings) -> Problem:
    robot, problem = problem.require_robot()[0], configured(problem, settings.method)
    if not (problem.safe or robot.obstacles or robot.map or robot.scan):
        raise problem.source.error(
            ("safe",),
            "the monitor has nothing to guard",
            "Add a condition under 'safe', or obstacles, a map or a scan under 'robot'.",
        )
    if problem.analysis.euler:
        raise problem.source.error(
            ("analysis", "euler"), "Euler steps prove nothing", "Remove this for the monitor."
        )
    return problem
