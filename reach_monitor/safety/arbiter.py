"""Decides who drives. It loads no network and no kernels, so it is up before the monitor."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem
from reach_monitor.safety.clock import PAUSED
from reach_monitor.safety.fallback import DeadReckoning, FallbackLaw
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.settings import ArbiterSettings
from reach_monitor.safety.state.frames import Frames
from reach_monitor.safety.state.transforms import Transform
from reach_monitor.safety.verdict import CannotCertify, Reason, Verdict, spelled

_PATIENCE = 2
"""Cycles for which a new command may wait for its verdict, while the one before it is sent."""
_COMMANDS_KEPT = 200
_GOAL_CHANGE = 0.2
"""Seconds, beside a period of the policy, in which all nodes take up a new goal."""
_LONGEST_SHUTDOWN = 3.0
"""The most seconds of braking before the node ends. A launch file waits five for that."""
_SETTLED = 2e-3
"""The rate of every state below which that braking counts as done."""
_TOO_NEAR = (Reason.STOP_UNPROVEN, Reason.TOO_CLOSE, Reason.TOO_UNCERTAIN)
"""The reasons that only mean that the robot is near an obstacle."""


class Driver(IntEnum):
    """Whose command is sent. These are constants of msg/Mode.msg."""

    FALLBACK = 0
    POLICY = 1
    OPERATOR = 2
    CORRECTED = 3


class Cause(IntEnum):
    """Why that driver was chosen. These are constants of msg/Mode.msg."""

    NO_VERDICT = 0
    CERTIFIED = 1
    VERDICT_EXPIRED = 2
    VERDICT_UNSAFE = 3
    NO_COMMAND = 4
    COMMAND_NOT_CERTIFIED = 5
    RECOVERING = 6
    OVERRIDDEN = 7
    LATCHED = 8
    CLOCK_PAUSED = 9
    CORRECTING = 10
    NEW_GOAL = 11


class Decision(NamedTuple):
    """The command to send, with one value per control, and why."""

    driver: Driver
    cause: Cause
    text: str
    command: tuple[float, ...]
    is_muted: bool = False
    """The fallback has been the same for `stop_pub_timeout`, and need not be sent again."""
    asked: tuple[float, ...] = ()
    """The policy's command, if it was corrected."""

    @property
    def is_certified(self) -> bool:
        """Whether the command is the policy's or a correction of it."""
        return self.driver in (Driver.POLICY, Driver.CORRECTED)


class _Timed(NamedTuple):
    time: float
    command: tuple[float, ...]


class _Fault(NamedTuple):
    """Why the policy may not drive."""

    cause: Cause
    text: str


def _passed(command: tuple[float, ...]) -> Decision:
    return Decision(Driver.POLICY, Cause.CERTIFIED, "The policy drives.", command)


