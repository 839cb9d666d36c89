"""Proves that a slow robot stays put under a constant fallback, so that no tube need follow it.

Split the states into those that must rest, p, and the others, z: a pose and its velocities. Let
every rate be at most b in size where z = 0. On a box around z = 0, the mean value theorem gives

    |z|' <= M |z| + b    and    |p'| <= C |z| + b,

where C bounds the size of each slope, and M does too, but keeps its diagonal's sign. Then:

- If M s + b < 0 for some s > 0, no |z_i| can be the first to pass s_i.
- If G M + C <= 0 for some G >= 0, then (G |z|)' + |p'| <= G b + b. So p travels at most
  G |z(0)| + (G b + b) t.

The slopes are bounded once, for every pose and input. A model whose disturbances push the resting
robot has a large b, and gets no such proof.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from reach_monitor.arithmetic.natural import differentiate, evaluate, find_cones, split_cones
from reach_monitor.arithmetic.tape import make_tape, table_rows
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.reach.loop import variable_names
from reach_monitor.safety.state.boxes import OUTWARD
from reach_monitor.safety.state.model import bounded

_FARTHEST = 1e9
"""The slopes are bounded for poses and inputs up to this size."""
_RADII = (0.03, 0.01, 0.003)
"""The sizes of the box around z = 0 to try. A smaller one may avoid an acceleration limit."""
_MOST_PUSH = 1e-9
"""The largest b."""
_MOST_TRAVEL = 1e-3
"""The bound has no direction, so it is used only once it costs less than this."""
_ROUNDING = 1 + 1e-6
"""Covers the rounding of the few sums and products below."""


@dataclass(frozen=True)
class Stillness:
    """The constants of the proof above, for one problem."""

    resting: list[int]
    """The indices of the states p."""
    others: list[int]
    """The indices of the states z."""
    radii: Array
    """s, for each of the others."""
    least_share: float
    """Every multiple of s from this up to 1 is never left either."""
    gains: Array
    """G, as [resting, other]."""
    drift: Array
    """G b + b, for each resting state."""

    def enclosure(self, start: Zonotope, seconds: float) -> Zonotope | None:
        """A set that no run from `start` leaves in so many seconds, or None if it is too fast."""
        sizes = np.maximum(-start.lower, start.upper)
        share = (
            max(self.least_share, (sizes[self.others] / self.radii).max(initial=0.0)) * _ROUNDING
        )
        travel = (self.gains @ sizes[self.others] + self.drift * seconds) * _ROUNDING
        if not (sizes.max() < _FARTHEST / 2 and share <= 1 and travel.max() <= _MOST_TRAVEL):
            return None
        # Each p keeps its form and gains its travel. Each z becomes the range +-share * s.
        center = start.center.copy()
        center[self.others] = 0.0
        generators = start.generators[:, : start.symbols[0]].copy()
        generators[self.others] = 0.0
        added = np.zeros(len(center))
        added[self.resting] = travel
        added[self.others] = share * self.radii
        whole = bounded(center, np.hstack([generators, np.diag(added)[:, added > 0]]))
        for ends, own, side in ((whole.lower, start.lower, -1), (whole.upper, start.upper, 1)):
            ends[self.resting] = np.nextafter(own[self.resting] + side * travel, side * np.inf)
        return whole


def prove_stillness(problem: Problem, fallback: Array) -> Stillness | None:
    """The proof for a plant in continuous time under commands in the box `fallback`, or None if
    the robot may keep moving."""
    names = robot_of(problem).rest.states
    resting = [k for k, name in enumerate(problem.states) if name in names]
    others = [k for k in range(len(problem.states)) if k not in resting]
    for radius in _RADII:
        pushes, slopes = _bounds(problem, fallback, others, radius)
        if not pushes.max() <= _MOST_PUSH:
            return None
        if proof := _certificate(resting, others, pushes, slopes, radius):
            return proof
    return None


def _bounds(
    problem: Problem, fallback: Array, others: list[int], radius: float
) -> tuple[Array, Array]:
    """b for each state, and the slopes as [state, other, lower or upper]. NaN where unbounded."""
    tape = make_tape(problem.dynamics, variable_names(problem), problem.disturbances)
    count = len(problem.states)
    values = np.tile(_FARTHEST * OUTWARD, (table_rows(tape), 1))
    values[tape.first - len(fallback) : tape.first] = fallback
    pushes = np.empty(count)
    slopes = np.empty((count, len(others), 2))
    for state, cone in enumerate(split_cones(find_cones(tape))):
        gradient = np.zeros_like(values)
        values[others] = 0.0
        pushes[state] = np.abs(evaluate(tape, cone, values)).max()
        values[others] = radius * OUTWARD
        is_bounded = differentiate(tape, cone, values, gradient)
        slopes[state] = gradient[others] if is_bounded else math.nan
    return pushes, slopes


def _certificate(
    resting: list[int], others: list[int], pushes: Array, slopes: Array, radius: float
) -> Stillness | None:
    """Solves for s and G, and then checks the inequalities with an allowance for rounding."""
    sizes = np.abs(slopes).max(axis=2)
    decay = sizes[others]  # M
    coupling = sizes[resting]  # C
    np.fill_diagonal(decay, slopes[others, :, 1].diagonal())
    if not np.isfinite(sizes).all() or (others and np.linalg.matrix_rank(decay) < len(others)):
        return None
    inverse = -np.linalg.inv(decay)
    radii = inverse.sum(axis=1)
    radii *= radius / np.abs(radii).max(initial=1e-300) / _ROUNDING
    gains = (1.01 * coupling + 1e-3 * coupling.max(initial=0.0)) @ inverse
    worse = decay + (_ROUNDING - 1) * np.abs(decay)
    inward = -(worse @ radii)
    is_proven = (radii > 0).all() and (inward > 0).all() and (gains >= 0).all()
    if not (is_proven and (gains @ worse + _ROUNDING * coupling <= 0).all()):
        return None
    return Stillness(
        resting=resting,
        others=others,
        radii=radii,
        least_share=float((pushes[others] / inward).max(initial=0.0)) + 1e-9,
        gains=gains,
        drift=gains @ pushes[others] + pushes[resting],
    )
