"""Proves the policy's command, or else finds one near it that can be proven.

The search is a heuristic. Whatever it picks is certified only by the proof of the stop.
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
from reach_monitor.safety.proof.drive import Drive
from reach_monitor.safety.proof.explanation import certifying, explain
from reach_monitor.safety.proof.prover import Prover, Situation
from reach_monitor.safety.proof.standoff import Room, Standoff
from reach_monitor.safety.proof.steering import FORESIGHT, Steering
from reach_monitor.safety.state.commands import as_float32, with_slack
from reach_monitor.safety.state.history import holds, hull
from reach_monitor.safety.verdict import CannotCertify, Reason, Verdict, spelled

BEYOND_LIMITS = "The command is beyond robot.limits."
_SHARES = np.array([1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.22, 0.15, 0.1, 0.05])
_TRIED = (0, 1, 3, 6, 9)
"""Under `slow`: which of the shares that keep the standoff are put to the proof."""
_MOST_DETOURS = 4
_ESCAPE_SECONDS = (1.0, 3.0)


@dataclass(frozen=True)
class Request:
    """A command to judge at one time. `fallback` is the fallback's box for the estimate."""

    command: Array
    fallback: Array
    now: float


@dataclass(frozen=True)
class _Attempt:
    """What speaks against a command: its stop, if that was tried, or the standoff."""

    stop: CheckedTube | None
    too_close: str | None

    @property
    def is_accepted(self) -> bool:
        return bool(self.stop and self.stop.is_proven) and self.too_close is None

    def refusal(self, now: float) -> Verdict:
        if self.stop and not self.stop.is_proven:
            return explain(now, self.stop, is_stop=True)
        assert self.too_close is not None
        text = f"The command would take the robot too close to {quote(self.too_close, 120)}."
        margin = min(self.stop.margins.values()) if self.stop else math.nan
        return Verdict(now, Reason.TOO_CLOSE, text, margin, obstacle=self.too_close)


