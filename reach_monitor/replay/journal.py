"""What happened in one guarded run, in a bounded amount of memory."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.problem.robot_definition import Point, Robot
from reach_monitor.safety.arbiter import Cause, Decision
from reach_monitor.safety.cycle import Cycle
from reach_monitor.safety.obstacles.beams import Points
from reach_monitor.safety.obstacles.measurements import Grid
from reach_monitor.safety.obstacles.sightings import Sightings
from reach_monitor.safety.state.frames import Placement
from reach_monitor.safety.verdict import Reason, Verdict

T = TypeVar("T")

_MAX_LISTED = 1000
_MAX_HITS, _MAX_SIDES = 120, 1000
_STARTING = (
    Reason.NO_ESTIMATE,
    Reason.NO_SCAN,
    Reason.NO_MAP,
    Reason.NO_KEEP_OUT,
    Reason.NO_COMMAND,
)
_SAME_CORRECTION = 0.5
"""Corrections less than so many seconds apart are listed as one."""


class Thinned(Generic[T]):
    """Keeps at most `limit` items of a stream, evenly spread.

    Each stands for a stretch of the stream: it is the least by `key`, or else the first.
    """

    def __init__(self, limit: int, key: Callable[[T], float] | None = None) -> None:
        self.items: list[T] = []
        self._limit = limit
        self._key = key
        self._stride = 1
        self._seen = 0

    def offer(self, make: Callable[[], T]) -> None:
        """Takes the stream's next item. `make` is called only if the item may be kept."""
        if self._seen % self._stride == 0:
            if len(self.items) == self._limit:
                pairs = zip(self.items[::2], self.items[1::2], strict=True)
                self.items = [min(pair, key=self._key) if self._key else pair[0] for pair in pairs]
                self._stride *= 2
            self.items.append(make())
        elif self._key:
            self.items[-1] = min(self.items[-1], make(), key=self._key)
        self._seen += 1


class Moment(NamedTuple):
    time: float
    margin: float
    is_safe: bool
    position: Point | None
    is_corrected: bool = False


def _urgency(moment: Moment) -> float:
    """Orders moments for thinning: unsafe ones first, then by the smallest margin."""
    return moment.margin if moment.is_safe else -1e9 + np.nan_to_num(moment.margin, neginf=0)


@dataclass
class Intervention:
    """A stretch in which the policy does not drive.

    Times are seconds since the run's first cycle. `end` is None if the policy never resumes.
    """

    start: float
    end: float | None
    reason: str
    text: str
    obstacle: str
    position: Point | None


@dataclass
class Correction:
    """A stretch of corrected cycles, with the commands of its first."""

    start: float
    end: float
    asked: dict[str, float]
    sent: dict[str, float]
    text: str
    position: Point | None


