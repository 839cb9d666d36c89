"""Builds a tube piece by piece, with the policy's runs in between.

The plant is an open loop with a few more constant rows. Each control u becomes

    u = is_held * (its held row) + (any signal in a box)

A run of the policy writes the held rows, so a command stays linked to the state that gave it. Where
it is not known which of several commands acts, a box around them all takes their place. Three more
rows keep a copy of the pose at which a scan was taken.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope, reduced
from reach_monitor.arrays import Array
from reach_monitor.network.layers import Evaluable
from reach_monitor.problem.definition import TIME_TOLERANCE, Problem, Range, robot_of
from reach_monitor.problem.expression import apply, substitute, variable
from reach_monitor.reach.affine.engine import AffineEngine
from reach_monitor.reach.loop import variable_names
from reach_monitor.reach.open_loop import IDLE_NETWORK, without_policy
from reach_monitor.reach.probes import Probes
from reach_monitor.reach.schedule import open_schedule
from reach_monitor.reach.seeing.policy_bounds import PolicyBounds
from reach_monitor.reach.seeing.ranges import Poses
from reach_monitor.reach.tube import Finding, Reach, Tube

_SCANNED = ("#scanned x", "#scanned y", "#scanned yaw")
_IS_HELD = "#is held"


class Stepper(AffineEngine):
    """Call `begin`, then `advance` and the others as often as needed, and at last `result`.

    Times are seconds from the tube's start. A box has the shape [control, lower or upper].
    """

    def __init__(
        self, problem: Problem, network: Evaluable, max_steps: int, probes: Probes
    ) -> None:
        held = [f"#held {name}" for name in problem.controls]
        scanned = _SCANNED if problem.policy.beams else ()
        controls = {
            name: apply("add", apply("multiply", variable(_IS_HELD), variable(own)), variable(name))
            for name, own in zip(problem.controls, held, strict=True)
        }
        plant = replace(
            problem,
            inputs=problem.inputs | dict.fromkeys([*held, *scanned], Range(0.0, 0.0)),
            controls=(*problem.controls, _IS_HELD),
            dynamics=substitute(problem.dynamics, controls),
        )
        probes = replace(probes, watched=substitute(probes.watched, controls))
        super().__init__(without_policy(plant), IDLE_NETWORK, max_steps, probes, is_open=True)
        self._own_rows = len(problem.states) + len(problem.inputs)
        self._held = slice(self._own_rows, self._own_rows + len(held))
        self.scanned = list(range(self._held.stop, self._held.stop + len(scanned)))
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
        self.states = Zonotope._make(part.copy() for part in self.states)
        for part in (self.states.center, self.states.generators, *self.states[3:]):
            part[self.scanned] = part[self._pose]

    def poses(self, frame: Sequence[int] = ()) -> Poses:
        """The pose of the last scan, in the world or relative to the pose in the rows `frame`."""
        rows = [*self.scanned, *frame]
        symbols = int(self.states.symbols[0])
        poses = Poses(np.zeros(6), np.zeros((6, symbols)))
        poses.center[: len(rows)] = self.states.center[rows]
        poses.generators[: len(rows)] = self.states.generators[rows, :symbols]
        return poses

    def advance(self, spans: Sequence[tuple[float, Array | None]]) -> None:
        """Goes on to each time in turn, under any commands in its box, or else under those that are
        held. A discrete plant takes one period each time. `lost` says if the tube ends early."""
        held = np.column_stack([self.states.lower, self.states.upper])[self._held]
        signals = np.zeros((len(spans), len(held) + 1, 2))
        for signal, (_, box) in zip(signals, spans, strict=True):
            if box is None:
                signal[-1] = 1.0
            else:
                signal[:-1] = box
        ends = [end for end, _ in spans]
        plan = open_schedule(np.diff([self.time, *ends]), signals)._replace(horizon=self._horizon)
        slack = TIME_TOLERANCE * self._horizon
        windows = self._windows - self.time + [-slack, slack]
        self._loop.windows[:] = np.where(windows[:, 1:] < 0, np.inf, windows)  # Over: never due.
        piece = self._read(self._compute(self.states, np.zeros(0), plan))
        assert piece.controls is not None
        commands = piece.controls[:, :-1] + held * (piece.controls[:, -1:] > 0.5)
        times = piece.tube.times + self.time
        self.lost = piece.lost
        if not piece.lost:
            times[-1] = ends[-1]
        findings = tuple(_later(item, self.time) for item in piece.findings)
        tube = replace(piece.tube, times=times)
        self._pieces.append(replace(piece, tube=tube, findings=findings, controls=commands))
        self.states = self.final_set()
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
        return replace(reach, lost=self.lost, controls=reach.controls[:, :-1])

    def _fitted(self, states: Zonotope) -> Zonotope:
        return reduced(states, self._work.region.start.generators.shape[1])


def _later(finding: Finding, seconds: float) -> Finding:
    if finding.unproven_from is None:
        return finding
    return replace(finding, unproven_from=finding.unproven_from + seconds)