class Corrector:
    def __init__(self, problem: Problem, prover: Prover) -> None:
        self._robot, self._controls = robot_of(problem), problem.controls
        self._prover, self._limits = prover, np.array(self._robot.limits)
        self._standoff = Standoff(problem)
        self._drive = Drive(problem, self._standoff.rollouts)
        self._steering = None
        if self._robot.intervention == "steer":
            self._steering = Steering(problem, self._drive)
        self._hold = max(prover.acting_time, FORESIGHT if self._steering else 0.0)

    def forget(self) -> None:
        if self._steering:
            self._steering.forget()

    def judge(
        self, situation: Situation, request: Request, is_escaping: bool
    ) -> tuple[Verdict, CheckedTube | None]:
        """The verdict, and the stop that it rests on."""
        wanted, room = self._within_limits(request), Room(self._standoff, situation)
        own = _Attempt(None, room.in_the_way(wanted, self._hold))
        if own.too_close is None:
            own = self._attempt(situation, room, request, wanted)
        if own.stop and own.is_accepted:
            return self._verdict(request, wanted, own.stop, BEYOND_LIMITS), own.stop
        for command in self._candidates(room, replace(request, command=wanted)):
            if own.stop and (command == wanted).all():
                continue
            attempt = self._attempt(situation, room, request, command)
            if attempt.stop and attempt.is_accepted:
                if self._steering:
                    self._steering.observe_choice(command, wanted, request.now)
                why = own.refusal(request.now).text
                return self._verdict(request, command, attempt.stop, why), attempt.stop
        stop = own.stop or self._stop(situation, request, wanted)
        refusal = _Attempt(stop, own.too_close).refusal(request.now)
        if stop.is_proven or room.in_the_way(wanted, self._prover.acting_time) is not None:
            return refusal, stop
        # The command takes no room, so the robot may be at the very edge of a margin, or in it.
        fine = self._attempt(situation, room, request, wanted, is_fine=True)
        if fine.stop and fine.is_accepted:
            return self._verdict(request, wanted, fine.stop, BEYOND_LIMITS), fine.stop
        return self._escape(situation, request, wanted, is_escaping) or refusal, stop

    def _attempt(
        self,
        situation: Situation,
        room: Room,
        request: Request,
        command: Array,
        is_fine: bool = False,
    ) -> _Attempt:
        stop = self._stop(situation, request, command, is_fine)
        if stop.is_proven and self._prover.stop_tubes.may_creep:
            return _Attempt(stop, room.crowded(command, self._prover.acting_time, stop))
        return _Attempt(stop, None)

    def paths(self, situation: Situation, asked: Array, verdict: Verdict) -> Array | None:
        """For `Cycle.paths`."""
        if verdict.reason != Reason.CORRECTING or not self._robot.pose:
            return None
        rollouts, commands = self._standoff.rollouts, np.array([asked, verdict.command_lower])
        start, axes = situation.start.center[: len(rollouts.origin)], self._robot.pose[:2]
        held = rollouts.held(start, commands, FORESIGHT)[:, axes].transpose(2, 0, 1)
        return np.concatenate([np.tile(start[axes], (2, 1, 1)), held], axis=1)

    def _within_limits(self, request: Request) -> Array:
        """Under `slow`, the same arc where the limits allow that. Raises `CannotCertify` if it
        cannot be corrected."""
        asked, (lower, upper) = request.command, self._limits.T
        if asked.shape != lower.shape or not np.isfinite(asked).all():
            text = f"The command ({spelled(self._controls, asked.tolist())}) needs a finite number"
            raise CannotCertify(
                Reason.INVALID_COMMAND, f"{text} for each control. Check the policy."
            )
        if holds(with_slack(self._limits), asked.tolist()):
            return asked
        if not self._robot.corrects:
            text = f"The command ({spelled(self._controls, asked.tolist())}) is beyond robot.limits"
            raise CannotCertify(
                Reason.INVALID_COMMAND, f"{text}. Widen them, or use intervention: slow."
            )
        clipped = asked.clip(lower, upper)
        if self._steering:
            return clipped
        is_cut = self._drive.is_paced & (clipped != asked) & (asked != 0)
        share = (clipped[is_cut] / asked[is_cut]).clip(0, 1).min(initial=1.0)
        return np.where(self._drive.is_paced, share * asked, asked).clip(lower, upper)

    def _candidates(self, room: Room, request: Request) -> Iterable[Array]:
        """A few, the best first. Each keeps the standoff."""
        if self._steering:
            ranked = self._steering.commands(room, request.command, request.now)
            return itertools.islice(ranked, _MOST_DETOURS)
        if not self._robot.corrects:
            return ()
        rest, wanted = np.clip(0, *request.fallback.T), request.command
        slower = np.where(self._drive.is_paced, rest + _SHARES[:, None] * (wanted - rest), wanted)
        slower = slower.clip(*self._limits.T)
        slower = slower[room.keeps_room(room.rollouts.held(room.start, slower, self._hold))]
        return [slower[k] for k in _TRIED if k < len(slower)]

    def _box(self, request: Request, command: Array) -> Array:
        """The proof covers all between the command and the fallback anyway. With that in the box,
        a policy that slows down need not wait for a verdict."""
        if not (command == request.command).all():
            return hull(command[:, None])
        return hull(
            command[:, None], request.fallback.clip(self._limits[:, :1], self._limits[:, 1:])
        )

    def _stop(
        self, situation: Situation, request: Request, command: Array, is_fine: bool = False
    ) -> CheckedTube:
        return self._prover.stop(situation, as_float32(self._box(request, command)), is_fine)

    def _verdict(self, request: Request, command: Array, stop: CheckedTube, why: str) -> Verdict:
        expiry = request.now + self._prover.lifetime
        safe = certifying(request.now, self._controls, self._box(request, command), expiry, stop)
        if (command == request.command).all():
            return safe
        return replace(safe, reason=Reason.CORRECTING, text=why)

    def _escape(
        self, situation: Situation, request: Request, command: Array, goes_on: bool
    ) -> Verdict | None:
        """For a robot within a margin, if holding the command provably leads out of it."""
        prover = self._prover
        for seconds in _ESCAPE_SECONDS:
            held = prover.hold(situation, command, seconds)
            if prover.leads_out(situation, held, self._box(request, command), goes_on):
                verdict = self._verdict(request, command, held, "")
                name = quote(verdict.obstacle, 120)
                text = f"Within the margin of {name}, and the command leads out."
                return replace(verdict, reason=Reason.ESCAPING, text=text)
        return None
