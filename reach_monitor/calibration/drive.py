"""Recorded estimates and commands as arrays, with all bags end to end on one time line."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach_monitor.arrays import Array
from reach_monitor.bags.parameters import Wiring
from reach_monitor.bags.reader import Bag
from reach_monitor.bags.recording import TF, Event, Recording, locate
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.state.localization import Reading
from reach_monitor.safety.state.perception import wrapped_states
from reach_monitor.safety.verdict import CannotCertify

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

LONGEST_DELAY = 0.8
"""The most seconds from a command to its effect that calibration looks for."""
_LONGEST_GAP = 1.0
"""Seconds without an estimate that no prediction is made across."""
_PAUSE = 30.0
"""Seconds between two runs on the time line."""
_AT_REST = 0.03
"""A state that changes by less in the second before the first command was at rest."""
_KINDS = ("estimate", "amcl_pose", "cmd_vel", *TF)


class Run(NamedTuple):
    """A bag, or a part of one up to where its clock jumps back."""

    bag: Path
    events: list[Event]


class Origin(NamedTuple):
    """Where a run begins: at `time` on the time line, and at `stamp` on its own clock."""

    run: Run
    time: float
    stamp: float


@dataclass(frozen=True)
class Drive:
    """What was measured and commanded. Times are seconds on the common time line."""

    times: Array
    """[estimate], increasing."""
    states: Array
    """[estimate, state], with angles unwrapped."""
    variances: Array
    """[estimate, state], as reported."""
    bounds: Array
    """[estimate, state]: the error that is allowed on top of the covariance."""
    is_used: Mask
    """[estimate]: whether the commands before it are known, and it is not left out."""
    command_times: Array
    """[command], not decreasing."""
    commands: Array
    """[command, control]"""
    origins: tuple[Origin, ...]

    def without(self, is_left_out: Mask) -> Drive:
        return replace(self, is_used=self.is_used & ~is_left_out)

    def stretch_ends(self) -> Indices:
        """For each estimate, the last one that follows it with no gap and nothing left out."""
        is_joined = self.is_used[:-1] & self.is_used[1:] & (np.diff(self.times) <= _LONGEST_GAP)
        ends = np.flatnonzero(np.append(~is_joined, True))
        return ends[np.searchsorted(ends, np.arange(len(self.times)))]

    def origin_of(self, time: float) -> Origin:
        return [origin for origin in self.origins if origin.time <= time + _PAUSE / 2][-1]

    def start_states(self, times: Array, is_pose: Mask, twist_window: float) -> Array:
        """About the true states at these times, [time, state]. A twist that is a mean over the
        last seconds is about that of half this time ago."""
        lags = np.where(is_pose, 0.0, twist_window / 2)
        columns = zip(lags, self.states.T, strict=True)
        return np.transpose([np.interp(times + lag, self.times, x) for lag, x in columns])

    def commands_at(self, times: Array) -> Array:
        """The command last sent at each time, [time, control]."""
        sent = np.searchsorted(self.command_times, times, side="right") - 1
        return self.commands[sent.clip(min=0)]


class Reader(Listener):
    """Turns events into the readings that the monitor would start from."""

    advice = "It needs commands, and estimates after them."
    """Why the last estimate was of no use."""

    def take(self, event: Event) -> Reading | None:
        locate(self, event)
        if event.kind == "estimate":
            try:
                return self._localization.read(event.now)
            except CannotCertify as error:
                self.advice = error.text
        return None


def read_runs(path: Path, problem: Problem, wiring: Wiring, warnings: list[str]) -> list[Run]:
    """Reads a bag's estimates and commands, and adds what is wrong with it to `warnings`."""
    runs: list[Run] = []
    with Bag(path) as bag:
        recording = Recording(bag, problem, wiring, sensors=False)
        if not recording.has("cmd_vel"):
            raise ProblemError(
                f"{path}: no commands on {quote(wiring.topic('cmd_vel'))}. Choose them with "
                f"--topic cmd_vel=TOPIC. The bag has: {bag.listing()}."
            )
        for event in recording.events():
            if event.kind not in _KINDS:
                continue
            if not runs or event.now < runs[-1].events[-1].now:
                runs.append(Run(path, []))
            runs[-1].events.append(event)
    warnings += [f"{path}: {text}" for text in (*bag.warnings, *bag.damage)]
    return runs


