"""The monitor's bookkeeping of commands: those asked for, those certified, and those sent.

A proof has to cover every command that may reach the base, including some that the monitor has
not heard yet. A command is [control], a box is [control, lower or upper], and times are seconds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.boxes import contains, corners_of, hull, hull_of_points, point_box
from reach_monitor.safety.state.history import RecentBoxes, SentCommands
from reach_monitor.safety.state.twist_window import look_back
from reach_monitor.safety.verdict import CannotCertify, Reason

COMMAND_SLACK = 1e-4
"""An allowance for a policy that runs in float32, relative to 1 + |command|."""
_LEAST_SILENCE = 1.0
"""Seconds for which the policy's last command is still judged, or two of its periods if longer."""


@dataclass
class Request:
    """What the policy and the fallback command in one cycle."""

    now: float
    command: Array
    """The policy's command, which is the one to judge."""
    fallback: Array
    """The fallback's box for the estimate."""
    from_network: Array | None
    """What the problem's network commands for the estimate, if there is a network."""


class PendingCommands(NamedTuple):
    """A box of commands, any of which may act from now for so many seconds."""

    seconds: float
    box: Array


def with_slack(box: Array) -> Array:
    """The box, widened by `COMMAND_SLACK`. The proof covers the wider box."""
    share = COMMAND_SLACK
    bounds = box.tolist()
    return np.array([(a - share * (1 + abs(a)), b + share * (1 + abs(b))) for a, b in bounds])


def as_float32(box: Array) -> Array:
    """A box around all that the commands may become in a message with float32 fields."""
    return np.array(
        [(low - 1e-6 * abs(low), high + 1e-6 * abs(high)) for low, high in box.tolist()]
    )


def acting_time(problem: Problem, lifetime: float) -> float:
    """Seconds from a verdict's stamp for which its commands may act.

    The verdict expires after `lifetime`. The arbiter notices that within a cycle, and the base
    follows after the latency. A discrete plant's last instant may also lie up to a cycle back.
    """
    robot = robot_of(problem)
    return lifetime + robot.cycle * (1 + problem.is_discrete) + robot.latency


