"""Turns what a drive shows into changes to a problem file."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.bags.parameters import Wiring
from reach_monitor.calibration import incidents
from reach_monitor.calibration.bounds import Bounds, Room, size_bounds, with_twist_lag
from reach_monitor.calibration.changes import Changes, changed, rounded, rounded_up
from reach_monitor.calibration.covariance import find_placeholders
from reach_monitor.calibration.drive import Drive, Run, is_pose
from reach_monitor.calibration.experience import Experience
from reach_monitor.calibration.fitting import Fitter
from reach_monitor.calibration.identification import Identified, Identifier
from reach_monitor.calibration.incidents import LeftOut
from reach_monitor.calibration.measurement import Measurement
from reach_monitor.calibration.models import WHEELS
from reach_monitor.calibration.prediction import TIMEOUT
from reach_monitor.calibration.scanner import ScannerFindings, study_scanner
from reach_monitor.calibration.validation import Validation, validate, within
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.document import read_document
from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.problem.loader import build_problem

_BLOCK_SECONDS = 3.0
_HELD_OUT = 4
"""A recording is cut into blocks, and one in so many is kept from a trial calibration."""
_TIMEOUT_SHARE = 0.8
"""`base_timeout` is this share of the silence that the base was seen to drive through."""
_MOST_FEEDBACK = 0.3
"""The share of a speed's own decay that a disturbance may undo. Near 1, no stop is provable."""
_LEAST_FLOOR = 1e-3
_USUAL_SPEED_FLOOR = 0.02


@dataclass(frozen=True)
class Findings:
    """What one drive shows."""

    drive: Drive
    measurement: Measurement
    window: float
    """Seconds over which the twist is a mean."""
    noise: Array
    experience: Experience
    model: Identified


