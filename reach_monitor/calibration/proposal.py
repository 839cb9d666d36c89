"""Proposes a problem's constants, latency, disturbances and floors from recordings."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from reach_monitor.bags.parameters import Wiring
from reach_monitor.bags.reader import Bag
from reach_monitor.bags.recording import TF, Event, Recording
from reach_monitor.calibration import fitting
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.document import read_document
from reach_monitor.problem.errors import ProblemError, quote, suggest
from reach_monitor.problem.expression import number
from reach_monitor.problem.loader import build_problem
from reach_monitor.problem.scope import Scope
from reach_monitor.replay.coverage import HORIZONS, Coverage
from reach_monitor.safety.state.localization import Localization
from reach_monitor.safety.verdict import CannotCertify
from reach_monitor.simulation.checkup import on_a_clear_way

SAFETY_FACTOR = 1.25
_BLOCK_SECONDS = 3.0
_HELD_OUT = 4
"""A recording is cut into blocks, and one in so many is kept from the fit."""
_MAX_WINDOWS = 1500
_LEAST_WINDOWS = 20


@dataclass(frozen=True)
class Calibration:
    changes: dict[tuple[str, ...], Any]
    """New values, by their place in the problem file."""
    delay: float
    held_out: list[dict[str, Any]]
    validation: dict[str, list[dict[str, Any]]]
    warnings: list[str]


def calibrate(
    path: Path,
    bags: Sequence[Path],
    names: Sequence[str],
    wiring: Wiring,
    others: Sequence[Path] = (),
) -> Calibration:
    """Fits the constants in `names` to the bags, and proposes error bounds for the result.

    The bags in `others` are not fitted. They only measure the proposal's coverage.
    """
    document: Any
    document, source = read_document(path)
    problem = build_problem(document, source)
    constants = list(document.get("constants") or {})
    for name in names:
        if name not in constants:
            raise source.error(
                ("constants",), f"{quote(name)} is no constant", suggest(name, constants)
            )

    def changed(changes: dict[tuple[str, ...], Any]) -> Problem:
        return build_problem(with_changes(copy.deepcopy(document), changes, _as_text), source)

    def with_constants(values: Sequence[float]) -> dict[tuple[str, ...], Any]:
        return {("constants", name): value for name, value in zip(names, values, strict=True)}

    warnings: list[str] = []
    runs = [_read(bag, problem, wiring, warnings) for bag in bags]
    windows = _windows(runs, problem, wiring)
    scope = Scope(source)
    for name in constants:
        scope.declare(
            name, ("constants", name), number(scope.number(document["constants"][name], ()))
        )
    start = [scope.number(name, ()) for name in names]
    values, delay = fitting.fit(lambda x: changed(with_constants(x)), start, windows)
    changes = with_constants([_rounded(value) for value in values])
    latency = _rounded(SAFETY_FACTOR * delay + 0.025)
    floors, bounds = (
        SAFETY_FACTOR * x for x in fitting.error_bounds(changed(changes), windows, delay, latency)
    )
    for name, bound in zip(problem.disturbances, map(_rounded, bounds), strict=True):
        changes["disturbances", name] = [0 - bound, bound]  # Not -0.0.
    changes["robot", "uncertainty", "floor"] = dict(
        zip(problem.states, map(_rounded, floors), strict=True)
    )
    changes["robot", "latency"] = latency
    warnings += [
        f"{quote(name)} ran into the fit's limit, a factor of 10: the bags may not show it."
        for name, old, new in zip(names, start, values, strict=True)
        if old and not 0.101 < new / old < 9.9
    ]

    proposal = changed(changes)
    warnings += _why_unusable(proposal)
    validation = {
        str(bag): _coverage(
            proposal, wiring, [_read(bag, problem, wiring, warnings)], held_out=False
        )
        for bag in others
    }
    return Calibration(
        changes=changes,
        delay=delay,
        held_out=_coverage(proposal, wiring, runs, held_out=True),
        validation=validation,
        warnings=warnings,
    )


def _why_unusable(problem: Problem) -> list[str]:
    """Warnings, if the monitor would refuse the problem or stop the robot on a clear way."""
    try:
        _, faults = on_a_clear_way(problem)
    except ProblemError as error:
        return [f"The monitor would refuse the new file. {error}"]
    start = "With these values the monitor would stop the robot even on a clear way."
    return [f"{start} {text}" for text in faults]


def with_changes(
    document: Any, changes: dict[tuple[str, ...], Any], convert: Callable[[Any], Any]
) -> Any:
    """Sets each converted value at its place in the document, and returns that document.
    None removes a key."""
    for (*parents, key), value in changes.items():
        section = document
        for parent in parents:
            if not section.get(parent):
                section[parent] = {}
            section = section[parent]
        if value is None:
            del section[key]
        else:
            section[key] = convert(value)
    return document


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    return [_as_text(item) for item in value] if isinstance(value, list) else repr(float(value))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _read(path: Path, problem: Problem, wiring: Wiring, warnings: list[str]) -> list[Event]:
    with Bag(path) as bag:
        recording = Recording(bag, problem, wiring, sensors=False)
        if not recording.has("cmd_vel"):
            raise ProblemError(
                f"{path}: no commands on {quote(wiring.topic('cmd_vel'))}. Choose them with "
                f"--topic cmd_vel=TOPIC. The bag has: {bag.listing()}."
            )
        events = [
            e for e in recording.events() if e.kind in ("estimate", "amcl_pose", "cmd_vel", *TF)
        ]
    warnings += [f"{path}: {text}" for text in (*bag.warnings, *bag.damage)]
    return events


def _block(events: list[Event], time: float) -> int:
    return int((time - events[0].now) // _BLOCK_SECONDS)


def _is_held_out(events: list[Event], time: float) -> bool:
    return _block(events, time) % _HELD_OUT == _HELD_OUT - 1


def _windows(runs: Sequence[list[Event]], problem: Problem, wiring: Wiring) -> fitting.Windows:
    """Pairs of estimates to fit on, from the blocks that are not held out.

    The runs are laid end to end on one time line, each up to its clock's first jump back.
    """
    rows = []
    commands = []
    offset = 0.0
    advice = "It needs commands, and estimates after them."
    for events in filter(None, runs):
        localization = Localization(problem, wiring.monitor)
        readings = []
        shift = offset - events[0].now
        known_from = np.inf
        latest = -np.inf
        for now, kind, value in events:
            if now < latest:
                break
            latest = now
            offset = now + shift + 10
            if kind == "cmd_vel":
                known_from = min(known_from, now + 0.3)
                commands.append((now + shift, *value))
            elif kind == "amcl_pose":
                localization.observe_fix(value)
            elif kind in TF:
                localization.transforms.observe(value, kind == "tf_static", now)
            else:
                localization.observe(value, now)
                try:
                    readings.append(localization.read(now))
                except CannotCertify as error:
                    advice = error.text
        stamps = np.array([reading.stamp for reading in readings])
        for first in (reading for reading in readings if reading.stamp >= known_from):
            for horizon in (1e-6, *HORIZONS):
                last = readings[
                    min(int(np.searchsorted(stamps, first.stamp + 0.9 * horizon)), len(stamps) - 1)
                ]
                length = last.stamp - first.stamp
                is_held_out = any(_is_held_out(events, r.stamp) for r in (first, last))
                if 0 < length < 1.5 * HORIZONS[-1] and not is_held_out:
                    rows.append((first.stamp + shift, length, first.state, last.state))
    if len(rows) < _LEAST_WINDOWS:
        raise ProblemError(f"the bags have too little usable motion to calibrate on. {advice}")
    chosen = np.random.default_rng(0).permutation(len(rows))[:_MAX_WINDOWS]
    begins, lengths, starts, ends = (np.array(column)[chosen] for column in zip(*rows, strict=True))
    table = np.array(commands)
    return fitting.Windows(
        begins=begins,
        lengths=lengths,
        first=starts,
        last=ends,
        command_times=table[:, 0],
        commands=np.nan_to_num(table[:, 1:]),
    )


def _coverage(
    problem: Problem, wiring: Wiring, runs: Sequence[list[Event]], held_out: bool
) -> list[dict[str, Any]]:
    coverage = Coverage(problem, wiring.monitor)
    for events in runs:
        coverage.forget()

        def is_wanted(begin: float, end: float, events: list[Event] = events) -> bool:
            return not held_out or (_is_held_out(events, begin) and _is_held_out(events, end))

        for now, kind, value in events:
            if kind == "cmd_vel":
                coverage.observe_command(value, now)
            elif kind == "amcl_pose":
                coverage.observe_fix(value, now)
            else:
                coverage.observe(value, now)
                coverage.record(now)
                coverage.judge(is_wanted)
    return coverage.summary()