class CommandTracker:
    """Says which commands may act at which time. Those sent are kept for `memory` seconds."""

    def __init__(self, problem: Problem, settings: MonitorSettings, memory: float) -> None:
        self._memory = memory
        self._robot = robot_of(problem)
        self._settings = settings
        self._policy_period = problem.policy_period
        self._judges_commands = problem.judges_commands
        self._lifetime = settings.verdict_periods * self._robot.cycle
        self._acting_time = acting_time(problem, self._lifetime)
        self._set_lag = self._robot.cycle * problem.is_discrete
        """How far before now the propagated set may lie: a discrete plant has only its instants."""
        self._look_back = look_back(self._robot)
        self._certified = RecentBoxes()
        """Each verdict's box, until the verdict expires."""
        self._still_acting = RecentBoxes()
        """The same, until the base can no longer be following it."""
        self._once_acting = RecentBoxes(self._look_back)
        """The same, for as long as an estimate from that time may still be used."""
        self._once_asked = RecentBoxes(self._look_back)
        """The policy's commands, for as long as an estimate from their time may still be used."""
        self._predicted = RecentBoxes()
        """What the network may command, until the policy has surely run again."""
        self._plausible = RecentBoxes(self._look_back)
        """The same with slack, for as long as an estimate from that time may still be used."""
        self._has_been_asked = False
        self.forget_heard()

    def forget_heard(self) -> None:
        """Drops the commands sent and the policy's newest. What was certified stays."""
        self.sent = SentCommands(self._robot, self._settings.transport_delay, self._memory)
        self._asked: Sequence[float] = ()
        self._asked_at = -math.inf

    def observe_policy_command(self, command: Sequence[float], now: float) -> None:
        self._asked = command
        self._asked_at = now
        self._has_been_asked = True
        if self._judges_commands and (box := self._within_limits(command)) is not None:
            self._once_asked.add(box, until=now + self._settings.estimate_timeout)
            self._once_asked.forget_before(now)

    def add_certified(self, box: Array, now: float) -> None:
        """Takes the box of a verdict that is stamped now."""
        self._certified.add(box, until=now + self._lifetime)
        if self._judges_commands:
            as_sent = as_float32(box)
            end = now + self._acting_time
            self._still_acting.add(as_sent, until=end)
            self._once_acting.add(as_sent, until=end + self._settings.estimate_timeout)
            self._once_acting.forget_before(now)

    def add_prediction(self, predicted: Array, now: float) -> Array:
        """Takes a box around what the network may command until the expiry, and returns the box to
        certify. The policy's newest command may stem from an older estimate, so that box includes
        the last few predictions too."""
        commands = with_slack(hull(predicted, *self._predicted.at(now)))
        if all(map(math.isfinite, predicted.flat)):
            period = max(self._policy_period, self._robot.cycle)
            self._predicted.add(predicted, until=now + 1.5 * period)
            self._plausible.add(commands, until=now + self._settings.estimate_timeout)
        return commands

    def is_implausible(self, now: float) -> bool:
        """Whether the network cannot have given the policy's newest command."""
        boxes = self._plausible.at(now)
        if not boxes or now - self._asked_at > self._lifetime:
            return False
        return not (contains(boxes[-1], self._asked) or contains(hull(*boxes), self._asked))

    def request(self, now: float, from_network: Array | None, fallback: Array) -> Request:
        """Picks the command to judge. A monitor that judges commands takes the one last heard,
        unless the policy has fallen silent. Otherwise it is the network's."""
        is_fresh = now - self._asked_at <= max(_LEAST_SILENCE, 2 * self._policy_period)
        if self._judges_commands and is_fresh:
            command = np.array(self._asked, np.float64)
        elif from_network is not None:
            command = from_network
        else:
            fact = "The policy is silent" if self._has_been_asked else "No command has arrived"
            raise CannotCertify(Reason.NO_COMMAND, f"{fact}. Check the cmd_vel_policy topic.")
        return Request(now=now, command=command, fallback=fallback, from_network=from_network)

    def acting(self, request: Request, start: float, end: float) -> Array:
        """A box around all commands that may act within [start, end]."""
        boxes = [] if self.sent.knows(start) else self._unheard(request, start)
        in_transit_since = request.now - self._settings.transport_delay
        if end > in_transit_since:  # The arbiter sends only the fallback, or what is certified.
            boxes += [request.fallback, *self._certified.at(in_transit_since)]
        commands = self.sent.commands(start, end)
        for box in boxes:
            commands += corners_of(box)
        return hull_of_points(commands)

    def acted(self, fallback: Array, start: float, end: float, now: float) -> Array:
        """The same between two cycles, for a constant fallback."""
        command = np.array(self._asked if len(self._asked) == len(fallback) else fallback[:, 0])
        request = Request(now=now, command=command, fallback=fallback, from_network=None)
        return self.acting(request, start, end)

    def under_way(self, request: Request) -> Array:
        """A box around the commands that may act before one of this cycle is sure to."""
        now = request.now
        return self.acting(request, now - self._set_lag, now + self._robot.latency)

    def before_policy(self, request: Request) -> Array:
        """A box around the commands that act until the policy's does, if it is left alone."""
        now = request.now
        if self.sent.knows(now):
            return self.sent.box(now, now + self._robot.latency)
        return self.under_way(request)

    def pending(self, request: Request) -> list[PendingCommands]:
        """All that the base may yet follow, apart from this cycle's box and the fallback.

        The arbiter follows an earlier verdict until the new one arrives, however late that is.
        So each earlier box counts for its whole `acting_time`.
        """
        now = request.now
        seconds = self._robot.latency + self._robot.cycle + self._set_lag
        earlier = [
            PendingCommands(until - now, box) for until, box in self._still_acting.entries(now)
        ]
        return [PendingCommands(seconds, self.under_way(request)), *earlier]

    def _unheard(self, request: Request, start: float) -> list[Array]:
        """The boxes that the base may have followed from `start`, a time for which no command was
        heard. It is taken to follow the policy, the fallback or any verdict."""
        now = request.now
        then = min(max(start, now - self._look_back), now)
        boxes = [request.fallback, *self._plausible.at(then), *self._once_asked.at(then)]
        if not self._judges_commands:
            boxes.append(point_box(request.command))
        elif (asked := self._within_limits(request.command.tolist())) is not None:
            boxes.append(asked)
        since = start + self._settings.estimate_timeout
        return boxes + [item.box for item in self._once_acting.entries(then) if item.until >= since]

    def _within_limits(self, command: Sequence[float]) -> Array | None:
        """The box of one command, clipped to the limits. None for a command that is not a finite
        number per control, which the arbiter never sends."""
        limits = self._robot.limits
        if len(command) != len(limits) or not all(map(math.isfinite, command)):
            return None
        pairs = zip(command, limits, strict=True)
        return point_box([min(max(value, low), high) for value, (low, high) in pairs])