def as_drive(runs: Sequence[Run], problem: Problem, wiring: Wiring) -> Drive:
    """Lays the runs end to end. Raises `ProblemError` if they have next to nothing to fit."""
    reader = Reader(problem, wiring.monitor)
    parts = []
    start = 0.0
    for run in runs:
        reader.forget()
        readings: list[Reading] = []
        for reading in filter(None, map(reader.take, run.events)):
            if not readings or reading.stamp > readings[-1].stamp:
                readings.append(reading)
        if len(readings) > 1:
            parts.append(_part(run, readings, problem, start))
            start = max(parts[-1].times[-1], parts[-1].command_times[-1]) + _PAUSE
    if sum(np.count_nonzero(part.is_used) for part in parts) < 10:
        raise ProblemError(
            f"the bags have too little usable motion to calibrate on. {reader.advice}"
        )
    arrays = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in Drive.__dataclass_fields__
        if name != "origins"
    }
    return Drive(**arrays, origins=tuple(part.origins[0] for part in parts))


def _part(run: Run, readings: Sequence[Reading], problem: Problem, start: float) -> Drive:
    """One run, whose first estimate is at the time `start`."""
    stamp = readings[0].stamp
    times = np.array([reading.stamp - stamp for reading in readings])
    states = np.array([reading.state for reading in readings])
    is_angle = np.isin(problem.states, wrapped_states(problem))
    states[:, is_angle] = np.unwrap(states[:, is_angle], axis=0)
    zeros = np.zeros(len(problem.controls))
    sent = [(now - stamp, *value) for now, kind, value in run.events if kind == "cmd_vel"]
    # The first row stands for the time before the recording.
    table = np.array([(-_PAUSE / 2, *zeros), *(row for row in sent if np.isfinite(row).all())])
    table[:, 0] = table[:, 0].clip(min=-_PAUSE / 2)
    first_sent = table[1, 0] if len(table) > 1 else math.inf
    before = states[(times >= first_sent - 1) & (times <= max(first_sent, times[1]))]
    was_at_rest = len(before) > 1 and np.ptp(before, axis=0).max() < _AT_REST
    if was_at_rest and np.abs(before[:, ~is_pose(problem)]).max(initial=0.0) < _AT_REST:
        known_from = first_sent - 1
    else:
        known_from = first_sent + LONGEST_DELAY
        table[0, 1:] = table[min(1, len(table) - 1), 1:]
    unreported = np.zeros((len(problem.states),) * 2)
    covariances = (unreported if r.covariance is None else r.covariance for r in readings)
    return Drive(
        times=times + start,
        states=states,
        variances=np.nan_to_num([matrix.diagonal() for matrix in covariances]).clip(0, 1e12),
        bounds=np.array([reading.bounds for reading in readings]),
        is_used=times >= known_from,
        command_times=table[:, 0] + start,
        commands=table[:, 1:],
        origins=(Origin(run, start, stamp),),
    )


def is_pose(problem: Problem) -> Mask:
    """Whether each state is part of the pose, which adds errors up, rather than a speed."""
    robot = robot_of(problem)
    if robot.has_named_states:
        return np.isin(problem.states, robot.rest.states)
    return np.array([field.startswith(("position", "orientation")) for field in robot.estimate])


def stretches(mask: Mask) -> list[tuple[int, int]]:
    """The first and the last index of each run of True."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], mask, [False]])))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def integral(times: Array, values: Array) -> Array:
    """The integral of `values` [time] up to each time, by the trapezoid rule."""
    return np.append(0.0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))
