"""Drives the nodes' own Monitor and Arbiter from a bag."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from reach_monitor.bags.parameters import Wiring
from reach_monitor.bags.reader import Bag
from reach_monitor.bags.recording import CLOCK_SET, SOURCE, TF, Event, Recording, locate
from reach_monitor.bags.writer import BagWriter, writing_bag
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import ProblemError
from reach_monitor.problem.loader import load_problem
from reach_monitor.reach.tube import Tube
from reach_monitor.replay.coverage import Coverage
from reach_monitor.replay.journal import Journal
from reach_monitor.replay.sufficiency import Sufficiency
from reach_monitor.safety.arbiter import Arbiter, Driver
from reach_monitor.safety.clock import Pacer
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.monitor import Monitor
from reach_monitor.safety.obstacles.measurements import Cloud, Grid, GridUpdate
from reach_monitor.safety.state.estimate import Estimate

_SOURCES = {
    "cmd_vel_policy": Driver.POLICY,
    "cmd_vel_override": Driver.OPERATOR,
    "cmd_vel_fallback": Driver.FALLBACK,
}
_LONGEST_SILENCE = 60.0
"""Seconds of a gap in a bag for which cycles run. The rest of it is skipped."""
_COVERAGE_INTERVAL = 0.45
_BATCH = 200
_LARGE = (Cloud, Grid, GridUpdate)
_RECORDING_DELAY = 0.1
"""Seconds after its stamp within which a map counts as recorded live, and not as latched."""


@dataclass(frozen=True)
class ReplayJob:
    """One bag to replay. Paths are absolute, since a worker has its own working directory."""

    name: str
    problem: Path
    bag: Path
    wiring: Wiring
    output: Path | None = None
    has_pictures: bool = True
    """As in `Journal`."""


def replay_bag(job: ReplayJob) -> Journal:
    problem = load_problem(job.problem)
    with ExitStack() as stack:
        bag = stack.enter_context(Bag(job.bag))
        recording = Recording(bag, problem, job.wiring)
        writer = stack.enter_context(writing_bag(job.output, problem)) if job.output else None
        player = _Player(problem, job, recording, writer)
        predictor = _Predictor(problem, job, has_commands=recording.has("cmd_vel"))
        for batch in _batches(recording.events()):
            tubes = [player.take(event) for event in batch]
            for event, tube in zip(batch, tubes, strict=True):
                predictor.take(event, tube)
    journal = player.finish()
    journal.coverage = predictor.coverage.summary()
    journal.warnings += bag.warnings
    journal.damage = bag.damage
    journal.shortfall = player.sufficiency.shortfall(recording.stamps.count)
    return journal


def _batches(events: Iterable[Event]) -> Iterator[list[Event]]:
    """The events in lists, each of which ends at the latest with a cloud or a map.

    A cycle pushes all else out of the processor's caches. So reading between two cycles costs
    several times as much as reading many messages in a row, and so does `Coverage`.
    """
    batch = []
    for event in events:
        batch.append(event)
        if len(batch) == _BATCH or isinstance(event.value, _LARGE):
            yield batch
            batch = []
    yield batch


class _Predictor:
    """Feeds events to `Coverage`, which tests the model against the recording."""

    def __init__(self, problem: Problem, job: ReplayJob, has_commands: bool) -> None:
        self.coverage = Coverage(problem, job.wiring.monitor)
        self._needs_tf = self.coverage.needs_tf
        self._has_commands = has_commands
        self._pacer = Pacer(self.coverage.period)
        self._judged_at = -math.inf

    def take(self, event: Event, ahead: Tube | None) -> None:
        """`ahead` is the look-ahead from this event, if it is an estimate that started a cycle."""
        now, kind, value = event
        if kind not in TF or self._needs_tf:
            locate(self.coverage, event)
        if kind == "cmd_vel":
            self.coverage.observe_command(value, now)
        elif kind == "estimate" and self._pacer.takes_estimate(now):
            self.coverage.record(now, None if self._has_commands else ahead)
            if not 0 <= now - self._judged_at < _COVERAGE_INTERVAL:
                self._judged_at = now
                self.coverage.judge()


class _Player:
    """Feeds events to a monitor and an arbiter, and runs the cycles when the node would.

    The recorded commands are what moved the robot, whatever the arbiter would have decided.
    """

    def __init__(
        self, problem: Problem, job: ReplayJob, recording: Recording, writer: BagWriter | None
    ) -> None:
        self._monitor = Monitor(problem, job.wiring.monitor, checks_commands=False)
        self._arbiter = Arbiter(problem, job.wiring.arbiter)
        self._monitor.transforms.is_expected = recording.has_tf
        self._journal = Journal(job.name, robot_of(problem), job.has_pictures)
        self._has_policy = recording.has("cmd_vel_policy")
        self._awaits_updates = {"map"} if recording.has("map_updates") else set()
        self._awaits_updates |= {
            name for name in robot_of(problem).sources if recording.has(f"map_updates:{name}")
        }
        if not (problem.policy.has_network or self._has_policy or recording.has("cmd_vel")):
            raise ProblemError(
                f"{job.bag}: it has no commands, and the problem has no network to give any. "
                "Choose them with --topic cmd_vel=TOPIC."
            )
        self.sufficiency = Sufficiency()
        self._writer = writer
        self._pacer = Pacer(self._monitor.period)
        self._due = math.inf
        self._now = -math.inf

    def take(self, event: Event) -> Tube | None:
        """Returns the look-ahead, if the event is an estimate whose cycle has one."""
        now, kind, value = event
        self._due = math.inf if now < self._now else self._due
        silence = 0.0 if kind == CLOCK_SET else _LONGEST_SILENCE
        while self._due < min(now, self._now + silence):
            self._cycle(self._due)
            self._due += self._monitor.period
        if self._due < now or kind == CLOCK_SET:
            self._skip_to(now, is_gap=kind != CLOCK_SET)
        self._now = now
        self._due = max(self._due, now)
        if kind == "estimate":
            return self._on_estimate(value, now)
        if kind == "amcl_pose" or kind in TF:
            locate(self._monitor, event)
            if self._arbiter.needs_estimates or self._arbiter.needs_tf:
                locate(self._arbiter, event)
        elif kind == "goal_pose":
            inputs, frame = value
            self._monitor.observe_inputs(inputs, frame, now)
            self._arbiter.observe_inputs(inputs, frame, now)
        elif kind == "scan":
            self._monitor.observe_scan(value, now)
        elif kind.startswith(SOURCE):
            self._monitor.observe_source(kind.removeprefix(SOURCE), value, now)
        elif kind.startswith("map"):
            self._on_map(kind, value, now)
        elif kind != CLOCK_SET:
            self._on_command(kind, value, now)
        return None

    def _skip_to(self, now: float, is_gap: bool) -> None:
        """Leaves out the cycles up to now. The monitor would take that for a stall of its own, and
        say so in its next verdict, so that one is left out too."""
        self._monitor.cycle(now)
        if is_gap:
            self._journal.warnings.append(
                f"Nothing was recorded for {now - self._now:.0f} s after {self._now:.3f} s. "
                f"Only the first {_LONGEST_SILENCE:g} s of that count as cycles."
            )
        else:
            self._journal.skip_to(now)
            self._due = math.inf

    def _on_map(self, kind: str, value: Any, now: float) -> None:
        kind, _, name = kind.partition(":")
        name = name or "map"
        # A bag has no updates from before the recorder listened, though the latched map is older.
        is_first = name in self._awaits_updates
        if is_first or kind == "map_updates_lost":
            self._monitor.miss_map_updates(now - _RECORDING_DELAY * is_first, now, name)
            self._awaits_updates.discard(name)
        if kind == "map":
            self._monitor.observe_map(value, now, name)
            if name == "map" or not self._journal.robot.map:
                self._journal.grid = value
        elif kind == "map_updates":
            self._monitor.observe_map_update(value, now, name)

    def _on_command(self, kind: str, command: list[float], now: float) -> None:
        if kind == "cmd_vel":
            self._monitor.observe_command(command, now)
        else:
            self._arbiter.observe_command(command, now, _SOURCES[kind])
            self._journal.add_decision(self._arbiter.decide(now))
        is_stand_in = kind == "cmd_vel" and not self._has_policy
        if kind == "cmd_vel_policy" or (is_stand_in and not self._is_fallback(command, now)):
            self._monitor.observe_policy_command(command, now)
        is_waiting = kind == "cmd_vel_policy" and self._monitor.awaits_verdict(command)
        if is_waiting and self._pacer.takes_command(now):
            self._due = now + self._pacer.overdue_after
            self._cycle(now)

    def _is_fallback(self, command: list[float], now: float) -> bool:
        """Whether a recorded command was the fallback's. Without a network, none counts as that."""
        is_alike = math.dist(self._arbiter.fallback(now), command) < 1e-6
        return is_alike and self._monitor.problem.policy.has_network

    def _on_estimate(self, estimate: Estimate, now: float) -> Tube | None:
        self._monitor.observe(estimate, now)
        if self._arbiter.needs_estimates:
            self._arbiter.observe(estimate, now)
        ahead = None
        if self._pacer.takes_estimate(now):
            self._due = now + self._pacer.overdue_after
            ahead = self._cycle(now).ahead
        self.sufficiency.add_estimate()
        return ahead.reach.tube if ahead else None

    def _cycle(self, now: float) -> Cycle:
        cycle = self._monitor.cycle(now)
        if not self._has_policy and (asked := cycle.judged or cycle.asked):
            self._arbiter.observe_command(asked, now)
        self._arbiter.observe_verdict(cycle.verdict, now)
        decision = self._arbiter.decide(now)
        self.sufficiency.add_cycle(cycle)
        self._journal.add_cycle(cycle)
        self._journal.add_decision(decision)
        if self._writer:
            self._writer.cycle(cycle)
            self._writer.decision(decision, now)
        return cycle

    def finish(self) -> Journal:
        self._journal.warnings += self._monitor.warnings
        return self._journal
