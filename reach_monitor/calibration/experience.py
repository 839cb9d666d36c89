"""What a drive has put the robot through, and what it has left unshown."""

from __future__ import annotations

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.calibration.drive import LONGEST_DELAY, Drive, integral, is_pose, stretches
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.errors import quote

_SMOOTHING = 0.15
"""Seconds over which speeds are averaged."""
_LEAST_MOTION = 0.05
_STOPPED = 0.25
"""The robot has braked once its speed is down to this share."""
_LONGEST_STOP = 4.0
_ENOUGH = 0.75
"""The share of a limit that a drive has to reach."""


class Experience:
    """Speeds are in their state's own unit, such as m/s or rad/s."""

    def __init__(self, problem: Problem, drive: Drive, noise: Array) -> None:
        self._problem = problem
        self._drive = drive
        self.speeds = {
            name: self._smoothed(drive.states[:, k])
            for k, name in enumerate(problem.states)
            if not is_pose(problem)[k]
        }
        self._least = dict(zip(problem.states, np.maximum(2 * noise, _LEAST_MOTION), strict=True))
        """The least speed that is clearly motion."""
        commands = drive.commands_at(drive.times[drive.is_used])
        self._commands = dict(zip(problem.controls, commands.T, strict=True))

    def _smoothed(self, values: Array) -> Array:
        """NaN for the estimates that are not used."""
        times = self._drive.times
        since = np.maximum(times - _SMOOTHING, times[0])
        sums = integral(times, values)
        means = (sums - np.interp(since, times, sums)) / np.maximum(times - since, 1e-9)
        return np.where(self._drive.is_used & (times > since), means, np.nan)

    def fastest(self, state: str) -> float:
        return float(np.nanquantile(np.abs(self.speeds[state]), 0.98))

    def has_moved(self, state: str) -> bool:
        return bool(np.nanmax(np.abs(self.speeds[state])) > self._least[state])

    @property
    def is_deaf(self) -> bool:
        """Whether the robot was told to move for a good part of the drive, and never did."""
        sizes = np.abs(list(self._commands.values())).max(axis=0)
        is_told = np.mean(sizes > 2 * _LEAST_MOTION) > 0.2
        return bool(is_told and self.speeds) and not any(map(self.has_moved, self.speeds))

    def fell_short(self, state: str, control: str) -> bool:
        """Whether the robot moved, but never as fast as it was told to."""
        asked = np.quantile(np.abs(self._commands[control]), 0.98)
        return self._least[state] < self.fastest(state) < 0.9 * asked

    def hardest_acceleration(self, state: str) -> float:
        """A typical steep change of the speed per second, or 0 if it hardly changed."""
        times = self._drive.times
        speeds = self.speeds[state]
        changes = np.abs(np.interp(times + _SMOOTHING, times, speeds) - speeds)
        if not np.nanmax(speeds) - np.nanmin(speeds) > 2 * self._least[state]:
            return 0.0
        changes = changes[np.isfinite(changes)]
        steep = changes[changes >= 0.3 * np.quantile(changes, 0.995)] if len(changes) else [0.0]
        return float(np.median(steep)) / _SMOOTHING

    def braked_from(self, state: str) -> float:
        """The greatest speed from which the robot came nearly to a stand, or 0 if it never did."""
        times = self._drive.times
        sizes = np.abs(self.speeds[state])
        ends = np.searchsorted(times, times + _LONGEST_STOP).clip(max=self._drive.stretch_ends())
        for k in np.argsort(-np.nan_to_num(sizes)):
            if not sizes[k] > 2 * self._least[state]:
                break
            if (self.speeds[state][k : ends[k] + 1] / self.speeds[state][k] < _STOPPED).any():
                return float(sizes[k])
        return 0.0

    def longest_silence(self) -> float:
        """The most seconds without a command through which the robot went on moving."""
        drive = self._drive
        is_moving = np.zeros(len(drive.times), bool)
        for name, speeds in self.speeds.items():
            is_moving |= np.abs(speeds) > self._least[name]
        longest = 0.0
        for first, last in stretches(is_moving):
            since, until = drive.times[first], drive.times[last] - LONGEST_DELAY
            sent = drive.command_times[
                (drive.command_times > since) & (drive.command_times < until)
            ]
            longest = max(longest, np.diff([since, *sent, until]).max())
        return float(longest)

    def unshown(self, axes: dict[str, str]) -> list[str]:
        """What the drive does not show, and what to drive next. `axes` has the state that follows
        each control, where that is known."""
        texts = []
        problem = self._problem
        for control, limits in zip(problem.controls, robot_of(problem).limits, strict=True):
            sent = self._commands[control]
            name = quote(control)
            low, high = np.nan_to_num(limits, posinf=np.abs(sent).max(), neginf=-np.abs(sent).max())
            if not sent.any():
                texts.append(f"{name} was never commanded. Drive with it at {low:g} and {high:g}.")
                continue
            for limit, reached in ((high, sent.max()), (low, sent.min())):
                if limit < 0 <= reached:
                    texts.append(f"{name} was never reversed. Drive with it at {limit:g}.")
                elif limit and reached / limit < _ENOUGH:
                    texts.append(f"{name} reached only {reached:.2g}. Drive with it at {limit:g}.")
            if control in axes:
                texts += self._unshown_braking(axes[control], control, max(-low, high))
        return texts

    def _unshown_braking(self, state: str, control: str, limit: float) -> list[str]:
        speed = self.braked_from(state)
        asked = np.abs(self._commands[control]).max()
        if speed >= _ENOUGH * (self.fastest(state) if asked >= limit else limit) and speed:
            return []
        fact = f"braked from at most {speed:.2g}" if speed else "never braked from speed"
        return [f"{quote(state)} {fact}. Hold {quote(control)} at {limit:g}, then send 0."]
