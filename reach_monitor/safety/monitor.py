"""Each cycle, proves the next moments safe or says why it cannot. See docs/guarantee.md."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.network.loading import load_network_if_any
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.errors import quote
from reach_monitor.problem.oversights import limit_warnings
from reach_monitor.reach.sampling import Controller
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.fallback import FallbackLaw
from reach_monitor.safety.guardable import guardable
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.network_command import NetworkCommand
from reach_monitor.safety.obstacles import surroundings
from reach_monitor.safety.obstacles.measurements import Grid, GridUpdate, Measurement, Polygon, Scan
from reach_monitor.safety.obstacles.sensor import Whereabouts
from reach_monitor.safety.obstacles.sightings import Sightings
from reach_monitor.safety.obstacles.view import View
from reach_monitor.safety.obstacles.warm_up import warm_up_obstacles
from reach_monitor.safety.policy import nominal_values
from reach_monitor.safety.policy_watch import Perceived, PolicyWatch
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.correction import Corrector
from reach_monitor.safety.proof.escape import Escape
from reach_monitor.safety.proof.explanation import blame_uncertainty, blame_unseen_space, proven_for
from reach_monitor.safety.proof.look_ahead import NetworkJudge, network_commands
from reach_monitor.safety.proof.prover import Prover
from reach_monitor.safety.proof.refinement import Budget
from reach_monitor.safety.proof.situation import EstimateQuality, Situation
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.boxes import box_between
from reach_monitor.safety.state.commands import CommandTracker, Request
from reach_monitor.safety.state.frames import Frames
from reach_monitor.safety.state.model import Model
from reach_monitor.safety.state.model_check import WINDOW, ModelCheck
from reach_monitor.safety.state.propagation import Propagator
from reach_monitor.safety.state.twist_window import TwistWindow
from reach_monitor.safety.state.uncertainty import error_generators
from reach_monitor.safety.verdict import CannotCertify, Reason, Verdict

_REFINING_SHARE = 0.6
"""The share of a period after which a live cycle starts no further refinement."""


class _EstimatedSet(NamedTuple):
    """The newest estimate, and the set that holds the true state at its stamp."""

    stamp: float
    state: Array
    """The estimate itself, [state]."""
    error: Array
    """Half-widths of its error, [state]."""
    states: Zonotope
    inputs: Array
    """A box of the problem's inputs."""
    frames: Frames


