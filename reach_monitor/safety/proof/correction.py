"""Proves the policy's command, or else finds one near it that can be proven.

The search is a heuristic. Whatever it picks is certified only by the proof of the stop.
A command has the shape [control].
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote
from reach_monitor.safety.proof.checked_tube import CheckedTube
from reach_monitor.safety.proof.escape import Escape
from reach_monitor.safety.proof.explanation import Judgement, certifying, explain, proven_for
from reach_monitor.safety.proof.kinematics import Kinematics
from reach_monitor.safety.proof.prover import Prover
from reach_monitor.safety.proof.situation import Situation
from reach_monitor.safety.proof.standoff import Standoff, StandoffCheck
from reach_monitor.safety.proof.steering import FORESIGHT, Steering
from reach_monitor.safety.state.boxes import clipped_to, contains, hull, point_box
from reach_monitor.safety.state.commands import Request, as_float32, with_slack
from reach_monitor.safety.verdict import CannotCertify, Reason, Verdict, spelled

BEYOND_LIMITS = "The command is beyond robot.limits."
_SLOWDOWNS = np.array([1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.22, 0.15, 0.1, 0.05])
"""Under `slow`: the shares of the policy's speed that are candidates."""
_PROVEN_RANKS = (0, 1, 3, 6, 9)
"""Of the slowdowns that keep the standoff, fastest first, these are put to the proof."""
_ESCAPE_SHARES = np.array([0.5, 0.25])
"""Of the speed asked for, at which an escape is tried if that speed allows none."""
_MOST_DETOURS = 4
"""Under `steer`: how many candidates are put to the proof."""
_EARLY = 1.2
"""Seconds ahead at which a correction may begin, if the look-ahead goes that far."""
_EASING = 1.0
"""The share of the policy's speed that an early slowdown may take off per second."""


@dataclass
class _Attempt:
    """The outcome of trying one command."""

    command: Array
    stop: CheckedTube | None
    """None if the standoff refused the command before any proof."""
    too_close: str | None
    """The obstacle or condition whose standoff the command breaks, if any."""
    box: Array | None = None
    """The commands that `stop` covers."""

    @property
    def is_accepted(self) -> bool:
        return bool(self.stop and self.stop.is_proven) and self.too_close is None

    def refusal(self, now: float) -> Verdict:
        """Says why the command was not accepted."""
        if self.stop and not self.stop.is_proven:
            return explain(now, self.stop, is_stop=True)
        assert self.too_close is not None
        text = f"The command would take the robot too close to {quote(self.too_close, 120)}."
        margin = min(self.stop.margins.values()) if self.stop else math.nan
        return Verdict(now, Reason.TOO_CLOSE, text, margin=margin, obstacle=self.too_close)


