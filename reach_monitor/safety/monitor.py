"""Each cycle, proves the next moments safe or says why it cannot. See docs/guarantee.md."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.network.loading import load_network_if_any
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import quote
from reach_monitor.reach.sampling import Controller
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.fallback import FallbackLaw
from reach_monitor.safety.guardable import guardable
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.obstacles import surroundings
from reach_monitor.safety.obstacles.measurements import Grid, Scan
from reach_monitor.safety.policy import nominal_values
from reach_monitor.safety.proof.correction import Corrector, Request
from reach_monitor.safety.proof.explanation import blame_uncertainty, proven_for
from reach_monitor.safety.proof.feedback import Sensing
from reach_monitor.safety.proof.look_ahead import NetworkJudge, network_commands
from reach_monitor.safety.proof.prover import Prover, Situation
from reach_monitor.safety.proof.refinement import Budget
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.commands import CommandBook
from reach_monitor.safety.state.model import Model
from reach_monitor.safety.state.model_check import WINDOW, ModelCheck
from reach_monitor.safety.state.propagation import Propagator
from reach_monitor.safety.state.uncertainty import error_generators
from reach_monitor.safety.verdict import CannotCertify, Reason, Verdict

_REFINING_SHARE = 0.6


class Monitor(Listener):
    """With `checks_commands` off, a command that the network cannot have given is only reported."""

    def __init__(
        self, problem: Problem, settings: MonitorSettings, checks_commands: bool = True
    ) -> None:
        super().__init__(guardable(problem, settings), settings, settings.inputs_timeout)
        self._settings = settings
        self._checks_commands = checks_commands and not problem.judges_commands
        self._lifetime = settings.verdict_periods * self.period
        self._surroundings = surroundings.Surroundings(problem, settings)
        self.warnings = self._surroundings.warnings + [
            f"{quote(item.text)} is due only from {item.start:g} s, so the stop does not keep it."
            for item in problem.safe
            if item.start > 0
        ]
        network = load_network_if_any(problem)
        self._model, self._law = Model(self.problem), FallbackLaw(problem)
        self._controller = None if network is None else Controller(problem, network)
        self._propagator = Propagator(self._model, network)
        self._prover = Prover(self._model, network, self._lifetime)
        self._corrector = Corrector(problem, self._prover) if problem.judges_commands else None
        if self._model.poses:
            surroundings.warm_up()
        self.forget()

    def forget(self) -> None:
        super().forget()
        self._surroundings.forget()
        memory = self._settings.estimate_timeout + 2 * WINDOW
        self._book = CommandBook(self.problem, self._settings, memory)
        self._forget_commands()
        if self._corrector:
            self._corrector.forget()
        self._last_cycle, self._is_escaping = math.inf, False
        self._latest: Cycle | None = None

    def _forget_commands(self) -> None:
        self._book.forget_heard()
        self._model_check = ModelCheck(self.problem, self._propagator, self._book.sent)

    def observe_command(self, command: Sequence[float], now: float, waited: float = 0.0) -> None:
        """A command that the base was sent. It may have `waited` for the monitor to be free."""
        self._notice(now)
        self._book.sent.add(command, now, waited)

    @property
    def has_heard_commands(self) -> bool:
        return self._book.sent.knows(math.inf)

    def observe_policy_command(self, command: Sequence[float], now: float) -> None:
        self._notice(now)
        self._book.observe_policy_command(command, now)

    def awaits_verdict(self, command: Sequence[float]) -> bool:
        """Whether this command is held up until the next cycle, which should then run at once."""
        if not (self._corrector and self._latest) or tuple(command) == self._latest.judged:
            return False
        verdict = self._latest.verdict
        return not (verdict.safe and verdict.covers(self.problem.controls, command))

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
        # The standoff leaves little for pieces to prove, and a slower command costs fewer tubes.
        tubes = 0 if self._corrector else self._settings.refinement_tubes
        budget = Budget(tubes, started + seconds if is_live else math.inf)
        self._notice(now)
        gap, self._last_cycle = now - self._last_cycle, now
        try:
            cycle = self._decide(now, budget)
        except CannotCertify as refusal:
            cycle = Cycle(Verdict(now, refusal.reason, refusal.text))
        if gap > self._lifetime and self._book.sent.knows(now - self._lifetime):
            self._forget_commands()  # Those that queued up meanwhile were heard late.
            cycle = Cycle(_late(now, f"No cycle ran for {gap:.2f} s"))
        verdict, self._latest = cycle.verdict, cycle
        self._is_escaping = verdict.reason == Reason.ESCAPING
        if verdict.certifies:
            self._book.add_certified(
                np.array([verdict.command_lower, verdict.command_upper]).T, now
            )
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
        generators = error_generators(self.problem, reading)
        others = nominal_values(self.problem, inputs)
        view = self._surroundings.view(self._localization.track, reading.stamp, now)
        start = self._model.start(reading.state, generators, inputs)
        mismatch = self._model_check.mismatch(start, reading.stamp)
        fallback = self._law.bounds(reading.state)
        given = self._controller(reading.state, others) if self._controller else None
        asked = self._asked(given, now)
        unheard = self._book.within_limits(asked) if self._corrector else asked[:, None]
        unheard = fallback if unheard is None else unheard

        acting = functools.partial(self._book.acting, now=now, asked=unheard, fallback=fallback)
        start, past = self._propagator.propagate(start, reading.stamp, now, acting)
        age = max(now - reading.stamp, self._localization.usual_age)
        delay = age + self.period / 2 + self._robot.latency
        sensing = Sensing(np.abs(generators).sum(axis=1), delay, past)
        situation = Situation(start, view, sensing, budget)

        ahead = predicted = None
        if given is not None:
            ahead = self._prover.look_ahead(situation)
            predicted = self._book.predict(network_commands(ahead, given, self._lifetime), now)
        if self._corrector:
            situation = replace(situation, lingering=self._book.lingering(now, unheard, fallback))
            request = Request(asked, fallback, now)
            verdict, stop = self._corrector.judge(situation, request, self._is_escaping)
        else:
            assert ahead is not None
            assert predicted is not None
            under_way = self._book.acting_now(now, unheard, fallback)
            judge = NetworkJudge(self.problem, self._prover, self._is_escaping)
            verdict, stop = judge.judge(situation, ahead, predicted, under_way, now)
        verdict = blame_uncertainty(verdict, self.problem, situation, reading.state, others)
        if self._corrector:
            verdict = replace(verdict, time_to_violation=proven_for(ahead))
        cycle = Cycle(
            verdict=verdict,
            ahead=ahead,
            stop=stop,
            model_mismatch=mismatch,
            command_mismatch=self._book.is_implausible(now),
            asked=() if given is None else tuple(given.tolist()),
            judged=tuple(asked.tolist()) if self._corrector else (),
            paths=self._corrector.paths(situation, asked, verdict) if self._corrector else None,
        )
        return self._with_checks(cycle)

    def _asked(self, given: Array | None, now: float) -> Array:
        """The command to judge: the one that was heard, or else the one that the network gives."""
        heard = self._book.policy_command(now) if self._corrector else None
        if heard is not None:
            return heard
        if given is None:
            raise CannotCertify(
                Reason.NO_COMMAND, "No command has arrived. Check the cmd_vel_policy topic."
            )
        return given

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