class Monitor(Listener):
    """Gives one verdict per cycle: which commands the arbiter may send, and until when.

    Hand it each message through an `observe` method, and call `cycle` every `period` seconds.
    `_run_stages` lists what a cycle does. Times are seconds on one clock.

    A command that the network cannot have given usually voids the proof. With `checks_commands`
    off, it is only reported. So it is for a policy that sees or remembers, whose proof always
    covers the command that was heard.
    """

    def __init__(
        self, problem: Problem, settings: MonitorSettings, checks_commands: bool = True
    ) -> None:
        super().__init__(guardable(problem, settings), settings, settings.inputs_timeout)
        self._settings = settings
        self._checks_commands = checks_commands and not (
            problem.judges_commands or problem.policy.sees_or_remembers
        )
        self._lifetime = settings.verdict_periods * self.period
        self._surroundings = surroundings.Surroundings(problem, settings)
        self._warnings = _conditions_due_later(problem)
        network = load_network_if_any(problem)
        self._model = Model(self.problem)
        self._fallback = FallbackLaw(problem)
        self._propagator = Propagator(self._model)
        self._prover = Prover(self._model, network, self._lifetime)
        self._watch: PolicyWatch | None = None
        self._network_command: NetworkCommand | None = None
        if network is not None and (seeing := self._prover.seeing):
            controller = Controller(problem, network)
            self._watch = PolicyWatch(problem, settings, controller, seeing.output_range)
            self._warnings += limit_warnings(problem, seeing.action_range)
        elif network is not None:
            self._network_command = NetworkCommand(problem, network)
        escape = Escape(self._model, self._prover)
        self._network_judge = NetworkJudge(self.problem, self._prover, escape)
        self._corrector: Corrector | None = None
        if problem.judges_commands:
            self._corrector = Corrector(problem, self._prover, escape)
        self._twist_window: TwistWindow | None = None
        if self._robot.twist_window:
            self._twist_window = TwistWindow(self.problem, self._acted, settings.transport_delay)
        if self._model.poses:
            warm_up_obstacles(self._robot)
        self.forget()

    def forget(self) -> None:
        super().forget()
        self._surroundings.forget()
        if self._twist_window:
            self._twist_window.forget()
            self._localization.twist_lag = self._twist_window.lag
        memory = self._settings.estimate_timeout + 2 * WINDOW + self._robot.twist_window
        self._commands = CommandTracker(self.problem, self._settings, memory)
        self._forget_heard_commands()
        if self._corrector:
            self._corrector.forget()
        if self._watch:
            self._watch.forget()
        self._latest: Cycle | None = None
        self._last_cycle_at = math.inf

    def _forget_heard_commands(self) -> None:
        self._commands.forget_heard()
        self._model_check = ModelCheck(self.problem, self._propagator, self._commands.sent)

    def _acted(self, start: float, end: float, now: float) -> Array:
        return self._commands.acted(self._fallback.bounds(None), start, end, now)

    def observe_command(self, command: Sequence[float], now: float, waited: float = 0.0) -> None:
        """Takes a command that the base was sent. `waited` is for how many seconds it may have
        lain in a queue while the monitor was busy."""
        self._notice(now)
        self._commands.sent.add(command, now, waited)

    def observe_policy_command(self, command: Sequence[float], now: float) -> None:
        """Takes a command that the policy asks for."""
        self._notice(now)
        self._commands.observe_policy_command(command, now)
        if self._watch:
            self._watch.observe_command(command, now)

    def observe_scan(self, scan: Scan, now: float, source: str = "scan") -> None:
        """Takes a scan of `robot.scan`, or of the scanner with this name in `robot.sources`."""
        self.observe_source(source, scan, now)

    def observe_source(self, source: str, message: Measurement | Polygon, now: float) -> None:
        """Takes a message of the source with this name."""
        self._notice(now)
        self._surroundings.observe_measurement(source, message, now)
        if self._watch and source == "scan" and isinstance(message, Scan):
            self._watch.observe_scan(message, now)

    def forget_keep_outs(self) -> None:
        self._surroundings.forget_keep_outs()

    def observe_map(self, grid: Grid, now: float, source: str = "map") -> None:
        """Takes the whole of `robot.map`, or of the costmap with this name in `robot.sources`."""
        self._notice(now)
        self._surroundings.maps[source].observe(grid, now)

    def observe_map_update(self, update: GridUpdate, now: float, source: str = "map") -> None:
        """Takes new values for a part of the map."""
        self._notice(now)
        self._surroundings.maps[source].observe_update(update, now)

    def miss_map_updates(self, until: float, now: float, source: str = "map") -> None:
        """Takes note that updates of the map may have been lost, up to the time `until`."""
        self._notice(now)
        self._surroundings.maps[source].miss_updates(until)

    @property
    def warnings(self) -> list[str]:
        """What the user should know about the problem and its sources, though it stops nothing."""
        return self._surroundings.warnings + self._warnings

    @property
    def needs_tf(self) -> bool:
        return super().needs_tf or bool(self._robot.placed_by_odometry)

    @property
    def has_heard_commands(self) -> bool:
        """Whether any command to the base has been observed."""
        return self._commands.sent.knows(math.inf)

    def awaits_verdict(self, command: Sequence[float]) -> bool:
        """Whether this command is held up until the next cycle, which should then run at once."""
        if not (self._corrector and self._latest) or tuple(command) == self._latest.judged:
            return False
        verdict = self._latest.verdict
        return not (verdict.safe and verdict.covers(self.problem.controls, command))

    def cycle(self, now: float, is_live: bool = False) -> Cycle:
        """Runs one cycle.

        Apart from `compute_time`, the result depends only on what was observed and when. A live
        cycle is the exception: its refinement also ends at a deadline on the wall clock.
        """
        started = time.perf_counter()
        self._notice(now)
        gap = now - self._last_cycle_at
        self._last_cycle_at = now
        try:
            cycle = self._run_stages(now, self._refinement_budget(started, is_live))
        except CannotCertify as refusal:
            cycle = Cycle(Verdict(now, refusal.reason, refusal.text))
        cycle = self._refuse_after_stall(cycle, gap, now)
        self._remember(cycle, now)
        cycle.verdict.compute_time = time.perf_counter() - started
        return cycle

    def within_deadline(self, verdict: Verdict, finished: float) -> Verdict:
        """The verdict, or DEADLINE_MISSED if its cycle finished too late."""
        taken = finished - verdict.stamp
        if taken <= self._settings.deadline_periods * self.period:
            return verdict
        late = _deadline_missed(verdict.stamp, f"The cycle took {taken:.3f} s")
        return replace(late, compute_time=verdict.compute_time)

    def _run_stages(self, now: float, budget: Budget) -> Cycle:
        """The stages of a cycle, in order. A stage that lacks its input raises `CannotCertify`."""
        estimate = self._read_estimate(now)
        view = self._view_obstacles(estimate, now)
        model_mismatch = self._model_check.mismatch(estimate.states, estimate.stamp)
        request = self._read_request(estimate, now)
        situation = self._propagate_to_now(estimate, request, view, budget)
        ahead, predicted = self._look_ahead(situation, request, estimate)
        is_other_policy = self._is_other_policy(now)
        cycle = self._judge(situation, request, ahead, predicted, is_other_policy)
        self._explain(cycle, situation, estimate)
        self._check_assumptions(cycle, model_mismatch, is_other_policy)
        return cycle

    def _read_estimate(self, now: float) -> _EstimatedSet:
        """Turns the newest estimate and its uncertainty into a set of states."""
        reading = self._localization.read(now)
        frames = self._frames_at(reading)
        inputs = self._inputs.box(now, frames)
        generators = error_generators(self.problem, reading)
        return _EstimatedSet(
            stamp=reading.stamp,
            state=reading.state,
            error=np.array([sum(map(abs, row)) for row in generators.tolist()]),
            states=self._model.start(reading.state, generators, inputs),
            inputs=inputs,
            frames=frames,
        )

    def _view_obstacles(self, estimate: _EstimatedSet, now: float) -> View:
        """Places every source of obstacles for this estimate."""
        localization = self._localization
        where = Whereabouts(localization.odometry, self.transforms, localization.base_frame)
        return self._surroundings.view(where, estimate.frames, estimate.stamp, now)

    def _read_request(self, estimate: _EstimatedSet, now: float) -> Request:
        """Finds what the policy and the fallback command for this estimate."""
        from_network = None
        if self._watch:
            from_network = self._watch.command(self._perceived(estimate), now)
        elif self._network_command:
            from_network = self._network_command(estimate.state, estimate.inputs)
        return self._commands.request(now, from_network, self._fallback.bounds(estimate.state))

    def _perceived(self, estimate: _EstimatedSet) -> Perceived:
        in_use = self._surroundings.in_use("scan") if self.problem.policy.beams else None
        nominal = nominal_values(self.problem, estimate.inputs)
        return Perceived(estimate.state, estimate.error, nominal, in_use)

    def _propagate_to_now(
        self, estimate: _EstimatedSet, request: Request, view: View, budget: Budget
    ) -> Situation:
        """Moves the set from the estimate's stamp to now, under all commands that may act."""
        now = request.now
        acting = functools.partial(self._commands.acting, request)
        present = self._propagator.propagate(estimate.states, estimate.stamp, now, acting)
        age = max(now - estimate.stamp, self._localization.usual_age)
        delay = age + self.period / 2 + self._robot.latency
        return Situation(
            now=now,
            start=present.states,
            view=view,
            quality=EstimateQuality(error=estimate.error, delay=delay, recent=present.on_the_way),
            budget=budget,
            was_escaping=bool(self._latest and self._latest.verdict.reason == Reason.ESCAPING),
            pending=self._commands.pending(request) if self._corrector else (),
        )

    def _look_ahead(
        self, situation: Situation, request: Request, estimate: _EstimatedSet
    ) -> tuple[CheckedTube | None, Array | None]:
        """The tube under the network, and a box around what the network may command until a
        verdict expires. Both are None without a network."""
        if request.from_network is None:
            return None, None
        if self._watch:
            now = situation.now
            odometry = self._localization.odometry
            outlook = self._watch.outlook(self._perceived(estimate), odometry, estimate.stamp, now)
            if self._twist_window:
                outlook = replace(outlook, twist_rates=self._twist_window.recent_rates)
            earlier = self._commands.before_policy(request)
            ahead, next_command = self._prover.see_ahead(situation, outlook, earlier)
            self._watch.expect(next_command, now)
        else:
            ahead = self._prover.look_ahead(situation)
        commands = network_commands(ahead, request.from_network, self._lifetime)
        return ahead, self._commands.add_prediction(commands, situation.now)

    def _judge(
        self,
        situation: Situation,
        request: Request,
        ahead: CheckedTube | None,
        predicted: Array | None,
        is_other_policy: bool,
    ) -> Cycle:
        """Proves the stop: for the policy's command or a correction of it, or else, with a network
        and `intervention: stop`, for all that the network may command."""
        asked = () if request.from_network is None else tuple(request.from_network.tolist())
        if self._corrector:
            trusted = None if is_other_policy else ahead
            verdict, stop = self._corrector.judge(situation, request, trusted)
            return Cycle(
                verdict=verdict,
                ahead=ahead,
                stop=stop,
                asked=asked,
                judged=tuple(request.command.tolist()),
                paths=self._corrector.paths(situation, request.command, verdict),
            )
        assert ahead is not None
        assert predicted is not None
        under_way = self._commands.under_way(request)
        verdict, stop = self._network_judge.judge(situation, ahead, predicted, under_way)
        return Cycle(verdict=verdict, ahead=ahead, stop=stop, asked=asked)

    def _explain(self, cycle: Cycle, situation: Situation, estimate: _EstimatedSet) -> None:
        """Adds what helps a person to read the verdict. This certifies and refuses nothing."""
        verdict = cycle.verdict
        if not verdict.certifies:
            state, nominal = estimate.state, nominal_values(self.problem, estimate.inputs)
            verdict = blame_uncertainty(verdict, self.problem, situation, state, nominal)
            failed = cycle.ahead if verdict.reason == Reason.LOOK_AHEAD else cycle.stop
            verdict = blame_unseen_space(verdict, situation, failed)
        if self._corrector:
            verdict.time_to_violation = proven_for(cycle.ahead)
        cycle.verdict = verdict
        cycle.frames = estimate.frames.placed
        pose = [estimate.state.item(k) for k in self._robot.pose]
        cycle.sightings = Sightings(situation.view.boundaries, pose)

    def _check_assumptions(
        self, cycle: Cycle, model_mismatch: str | None, is_other_policy: bool
    ) -> None:
        """Voids the proof if the robot contradicts the model, or the policy the network."""
        cycle.model_mismatch = model_mismatch
        cycle.command_mismatch = is_other_policy
        if model_mismatch and self._robot.model_check == "stop":
            cycle.verdict = _voided(cycle.verdict, Reason.MODEL_MISMATCH, model_mismatch)
        elif is_other_policy and self._checks_commands:
            text = "The network cannot have given the policy's command. Check the problem file."
            cycle.verdict = _voided(cycle.verdict, Reason.COMMAND_MISMATCH, text)

    def _is_other_policy(self, now: float) -> bool:
        """Whether the problem's network cannot have given the policy's newest command."""
        return self._watch.is_surprising if self._watch else self._commands.is_implausible(now)

    def _refinement_budget(self, started: float, is_live: bool) -> Budget:
        """For a cycle that `started` at this time on `time.perf_counter`."""
        # A corrector does not refine. Its standoff leaves little for pieces of the set to prove,
        # and trying a slower command costs fewer tubes.
        tubes = 0 if self._corrector else self._settings.refinement_tubes
        seconds = self.period * min(self._settings.deadline_periods, 1) * _REFINING_SHARE
        return Budget(tubes, deadline=started + seconds if is_live else math.inf)

    def _refuse_after_stall(self, cycle: Cycle, gap: float, now: float) -> Cycle:
        """After a long `gap` between cycles, the commands that queued up were heard late, so their
        times are wrong. They are dropped, and so is the cycle that relied on them."""
        if gap > self._lifetime and self._commands.sent.knows(now - self._lifetime):
            self._forget_heard_commands()
            return Cycle(_deadline_missed(now, f"No cycle ran for {gap:.2f} s"))
        return cycle

    def _remember(self, cycle: Cycle, now: float) -> None:
        """Later proofs have to cover the commands that this cycle certifies."""
        self._latest = cycle
        verdict = cycle.verdict
        if verdict.certifies:
            box = box_between(verdict.command_lower, verdict.command_upper)
            self._commands.add_certified(box, now)


def _conditions_due_later(problem: Problem) -> list[str]:
    """A warning for each condition that the proof of the stop leaves out."""
    return [
        f"{quote(item.text)} is due only from {item.start:g} s, so the stop does not keep it."
        for item in problem.safe
        if item.start > 0
    ]


def _voided(old: Verdict, reason: Reason, text: str) -> Verdict:
    """The verdict without its certificate. One that certifies nothing keeps its own reason."""
    if not old.certifies:
        return old
    return Verdict(old.stamp, reason, text, margin=old.margin, obstacle=old.obstacle)


def _deadline_missed(now: float, fact: str) -> Verdict:
    advice = "Give the monitor more CPU, or raise verdict_periods and deadline_periods."
    return Verdict(now, Reason.DEADLINE_MISSED, f"{fact}. {advice}")