@dataclass
class Journal:
    """The record of one run. Give it every cycle and every decision. It can be pickled."""

    name: str
    robot: Robot = field(repr=False)
    has_pictures: bool = True
    """Whether it keeps `moments`, `tubes`, `hits` and `keep_outs`, which only a report shows."""
    reasons: Counter[str] = field(default_factory=Counter)
    min_margin: float = math.inf
    duration: float = 0.0
    command_mismatches: int = 0
    model_mismatches: int = 0
    intervention_count: int = 0
    interventions: list[Intervention] = field(default_factory=list)
    correction_count: int = 0
    corrections: list[Correction] = field(default_factory=list)
    moments: Thinned[Moment] = field(default_factory=lambda: Thinned(1500, _urgency))
    tubes: Thinned[tuple[Array, bool]] = field(default_factory=lambda: Thinned(60))
    hits: Thinned[Array] = field(default_factory=lambda: Thinned(40))
    keep_outs: Thinned[Points] = field(default_factory=lambda: Thinned(40))
    grid: Grid | None = None
    frames: dict[str, Placement] = field(default_factory=dict)
    """Where the frames other than robot.frame were last."""
    coverage: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)
    error: str | None = None
    shortfall: str | None = None
    """Why a replay judged too little to pass."""
    _verdict: Verdict | None = None
    _position: Point | None = None
    _open: Intervention | None = None
    _correction: Correction | None = None
    _has_driven: bool = False

    @property
    def cycles(self) -> int:
        return sum(self.reasons.values())

    @property
    def safe_cycles(self) -> int:
        return self.reasons[Reason.SAFE.name]

    @property
    def corrected_cycles(self) -> int:
        return self.reasons[Reason.CORRECTING.name]

    def add_cycle(self, cycle: Cycle) -> None:
        verdict = cycle.verdict
        axes = self.robot.pose
        self.duration += max(verdict.stamp - self._verdict.stamp, 0.0) if self._verdict else 0.0
        self._verdict = verdict
        self.frames.update(cycle.frames)
        self.reasons[verdict.reason.name] += 1
        self.command_mismatches += cycle.command_mismatch
        self.model_mismatches += cycle.model_mismatch is not None
        if math.isfinite(verdict.margin):
            self.min_margin = min(self.min_margin, verdict.margin)
        if (checked := cycle.ahead or cycle.stop) and axes:
            tube = checked.reach.tube
            self._position = (
                tube.lower.item(0, axes[0]) / 2 + tube.upper.item(0, axes[0]) / 2,
                tube.lower.item(0, axes[1]) / 2 + tube.upper.item(0, axes[1]) / 2,
            )
        if verdict.reason == Reason.CORRECTING:
            self._add_correction(cycle)
        if self.has_pictures:
            self._add_pictures(cycle)

    def _add_pictures(self, cycle: Cycle) -> None:
        verdict, axes = cycle.verdict, self.robot.pose
        if (checked := cycle.ahead or cycle.stop) and axes:
            tube = checked.reach.tube
            self.tubes.offer(
                lambda: (
                    np.array([(low, high) for _, _, low, high in tube.pieces(10)])[:, :, axes[:2]],
                    cycle.is_clear,
                )
            )
        if cycle.sightings and cycle.sightings.boundaries:
            self._add_sightings(cycle.sightings)
        is_corrected = verdict.reason == Reason.CORRECTING
        moment = Moment(self.duration, verdict.margin, verdict.safe, self._position, is_corrected)
        self.moments.offer(lambda: moment)

    def skip_to(self, now: float) -> None:
        """Takes note that the clock was set to this time, which adds nothing to the duration."""
        if self._verdict:
            self._verdict = replace(self._verdict, stamp=now)

    def _add_correction(self, cycle: Cycle) -> None:
        if self._correction and self.duration - self._correction.end < _SAME_CORRECTION:
            self._correction.end = self.duration
            return
        verdict = cycle.verdict
        self._correction = Correction(
            start=self.duration,
            end=self.duration,
            asked=dict(zip(verdict.controls, cycle.judged, strict=True)),
            sent=dict(zip(verdict.controls, verdict.command_lower, strict=True)),
            text=verdict.text,
            position=self._position,
        )
        self.correction_count += 1
        if len(self.corrections) < _MAX_LISTED:
            self.corrections.append(self._correction)

    def _add_sightings(self, sightings: Sightings) -> None:
        """Keeps some of the sources' hits and polygons for the picture."""

        def hits() -> Array:
            points = sightings.hits()
            points = points[:: len(points) // _MAX_HITS + 1]
            return np.column_stack([points.real, points.imag])

        if self.robot.sensors:
            self.hits.offer(hits)
        if self.robot.keep_outs:
            self.keep_outs.offer(lambda: sightings.keep_outs()[:_MAX_SIDES])

    def add_decision(self, decision: Decision) -> None:
        """Opens or closes an intervention.

        One lasts from a fault until the policy drives again, corrected or not. Waiting for the
        first messages is not an intervention.
        """
        verdict = self._verdict
        self._has_driven |= decision.is_certified
        if decision.is_certified and self._open:
            self._open.end = self.duration
            self._open = None
        if decision.is_certified or self._open or verdict is None:
            return
        is_unsafe = decision.cause == Cause.VERDICT_UNSAFE
        is_waiting = (
            verdict.reason in _STARTING if is_unsafe else decision.cause == Cause.NO_COMMAND
        )
        if decision.cause == Cause.RECOVERING or (is_waiting and not self._has_driven):
            return
        reason = verdict.reason.name if is_unsafe else decision.cause.name
        self._open = Intervention(
            start=self.duration,
            end=None,
            reason=reason,
            text=decision.text,
            obstacle=verdict.obstacle if is_unsafe else "",
            position=self._position,
        )
        self.intervention_count += 1
        if len(self.interventions) < _MAX_LISTED:
            self.interventions.append(self._open)

    def fields(self) -> dict[str, Any]:
        """The run as it appears in the JSON output."""
        return {
            "path": self.name,
            "cycles": self.cycles,
            "safe_cycles": self.safe_cycles,
            "reasons": dict(sorted(self.reasons.items())),
            "duration": self.duration,
            "min_margin": self.min_margin if math.isfinite(self.min_margin) else None,
            "intervention_count": self.intervention_count,
            "interventions": [asdict(item) for item in self.interventions],
            "corrected_cycles": self.corrected_cycles,
            "correction_count": self.correction_count,
            "corrections": [asdict(item) for item in self.corrections],
            "command_mismatches": self.command_mismatches,
            "model_mismatches": self.model_mismatches,
            "coverage": self.coverage,
            "warnings": [*self.warnings, *self.damage],
            "damaged": bool(self.damage),
            "error": self.error,
        }