class Arbiter(Listener):
    """Sends an operator's command, a certified one, or else the fallback.

    Call `decide` after every verdict and command, and at least every `tick` seconds.
    """

    _places_obstacles = False

    def __init__(self, problem: Problem, settings: ArbiterSettings) -> None:
        super().__init__(problem, settings)
        self.tick = self.period / 2
        self._settings = settings
        self._fallback = FallbackLaw(problem)
        self.needs_estimates = self._fallback.needs_state
        self._is_latched = False
        self._has_driven = False
        """Whether the policy has driven since the last interruption."""
        self._judges_commands = problem.judges_commands
        self._is_starting = problem.judges_commands
        """Nothing has driven yet, so there is nothing to recover from."""
        self.forget()

    def forget(self) -> None:
        """Drops all that was observed. The latch stays: only a person releases it."""
        super().forget()
        self._dead_reckoning = DeadReckoning(self.problem)
        self._verdict: Verdict | None = None
        self._commands: dict[Driver, _Timed] = {}
        """Each source's newest command, with the time at which it came."""
        self._replaced: deque[_Timed] = deque(maxlen=_COMMANDS_KEPT)
        """The policy's earlier commands, each with the time at which the next one came."""
        self._goal: tuple[str | float, ...] = ()
        self._placed_goal: Array | None = None
        self._goal_changed_at = -math.inf
        self._clear_since: float | None = None
        """Since when there has been no fault that needs a recovery time."""
        self._unchanged: _Timed | None = None
        """The fallback's command, with the time since which it has been sent."""

    @property
    def needs_tf(self) -> bool:
        follows_goals = bool(self._robot.inputs and self._robot.frames)
        return follows_goals or (self.needs_estimates and super().needs_tf)

    def observe_verdict(self, verdict: Verdict, now: float) -> None:
        self._notice(now)
        if fault := self._verdict_fault(now):
            self._interrupt(fault.cause)
        self._verdict = verdict
        if not verdict.certifies:
            self._interrupt(Cause.VERDICT_UNSAFE)

    def observe_command(
        self, command: Sequence[float], now: float, source: Driver = Driver.POLICY
    ) -> None:
        self._notice(now)
        if source == Driver.POLICY and (last := self._fresh(source, now)):
            self._replaced.append(_Timed(now, last))
        self._commands[source] = _Timed(now, tuple(command))

    def observe_inputs(self, values: Sequence[float], frame: str, now: float) -> None:
        """Notes when the goal changes. The monitor and the policy hear of that at different
        moments, and disagree in between."""
        super().observe_inputs(values, frame, now)
        if (frame, *values) != self._goal:
            self._goal, self._goal_changed_at = (frame, *values), now

    def observe_transforms(
        self, transforms: Iterable[Transform], is_static: bool, now: float
    ) -> None:
        """A goal in another frame is a new one when tf moves it by more than the stated error,
        which is all that the monitor has allowed for."""
        super().observe_transforms(transforms, is_static, now)
        if error := self._robot.frames.get(self._inputs.frame.lstrip("/")):
            frames = Frames(self._robot, self.transforms, base="", stamp=now, position=(0.0, 0.0))
            with contextlib.suppress(CannotCertify):  # The monitor reports that.
                before, self._placed_goal = self._placed_goal, self._inputs.box(now, frames).mean(1)
                if before is not None and np.abs(self._placed_goal - before).max() > error.position:
                    self._goal_changed_at = now

    def _has_new_goal(self, now: float) -> bool:
        return now - self._goal_changed_at <= _GOAL_CHANGE + self.problem.policy_period

    def observe_failure(self) -> None:
        """Notes an error in the arbiter's own node. The recovery time and the latch apply."""
        self._is_starting = False
        self._interrupt(Cause.NO_VERDICT)

    def set_latch(self) -> None:
        """Holds the fallback until `release_latch`, if the `latch` parameter is on."""
        self._is_latched = self._settings.latch

    def release_latch(self) -> bool:
        """Lets the policy drive again, and returns whether the latch was set."""
        was_latched = self._is_latched
        self._is_latched = False
        return was_latched

    def decide(self, now: float, is_paused: bool = False) -> Decision:
        """What to send now. `is_paused` says that the clock stands still."""
        self._notice(now)
        decision = self._choose(now, is_paused)
        if self.needs_estimates:
            self._dead_reckoning.observe_command(decision.command, now + self._robot.latency)
        if decision.driver != Driver.FALLBACK:
            self._unchanged = None
            return decision
        if self._unchanged is None or self._unchanged.command != decision.command:
            self._unchanged = _Timed(now, decision.command)
        is_muted = 0 < self._settings.stop_pub_timeout < now - self._unchanged.time
        return decision._replace(is_muted=True) if is_muted else decision

    def _choose(self, now: float, is_paused: bool) -> Decision:
        if is_paused:  # Nothing would ever time out.
            self._commands.clear()
            self._replaced.clear()
            self._interrupt(Cause.CLOCK_PAUSED)
            return Decision(Driver.FALLBACK, Cause.CLOCK_PAUSED, PAUSED, self.fallback(now))
        override = self._fresh(Driver.OPERATOR, now)
        if override and all(map(math.isfinite, override)):
            self._interrupt(Cause.OVERRIDDEN)
            self._is_starting = False
            return Decision(
                Driver.OPERATOR, Cause.OVERRIDDEN, "An operator drives, unguarded.", override
            )
        certified = self._certified(now)
        fault = self._verdict_fault(now) or (None if certified else self._command_fault(now))
        if fault:
            self._interrupt(fault.cause)
        if self._is_latched:
            text = "Latched. Call the reach_monitor/reset service."
            fault = _Fault(Cause.LATCHED, f"{text} {fault.text}" if fault else text)
        if fault:
            return Decision(Driver.FALLBACK, fault.cause, fault.text, self.fallback(now))
        if self._clear_since is None:
            self._clear_since = -math.inf if self._is_starting else now
        if now - self._clear_since < self._settings.recovery_time:
            text = f"Waiting for {self._settings.recovery_time:g} s of safe verdicts."
            return Decision(Driver.FALLBACK, Cause.RECOVERING, text, self.fallback(now))
        assert certified
        self._has_driven = True
        self._is_starting = False
        return certified

    def _interrupt(self, cause: Cause) -> None:
        """Notes that the policy may not drive, which can set the latch and restart recovery."""
        self._is_latched |= self._settings.latch and self._has_driven
        self._has_driven = False
        if not self._is_routine(cause):
            self._clear_since = None

    def _is_routine(self, cause: Cause) -> bool:
        """Whether the interruption is so ordinary that no recovery time follows.

        A joystick falls silent whenever it is let go. And a guard that corrects commands uses the
        fallback near an obstacle as no more than its slowest correction.
        """
        reason = self._verdict.reason if self._verdict and cause == Cause.VERDICT_UNSAFE else None
        if cause == Cause.NO_COMMAND or reason == Reason.NO_COMMAND:
            return self._judges_commands
        return cause == Cause.NEW_GOAL or (self._robot.corrects and reason in _TOO_NEAR)

    def _fresh(self, source: Driver, now: float) -> tuple[float, ...] | None:
        """The source's newest command, unless it has timed out."""
        arrival, command = self._commands.get(source, (-math.inf, None))
        return command if now - arrival <= self._settings.command_timeout else None

    def _verdict_fault(self, now: float) -> _Fault | None:
        verdict = self._verdict
        if verdict is None:
            return _Fault(
                Cause.NO_VERDICT, "No verdict has arrived. Check that the monitor is running."
            )
        if not verdict.certifies:
            return _Fault(Cause.VERDICT_UNSAFE, verdict.text)
        if not verdict.stamp - self.period <= now < verdict.expiry:
            text = "The last verdict is not valid now. Check the monitor, and its use_sim_time."
            return _Fault(Cause.VERDICT_EXPIRED, text)
        return None

    def _certified(self, now: float) -> Decision | None:
        """What to send for the policy's newest command. It is always in the verdict's box."""
        verdict = self._verdict
        asked = self._fresh(Driver.POLICY, now)
        controls = self.problem.controls
        if not (verdict and asked and len(asked) == len(controls)):
            return None
        # A correction that this problem file does not allow must be from another file's monitor.
        is_foreign = verdict.reason == Reason.CORRECTING and not self._robot.corrects
        if is_foreign or not all(map(math.isfinite, asked)):
            return None
        if verdict.covers(controls, asked):
            return _passed(asked)
        for command in self._just_replaced(now):
            if verdict.covers(controls, command):
                return _passed(command)
        command = verdict.nearest(asked)
        if not (self._robot.corrects and verdict.covers(controls, command)):
            return None
        why = "The command has no verdict yet." if verdict.safe else verdict.text
        text = f"Asked for {spelled(controls, asked)}. Sent {spelled(controls, command)}. {why}"
        return Decision(Driver.CORRECTED, Cause.CORRECTING, text, command, asked=asked)

    def _just_replaced(self, now: float) -> Iterator[tuple[float, ...]]:
        """The commands that a safe verdict may still be about, the newest first."""
        if not ((self._judges_commands or self._has_new_goal(now)) and self._verdict):
            return
        if self._verdict.reason == Reason.CORRECTING:
            return
        for replaced_at, command in reversed(self._replaced):
            if now - replaced_at > _PATIENCE * self.period:
                return
            yield command

    def _command_fault(self, now: float) -> _Fault:
        if (command := self._fresh(Driver.POLICY, now)) is None:
            return _Fault(Cause.NO_COMMAND, "The policy is silent. Check the cmd_vel_policy topic.")
        if self._has_new_goal(now) and all(map(math.isfinite, command)):
            return _Fault(
                Cause.NEW_GOAL, "The goal has changed, and the policy and the monitor disagree."
            )
        text = "The command is not certified. Check that the policy matches the problem file."
        return _Fault(Cause.COMMAND_NOT_CERTIFIED, text)

    def fallback(self, now: float) -> tuple[float, ...]:
        """The fallback's command now."""
        state = self._state(now) if self.needs_estimates else None
        return self._fallback.command(state, self._fresh(Driver.FALLBACK, now))

    def blind_fallback(self) -> tuple[float, ...]:
        """The fallback's command when there is no state and no external controller."""
        return self._fallback.command(None, None)

    def last_commands(self, now: float) -> Iterator[tuple[float, ...]]:
        """What to send before the node ends, one command per tick.

        The base may keep the last one for ever. So a fallback that brakes on the state is followed
        on the nominal model until the robot has stopped.
        """
        ticks = math.ceil(min(self._robot.rest.within, _LONGEST_SHUTDOWN) / self.tick)
        earlier: deque[Array] = deque(maxlen=2)  # A discrete plant moves on every second tick.
        for step in range(ticks if self.needs_estimates else 0):
            time = now + step * self.tick
            if (state := self._state(time)) is None:
                break
            command = self._fallback.command(state, None)
            is_settled = (
                len(earlier) == 2 and np.abs(state - earlier[0]).max() < _SETTLED * self.period
            )
            if is_settled and now + self._localization.usual_age < time - 2 * self.tick:
                yield tuple(value if abs(value) > 10 * _SETTLED else 0.0 for value in command)
                return
            earlier.append(state)
            self._dead_reckoning.observe_command(command, time + self._robot.latency)
            yield command
        yield self.blind_fallback()

    def _state(self, now: float) -> Array | None:
        """The state for the fallback: the estimate, or dead reckoning once that is overdue."""
        try:
            reading = self._localization.read(now)
        except CannotCertify:
            return self._dead_reckoning.state(now)
        self._dead_reckoning.restart(reading.stamp, reading.state)
        is_overdue = now - reading.stamp > self._localization.usual_age
        return self._dead_reckoning.state(now) if is_overdue else reading.state