class Calibrator:
    """The steps that need the problem file."""

    def __init__(self, path: Path, names: Sequence[str], wiring: Wiring) -> None:
        self._document: Any
        self._document, self._source = read_document(path)
        self.problem = build_problem(self._document, self._source)
        self._robot = robot_of(self.problem)
        self._is_pose = is_pose(self.problem)
        self._wiring = wiring
        self._names = names
        self._identifier = Identifier(self._document, self._source, names)
        template = self._identifier.template
        self._family = template.family if template else None
        self.axes = {a.control: a.state for a in self._family.axes} if self._family else {}

    def build(self, changes: Changes) -> Problem:
        return build_problem(changed(self._document, changes), self._source)

    def study(self, drive: Drive, like: Identified | None = None) -> Findings:
        """Measures the estimates and fits a model. With `like`, it keeps that one's equations."""
        measurement = Measurement(self.problem, drive)
        window = measurement.twist_window(drive) if self._takes_twist_window() else 0.0
        noise = measurement.noise(drive, window)
        experience = Experience(self.problem, drive, noise)
        if experience.is_deaf and not like:
            raise ProblemError(
                "the robot gets commands, but its estimate shows no speed. "
                "Check that its motors were on, that cmd_vel is what the base obeys, and that the "
                "odometry has a twist."
            )
        fitter = Fitter(drive, self._is_pose, noise, window)
        if like:
            model = self._identifier.refit(like, fitter)
        else:
            model = self._identifier.identify(drive, fitter, experience)
        return Findings(drive, measurement, window, noise, experience, model)

    def _takes_twist_window(self) -> bool:
        try:
            self.build({("robot", "uncertainty", "twist_window"): 0.1})
        except ProblemError:
            return False
        return self._wiring.monitor.estimate_type != "state"

    def without_incidents(
        self, drive: Drive, warnings: list[str]
    ) -> tuple[Findings, list[LeftOut]]:
        """Fits the drive, and again without its incidents if it has any."""
        found = self.study(drive)
        left_out = incidents.uncommanded(drive, self._is_pose, found.noise)
        model = found.model
        mask, listed = incidents.find_incidents(
            drive, found.measurement, model.predictor, model.values, found.window
        )
        share = mask.sum() / drive.is_used.sum()
        if share > incidents.MOST_LEFT_OUT:
            warnings.append(
                f"The robot is far from the model in {share:.0%} of the drive, first at "
                f"{listed[0].start:g} s. That is too much for accidents, so the bounds cover it. "
                "Check that cmd_vel is what the base obeys, and that the model fits the robot."
            )
        elif listed:
            return self.study(drive.without(mask)), left_out + listed
        return found, left_out

    def changes(self, found: Findings, runs: Sequence[Run]) -> Changes:
        """All that the problem file gets from the findings."""
        model = found.model
        drive = with_twist_lag(found.drive, model.predictor, model.values, found.window)
        has_braked = any(map(found.experience.braked_from, found.experience.speeds))
        least_latency = 0.0 if has_braked else self._robot.latency
        rooms = self._rooms(found)
        bounds = size_bounds(
            drive, model.predictor, model.values, found.noise, rooms, least_latency
        )
        changes = self._identifier.changes(model)
        for name, bound in bounds.disturbances.items():
            changes["disturbances", name] = [0 - rounded_up(bound), rounded_up(bound)]  # Not -0.0.
        floors = self._floors(bounds, found.experience)
        changes["robot", "uncertainty", "floor"] = dict(
            zip(self.problem.states, map(rounded_up, floors), strict=True)
        )
        compared = found.measurement.is_compared
        if placeholders := find_placeholders(self.problem, runs, found.noise, floors, compared):
            changes["robot", "uncertainty", "placeholder_variance"] = (
                self._robot.placeholder_variance | placeholders
            )
        if found.window:
            changes["robot", "uncertainty", "twist_window"] = found.window
        changes["robot", "latency"] = rounded_up(bounds.latency)
        timeout = _TIMEOUT_SHARE * min(model.values[TIMEOUT], found.experience.longest_silence())
        if math.isfinite(model.values[TIMEOUT]):
            changes["robot", "base_timeout"] = rounded(_TIMEOUT_SHARE * model.values[TIMEOUT])
        elif timeout > self._robot.base_timeout:
            changes["robot", "base_timeout"] = rounded(min(timeout, 600))
        return changes

    def _rooms(self, found: Findings) -> dict[str, Room]:
        """How far each disturbance may shrink or grow. One on a speed that never moved keeps the
        file's width."""
        written = {k: max(-low, high) for k, (low, high) in self.problem.disturbances.items()}
        model = found.model
        has_moved = found.experience.has_moved
        if not self._family:
            is_shown = all(map(has_moved, found.experience.speeds))
            return {k: Room(0.0 if is_shown else x, math.inf, x) for k, x in written.items()}
        rooms = {
            name: Room(min(least, written.get(name, least)), math.inf, written.get(name, 0.0))
            for name, least in self._family.disturbances(model.limits).items()
        }
        for axis in self._family.axes:
            lag = self._identifier.constant(model, axis.lag)
            most = {axis.push: _MOST_FEEDBACK / (lag * axis.lever), axis.strain: _MOST_FEEDBACK}
            for name in rooms.keys() & {axis.slip, axis.push, axis.strain}:
                room = rooms[name]._replace(most=most.get(name, 1.0))
                least = room.least if has_moved(axis.state) else max(room.least, room.written)
                rooms[name] = room._replace(least=least)
        return rooms

    def _floors(self, bounds: Bounds, experience: Experience) -> Array:
        """A steady error of the pose shows in no bag, so its floors never shrink. Those of a speed
        may, down to the templates', if pose and commands have borne the speed out."""
        written = np.array(self._robot.floor)
        is_borne_out = [
            k in self._robot.twist and bool(self._robot.pose) and experience.has_moved(name)
            for k, name in enumerate(self.problem.states)
        ]
        least = np.where(is_borne_out, np.minimum(written, _USUAL_SPEED_FLOOR), written)
        excess = bounds.excess.copy()
        position = self._robot.pose[:2]  # Which way the robot happened to face means nothing.
        excess[position] = excess[position].max(initial=0.0)
        return (np.maximum(least, bounds.noise) + excess).clip(min=_LEAST_FLOOR)

    def trial(self, found: Findings, runs: Sequence[Run]) -> Validation | None:
        """Calibrates without some blocks of the drive, and tests the result on those."""
        drive = found.drive
        seconds = np.cumsum(np.diff(drive.times, prepend=0).clip(max=1) * drive.is_used)
        block = min(_BLOCK_SECONDS, seconds[-1] / _HELD_OUT)
        is_held_out = (np.ceil(seconds / block) % _HELD_OUT == 0) & (seconds > 0)
        if block < 1:
            return None
        partial = self.study(drive.without(is_held_out), like=found.model)
        wanted = within(drive.without(~is_held_out))
        return validate(self.build(self.changes(partial, runs)), self._wiring, runs, wanted)

    def scanner(self, bags: Sequence[Path]) -> ScannerFindings:
        """What the first bag with scans shows. A file without a scan only gets a suggestion."""
        for bag in bags:
            try:
                problem = self.problem if self._robot.scan else self.build({("robot", "scan"): {}})
                found = study_scanner(bag, problem, self._wiring)
            except ProblemError:  # The bag has no scans, or the file could not use them.
                continue
            if not self._robot.scan:
                keys = str(found.keys).replace("'", "")
                advice = f"To guard with that scanner, add under robot: scan: {keys}"
                return ScannerFindings(notes=[*found.notes, *found.warnings, advice])
            return found
        notes = ["No bag has scans, so robot.scan stays as it is."]
        return ScannerFindings(notes=notes if self._robot.scan else [])

    def fit_warnings(self, model: Identified) -> list[str]:
        gains = [axis.gain for axis in self._family.axes] if self._family else []
        starts = {k: x.start for k, x in model.unknowns.items() if k in (*self._names, *gains)}
        return [
            f"{quote(name)} ran into the fit's limit, a factor of 10: the bags may not show it."
            for name, start in starts.items()
            if start and not 0.11 < model.values[name] / start < 9.9
        ]

    def notes(self, found: Findings, proposal: Problem) -> list[str]:
        robot = robot_of(proposal)
        notes = []
        if not self._family and not self._names:
            notes.append("The equations are your own, so only constants named by --fit are fitted.")
        if WHEELS in found.model.limits and proposal.policy.has_network:
            notes.append(
                "A limit on each wheel makes the look-ahead wide and slow. Keep only 'period' "
                "under 'policy' to do without it: the guarantee needs no network."
            )
        if any(name.endswith("_friction") for name in found.model.limits):
            notes.append(
                "The base coasts to a stop. On a smoother floor or a slope it rolls farther."
            )
        if found.window:
            notes.append(f"The twist lags the pose, as a mean over {found.window:g} s would.")
        if math.isfinite(timeout := found.model.values[TIMEOUT]):
            notes.append(f"The base stops by itself after about {timeout:g} s without a command.")
        if made_up := robot.placeholder_variance.keys() - self._robot.placeholder_variance.keys():
            notes.append(
                f"The odometry's variance of {', '.join(sorted(made_up))} never changes, and is "
                "far above its noise. It counts as made up, so the floors take its place."
            )
        reported = robot.sigmas * np.sqrt(np.median(found.drive.variances, axis=0))
        for name, claim, noise in zip(proposal.states, reported, found.noise, strict=True):
            if 0 < claim < noise / 2 and noise > _USUAL_SPEED_FLOOR:
                notes.append(
                    f"{quote(name)} is noisier (+-{noise:.2g}) than its covariance says "
                    f"(+-{claim:.2g}). Its floor covers that."
                )
        if self._is_pose.any():
            notes.append(
                "No bag shows a steady error of the pose, so its floors were not lowered. "
                "They have to cover your localization's worst error."
            )
        return notes