class Corrector:
    """Judges single commands: under `slow` and `steer`, and under `stop` without a network."""

    def __init__(self, problem: Problem, prover: Prover, escape: Escape) -> None:
        self._robot = robot_of(problem)
        self._controls = problem.controls
        self._limits = np.array(self._robot.limits)
        self._allowed = with_slack(self._limits)
        self._prover = prover
        self._escape = escape
        self._standoff = Standoff(problem)
        self._kinematics = Kinematics(problem, self._standoff.rollouts)
        self._steering = None
        if self._robot.intervention == "steer":
            self._steering = Steering(problem, self._kinematics)
        self._hold_seconds = max(prover.acting_time, FORESIGHT if self._steering else 0.0)
        """For how long a command is held on the nominal path that has to keep the standoff."""
        self._early_seconds = min(problem.horizon, _EARLY)
        self.forget()

    def forget(self) -> None:
        self._certified = np.zeros(len(self._controls))
        """The command of the last verdict, or zeros if that certified none."""
        if self._steering:
            self._steering.forget()

    def judge(self, situation: Situation, request: Request, ahead: CheckedTube | None) -> Judgement:
        """Tries the policy's own command, then a few corrections, and then the last resorts.

        `ahead` is the look-ahead, if there is one and the policy behaves as its network does. The
        standoff takes the command to be held, which a policy that is proven clear need not do.
        """
        wanted = self._within_limits(request.command)
        standoff = StandoffCheck(self._standoff, situation)
        if ahead and (early := self._early_correction(situation, standoff, request, wanted, ahead)):
            return early
        too_close = None
        if not (ahead and ahead.is_proven and standoff.is_outside_at_end(ahead)):
            too_close = standoff.obstacle_in_the_way(wanted, self._hold_seconds)
        if too_close is None:
            own = self._attempt(situation, standoff, request, wanted)
        else:
            own = _Attempt(wanted, stop=None, too_close=too_close)
        if own.is_accepted:
            return self._certify(request, own, why_changed=BEYOND_LIMITS)
        candidates = self._candidates(standoff, request, wanted)
        if correction := self._correction(situation, standoff, request, own, candidates):
            return self._certify(request, correction, why_changed=own.refusal(request.now).text)
        if ahead and self._steering:  # Neither the policy nor any way round is provable.
            self._steering.observe_cramped(request.now)
        return self._last_resort(situation, standoff, request, own)

    def paths(self, situation: Situation, asked: Array, verdict: Verdict) -> Array | None:
        """For a picture of a correction: the nominal positions under the command asked for and
        under the one sent, [asked or sent, sample, x or y]."""
        if verdict.reason != Reason.CORRECTING or not self._robot.pose:
            return None
        rollouts = self._standoff.rollouts
        commands = np.array([asked, verdict.command_lower])
        start = situation.start.center[: len(rollouts.origin)]
        axes = self._robot.pose[:2]
        held = rollouts.held(start, commands, FORESIGHT)[:, axes].transpose(2, 0, 1)
        return np.concatenate([np.tile(start[axes], (2, 1, 1)), held], axis=1)

    def _within_limits(self, asked: Array) -> Array:
        """The command, brought within `robot.limits`. Raises `CannotCertify` if it cannot be."""
        values = asked.tolist()
        if asked.shape != self._limits.shape[:1] or not all(map(math.isfinite, values)):
            raise self._invalid(asked, "needs a finite number for each control. Check the policy.")
        if contains(self._allowed, values):
            return asked
        lower, upper = self._limits.T
        if not self._robot.corrects:
            fault = "is beyond robot.limits. Widen them, or use intervention: slow."
            raise self._invalid(asked, fault)
        clipped = asked.clip(lower, upper)
        if self._steering:
            return clipped
        # `slow` keeps the arc, so all speeds shrink by the share of the one that is cut most.
        is_speed = self._kinematics.is_speed
        is_cut = is_speed & (clipped != asked) & (asked != 0)
        share = (clipped[is_cut] / asked[is_cut]).clip(0, 1).min(initial=1.0)
        return np.where(is_speed, share * asked, asked).clip(lower, upper)

    def _invalid(self, asked: Array, fault: str) -> CannotCertify:
        text = f"The command ({spelled(self._controls, asked.tolist())}) {fault}"
        return CannotCertify(Reason.INVALID_COMMAND, text)

    def _early_correction(
        self,
        situation: Situation,
        standoff: StandoffCheck,
        request: Request,
        wanted: Array,
        ahead: CheckedTube,
    ) -> Judgement | None:
        """A correction that begins sooner, and so needs to be less sharp.

        It takes two signs. The look-ahead cannot prove the policy clear for `_early_seconds`, and
        the command would break the standoff if it were held that long. A wide tube alone is no sign
        that anything is wrong.
        """
        seconds = self._early_seconds
        if seconds <= self._hold_seconds or proven_for(ahead) >= seconds:
            return None
        too_close = standoff.obstacle_in_the_way(wanted, seconds)
        if too_close is None:
            return None
        own = _Attempt(wanted, stop=None, too_close=too_close)
        command = None
        if self._steering is None:
            command = self._eased(standoff, request, wanted)
        elif standoff.obstacle_in_the_way(wanted, self._hold_seconds) is None:
            command = self._steering.swerve(standoff, wanted, request.now, seconds)
        tried = () if command is None else [command]
        if correction := self._correction(situation, standoff, request, own, tried):
            return self._certify(request, correction, why_changed=own.refusal(request.now).text)
        return None

    def _eased(self, standoff: StandoffCheck, request: Request, wanted: Array) -> Array | None:
        """The command at a speed that keeps the standoff for `_early_seconds`, or on the way down
        to that from the last certified one."""
        slower = self._slowed(request, wanted, _SLOWDOWNS)
        paths = standoff.rollouts.held(standoff.start, slower, self._early_seconds)
        needed = _SLOWDOWNS[standoff.is_kept(paths)].max(initial=0.0)
        is_speed = self._kinematics.is_speed
        asked_size, last_size = (np.linalg.norm(x[is_speed]) for x in (wanted, self._certified))
        last = min(float(last_size / asked_size), 1.0) if asked_size else 0.0
        share = max(needed, last - _EASING * self._robot.cycle)
        command = self._slowed(request, wanted, np.array([share]))[0]
        is_kept = share and standoff.obstacle_in_the_way(command, self._hold_seconds) is None
        return command if is_kept else None

    def _correction(
        self,
        situation: Situation,
        standoff: StandoffCheck,
        request: Request,
        own: _Attempt,
        candidates: Iterable[Array],
    ) -> _Attempt | None:
        """The first candidate that is accepted in place of the policy's `own` command."""
        for command in candidates:
            if own.stop and (command == own.command).all():
                continue  # Its proof has just failed.
            attempt = self._attempt(situation, standoff, request, command)
            if attempt.is_accepted:
                if self._steering:
                    self._steering.observe_choice(command, own.command, request.now)
                return attempt
        return None

    def _candidates(
        self, standoff: StandoffCheck, request: Request, wanted: Array
    ) -> Iterable[Array]:
        """A few commands to try in place of `wanted`, the best first. Each keeps the standoff."""
        if self._steering:
            ranked = self._steering.commands(standoff, wanted, request.now)
            return itertools.islice(ranked, _MOST_DETOURS)
        if not self._robot.corrects:
            return ()
        slower = self._slowed(request, wanted, _SLOWDOWNS)
        paths = standoff.rollouts.held(standoff.start, slower, self._hold_seconds)
        slower = slower[standoff.is_kept(paths)]
        return [slower[rank] for rank in _PROVEN_RANKS if rank < len(slower)]

    def _slowed(self, request: Request, wanted: Array, shares: Array) -> Array:
        """The same arc at each share of the speed, [share, control]."""
        stopped = np.clip(0, *request.fallback.T)
        scaled = stopped + shares[:, None] * (wanted - stopped)
        return np.where(self._kinematics.is_speed, scaled, wanted).clip(*self._limits.T)

    def _last_resort(
        self, situation: Situation, standoff: StandoffCheck, request: Request, own: _Attempt
    ) -> Judgement:
        """Refuses the policy's `own` command, unless it is the way out of a tight spot."""
        wanted = own.command
        box = self._box(request, wanted)
        self._certified = np.zeros_like(wanted)
        stop = own.stop or self._prover.stop(situation, as_float32(box))
        refusal = replace(own, stop=stop).refusal(request.now)
        if stop.is_proven:
            return Judgement(refusal, stop)
        if standoff.obstacle_in_the_way(wanted, self._prover.acting_time) is None:
            # The command approaches nothing, and yet its stop is unproven. So the robot is at the
            # very edge of a margin, where a finer tube may do, or within one, and has to escape.
            fine = self._attempt(situation, standoff, request, wanted, is_fine=True)
            if fine.is_accepted:
                return self._certify(request, fine, why_changed=BEYOND_LIMITS)
            if escaping := self._escape.under_command(situation, wanted, box):
                return Judgement(escaping, stop)
        return Judgement(
            self._gentler_escape(situation, standoff, request, wanted) or refusal, stop
        )

    def _gentler_escape(
        self, situation: Situation, standoff: StandoffCheck, request: Request, wanted: Array
    ) -> Verdict | None:
        """An escape at a lower speed or, under `steer`, without turning. Either spreads less."""
        if not self._robot.corrects:
            return None
        commands = self._slowed(request, wanted, _ESCAPE_SHARES)
        if self._steering:
            straight = np.where(self._kinematics.per_speed > 0, commands, 0.0)
            commands = np.vstack([commands, straight.clip(*self._limits.T)])
        paths = standoff.rollouts.held(standoff.start, commands, self._prover.acting_time)
        commands = commands[standoff.is_kept(paths)]
        if not (len(commands) and self._escape.may_begin(situation)):
            return None
        for command in map(np.array, dict.fromkeys(map(tuple, commands))):
            if escaping := self._escape.under_command(situation, command, point_box(command)):
                return escaping
        return None

    def _attempt(
        self,
        situation: Situation,
        standoff: StandoffCheck,
        request: Request,
        command: Array,
        is_fine: bool = False,
    ) -> _Attempt:
        """Puts one command to the proof."""
        box = self._box(request, command)
        stop = self._prover.stop(situation, as_float32(box), is_fine)
        too_close = None
        if stop.is_proven and self._prover.may_creep:
            too_close = standoff.obstacle_within_creep(command, self._prover.acting_time, stop)
        return _Attempt(command, stop=stop, too_close=too_close, box=box)

    def _box(self, request: Request, command: Array) -> Array:
        """The box to certify for a command. That of a correction holds nothing else.

        The policy's own command gets all between itself and the fallback, which the proof covers
        anyway. A policy that slows down then need not wait for a verdict.
        """
        if command.tolist() != request.command.tolist():
            return point_box(command)
        return hull(command[:, None], clipped_to(request.fallback, self._limits))

    def _certify(self, request: Request, accepted: _Attempt, why_changed: str) -> Judgement:
        """SAFE for the policy's own command. Any other is CORRECTING, with the text given."""
        assert accepted.stop is not None
        assert accepted.box is not None
        self._certified = accepted.command
        expiry = request.now + self._prover.lifetime
        verdict = certifying(request.now, self._controls, accepted.box, expiry, accepted.stop)
        if accepted.command.tolist() != request.command.tolist():
            verdict = replace(verdict, reason=Reason.CORRECTING, text=why_changed)
        return Judgement(verdict, accepted.stop)
