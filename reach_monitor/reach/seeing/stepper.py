"""Builds a tube piece by piece, with the policy's runs in between.

The plant is an open loop with a few more constant rows. Each control u becomes

    u = a * (the newest command) + b * (the one before it) + (any signal in a box)

A run of the policy writes the rows of the commands, so each stays linked to the state that gave it.
Three more rows keep a copy of the pose at which a scan was taken.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope, reduced
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import TIME_TOLERANCE, Problem, Range, robot_of
from reach_monitor.problem.expression import apply, fold, substitute, variable
from reach_monitor.reach.affine.engine import AffineEngine
from reach_monitor.reach.loop import variable_names
from reach_monitor.reach.open_loop import IDLE_NETWORK, without_policy
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.schedule import open_schedule
from reach_monitor.reach.seeing.policy_bounds import PolicyBounds
from reach_monitor.reach.seeing.ranges import Poses
from reach_monitor.reach.tube import Finding, Reach, Tube

_SCANNED = ("#scanned x", "#scanned y", "#scanned yaw")
_WEIGHTS = ("#weight of the newest", "#weight of the older")


class Blend(NamedTuple):
    """The controls during a span: a, b and the box of the formula above."""

    newest: float = 0.0
    older: float = 0.0
    box: Array | float = 0.0


NEWEST = Blend(newest=1.0)


class Stepper(AffineEngine):
    """Call `begin`, then `advance` and the others as often as needed, and at last `result`.

    Times are seconds from the tube's start. A box has the shape [control, lower or upper].
    """

    def __init__(
        self, problem: Problem, network: Evaluable, max_steps: int, probes: Probes
    ) -> None:
        newest = [f"#newest {name}" for name in problem.controls]
        older = [f"#older {name}" for name in problem.controls]
        scanned = _SCANNED if problem.policy.beams else ()
        controls = {}
        for name, *own in zip(problem.controls, newest, older, strict=True):
            pairs = zip(_WEIGHTS, own, strict=True)
            terms = [apply("multiply", variable(weight), variable(row)) for weight, row in pairs]
            controls[name] = fold("add", [*terms, variable(name)])
        plant = replace(
            problem,
            inputs=problem.inputs | dict.fromkeys([*newest, *older, *scanned], Range(0.0, 0.0)),
            controls=(*problem.controls, *_WEIGHTS),
            dynamics=substitute(problem.dynamics, controls),
        )
        probes = replace(probes, watched=substitute(probes.watched, controls))
        super().__init__(without_policy(plant), IDLE_NETWORK, max_steps, probes, is_open=True)
        self._own_rows = len(problem.states) + len(problem.inputs)
        rows = itertools.count(self._own_rows)
        self._newest = [next(rows) for _ in newest]
        self._older = [next(rows) for _ in older]
        self.scanned = [next(rows) for _ in scanned]
        """The rows of the pose at which the last scan was taken."""
        self._pose = robot_of(problem).pose if scanned else []
        self._windows = self._loop.windows.copy()
        symbols = self._work.region.start.generators.shape[1]
        names = variable_names(self.problem)
        self.policy = PolicyBounds(problem, network, names, self._own_rows, symbols)

    def begin(self, initial: Zonotope, horizon: float) -> None:
        """Starts from a set whose first rows are the states and the inputs of the problem."""
        kept, rows = self._own_rows, self._loop.dynamics.first
        symbols = int(initial.symbols[0])
        center, lower, upper = table = np.zeros((3, rows))
        table[:, :kept] = initial.center[:kept], initial.lower[:kept], initial.upper[:kept]
        generators = np.zeros((rows, symbols))
        generators[:kept] = initial.generators[:kept, :symbols]
        self.states = self._fitted(Zonotope(center, generators, np.array([symbols]), lower, upper))
        """The set now. A caller may replace it by one that a `PolicyBounds.run` gives."""
        self.time = 0.0
        self.lost: str | None = None
        self._horizon = horizon
        self._first = self.states
        self._pieces: list[Reach] = []

    def note_scan(self) -> None:
        """Copies the present pose to the rows `scanned`."""
        self._copy_rows(self._pose, self.scanned)

    def keep_command(self) -> None:
        """Makes the newest command the older one. Call it before a run, to use `either`."""
        self._copy_rows(self._newest, self._older)

    def _copy_rows(self, sources: list[int], targets: list[int]) -> None:
        states = self.states = Zonotope._make(part.copy() for part in self.states)
        for part in (states.center, states.generators, states.lower, states.upper):
            part[targets] = part[sources]

    def either(self) -> Blend:
        """Covers both commands, in any order: each is within |newest - older| / 2 of their mean."""
        states = self.states
        table = np.column_stack([states.center, states.generators[:, : states.symbols[0]]])
        gaps = np.abs(table[self._newest] - table[self._older]).sum(axis=1)
        return Blend(0.5, 0.5, np.outer(gaps * (1 + 1e-12), [-0.5, 0.5]))

    def poses(self, frame: Sequence[int] = ()) -> Poses:
        """The pose of the last scan, in the world or relative to the pose in the rows `frame`."""
        rows = [*self.scanned, *frame]
        symbols = int(self.states.symbols[0])
        poses = Poses(np.zeros(6), np.zeros((6, symbols)))
        poses.center[: len(rows)] = self.states.center[rows]
        poses.generators[: len(rows)] = self.states.generators[rows, :symbols]
        return poses

    def advance(self, spans: Sequence[tuple[float, Blend]]) -> None:
        """Goes on to each time in turn, under its controls. A discrete plant takes one period each
        time. `lost` says if the tube ends early."""
        bounds = np.column_stack([self.states.lower, self.states.upper])
        signals = np.zeros((len(spans), len(self.problem.controls), 2))
        for signal, (_, blend) in zip(signals, spans, strict=True):
            signal[:-2], signal[-2], signal[-1] = blend.box, blend.newest, blend.older
        ends = [end for end, _ in spans]
        plan = open_schedule(np.diff([self.time, *ends]), signals)._replace(horizon=self._horizon)
        slack = TIME_TOLERANCE * self._horizon
        windows = self._windows - self.time + [-slack, slack]
        self._loop.windows[:] = np.where(windows[:, 1:] < 0, np.inf, windows)  # Over: never due.
        piece = self._read(self._compute(self.states, np.zeros(0), plan))
        assert piece.controls is not None
        commands, newest, older = np.split(piece.controls, [-2, -1], axis=1)
        commands = commands + newest * bounds[self._newest] + older * bounds[self._older]
        self._append(replace(piece, controls=commands), ends[-1])
        self.states = self.final_set()

    def finish(self, piece: Reach) -> None:
        """Ends the tube with one that another method has computed, from `states` to the horizon. It
        has the same conditions and outlines, but need not watch anything."""
        shape = (len(piece.ranges), *self._record.ranges.shape[1:])
        unwatched = np.broadcast_to([-math.inf, math.inf], shape)
        self._append(replace(piece, ranges=unwatched), self._horizon)

    def _append(self, piece: Reach, end: float) -> None:
        """Takes a piece whose times count from now, and that was to go on until `end`."""
        times = piece.tube.times + self.time
        self.lost = piece.lost
        if not piece.lost:
            times[-1] = end
        findings = tuple(_later(item, self.time) for item in piece.findings)
        self._pieces.append(
            replace(piece, tube=replace(piece.tube, times=times), findings=findings)
        )
        self.time = float(times[-1])

    def watched(self, since: float) -> Array:
        """The greatest size of each watched expression from that time until now, or in the first
        step if the time is earlier still."""
        found = 0.0
        for piece in reversed(self._pieces):
            is_within = piece.tube.times[1:] >= since
            found = np.maximum(found, np.abs(piece.ranges[is_within]).max(axis=(0, 2), initial=0))
            if piece.tube.times[0] <= since:
                break
        return np.asarray(found)

    def result(self) -> Reach:
        """The whole tube. If the policy's bounds have failed, set `lost` before."""
        if not self._pieces:
            return self._unstarted()
        pieces = self._pieces
        tubes = [piece.tube for piece in pieces]

        def instants(name: str) -> Array:
            later = (getattr(tube, name)[1:] for tube in tubes[1:])
            return np.concatenate([getattr(tubes[0], name), *later])

        def steps(parts: Sequence[object], name: str) -> Array:
            return np.concatenate([getattr(part, name) for part in parts])

        is_swept = not self.problem.is_discrete
        return Reach(
            tube=Tube(
                states=self.problem.states,
                times=instants("times"),
                lower=instants("lower"),
                upper=instants("upper"),
                sweep_lower=steps(tubes, "sweep_lower") if is_swept else None,
                sweep_upper=steps(tubes, "sweep_upper") if is_swept else None,
            ),
            findings=tuple(map(self._finding, zip(*(p.findings for p in pieces), strict=True))),
            lost=self.lost,
            controls=steps(pieces, "controls"),
            outlines=steps(pieces, "outlines"),
            ranges=steps(pieces, "ranges"),
            is_rigorous=True,
        )

    def _finding(self, parts: Sequence[Finding]) -> Finding:
        """Joins the pieces' findings about one condition. A goal is due only in the last piece."""
        parts = parts[-1:] if parts[0].is_goal else parts
        times = [item.unproven_from for item in parts if item.unproven_from is not None]
        if self.lost:
            since = min([*times, self.time])
            return replace(parts[0], margin=-math.inf, unproven_from=since, last_margin=-math.inf)
        due = [item.last_margin for item in parts if item.last_margin < math.inf]
        return replace(
            parts[0],
            margin=min(item.margin for item in parts),
            unproven_from=min(times, default=None),
            last_margin=due[-1] if due else math.inf,
        )

    def _unstarted(self) -> Reach:
        """The tube that has only its first instant."""
        nothing = np.full((1, len(self.problem.controls), 2), np.nan)
        reach = self.follow(self._first, np.ones(1), nothing)
        assert reach.controls is not None
        return replace(reach, lost=self.lost or reach.lost, controls=reach.controls[:, :-2])

    def _fitted(self, states: Zonotope) -> Zonotope:
        return reduced(states, self._work.region.start.generators.shape[1])


def _later(finding: Finding, seconds: float) -> Finding:
    if finding.unproven_from is None:
        return finding
    return replace(finding, unproven_from=finding.unproven_from + seconds)
