"""One proven step in continuous time: guess where it goes, linearise there, check the guess."""

from __future__ import annotations

from reach_monitor.arithmetic import blocks, zonotope
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.averaging import average_errors
from reach_monitor.arithmetic.compiled import kernel, pasted_kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.natural import get
from reach_monitor.arithmetic.region import measure
from reach_monitor.reach.affine.flow import advance, coupled, end_offset, mean_deviations
from reach_monitor.reach.affine.interaction import Work, linearize_plant
from reach_monitor.reach.loop import Loop

_GUESSES = 4
_ROUGH, _FINE = 1e-2, 1e-4
"""The precision of the series, for a guess and for a proof."""


@kernel
def _adopt_sweep(work: Work, slack: float) -> None:
    """Makes the last flow's sweep the region. `slack` widens the padding by a share of the distance
    travelled."""
    region, flow = work.region, work.flow
    zonotope.copy_variables(region.end, flow.end, 0, flow.states)
    for i in range(flow.states):
        room = slack * (flow.travel[i] + 10 * flow.deviation[i])
        region.below[i], region.above[i] = flow.below[i] + room, flow.above[i] + room


@kernel
def _guess_holds(work: Work) -> bool:
    """Whether the flow's sweep lies strictly inside the region, symbol for symbol. If so, no
    solution can be the first to leave the region, since the flow holds up to that moment."""
    region = work.region
    flow = work.flow
    count = work.flow.end.symbols[0]
    holds = True
    for i in range(flow.states):
        gap = blocks.distance(flow.end.generators, region.end.generators, i, count)
        gap += abs(flow.end.center[i] - region.end.center[i])
        holds &= iv.raised(count + 2, gap + flow.below[i]) < region.below[i]
        holds &= iv.raised(count + 2, gap + flow.above[i]) < region.above[i]
    return holds


@pasted_kernel
def enclose(loop: Loop, step: float, work: Work) -> bool:
    """Proves `work.flow` for a step of `step` seconds, and returns False if it cannot. The dynamics
    must have been linearised at the start."""
    forms, rates = work.forms, loop.dynamics.results
    zonotope.copy_variables(
        work.region.end, work.region.start, loop.states, len(work.region.origin)
    )
    for i in range(loop.states):
        work.least_error[i] = forms.scalars[rates[i], fm.ERROR]
    if not advance(forms, rates, work.region, step, precision=_ROUGH, flow=work.flow):
        return False
    for attempt in range(_GUESSES):
        _adopt_sweep(work, slack=0.04 * 2**attempt)
        if not (measure(work.region, is_swept=True) and linearize_plant(loop, work)):
            return False
        if not advance(forms, rates, work.region, step, precision=_FINE, flow=work.flow):
            return False
        if _guess_holds(work):
            _adopt_sweep(work, slack=0.0)
            average_errors(loop.dynamics, work.region, forms, work.means)
            mean_deviations(step, work.flow, work.mean_deviation)
            return True
    return False


@kernel
def roughness(loop: Loop, horizon: float, work: Work) -> float:
    """Rates the step's length: above 1, a shorter step would be noticeably tighter. Soundness does
    not depend on this."""
    flow = work.flow
    rates = loop.dynamics.results
    worst = 0.0
    for i in range(loop.states):
        excess = max(work.forms.scalars[rates[i], fm.ERROR] - work.least_error[i], 0.0)
        work.avoidable[i] = work.mean_deviation[i] * excess / flow.forcing[i]
    for i in range(loop.states):
        radius = (flow.end.upper[i] - flow.end.lower[i]) / 2
        lowest, highest = iv.hull(get(work.visited, i), (flow.end.lower[i], flow.end.upper[i]))
        extent = highest - lowest
        noise = 1e-9 * (1 + abs(flow.end.center[i]))
        least = work.least_error[i]
        excess = work.means[rates[i], 1] - least + coupled(flow, i, work.avoidable)
        allowed = 0.25 * least + (0.1 * radius + 1e-4 * extent + noise) / horizon
        sag = max(flow.below[i], flow.above[i]) - flow.deviation[i]
        worst = max(worst, excess / allowed, sag / (0.1 * extent + noise))
    return worst


@kernel
def _drifted(loop: Loop, state: int, duration: Interval, work: Work) -> Interval:
    """Encloses a state by start + duration * rate, on boxes. This bound knows about saturation,
    which a zonotope forgets."""
    start = work.region.start
    rate = fm.bounds(work.forms, loop.dynamics.results[state])
    return iv.add((start.lower[state], start.upper[state]), iv.multiply(duration, rate))


@kernel
def settle(loop: Loop, step: float, work: Work) -> bool:
    """Finishes a proven step. It measures the sweep, and narrows `flow.end` and `flow.end_radius`
    to the step's last instant. Returns False on overflow."""
    region, flow, end = work.region, work.flow, work.flow.end
    if not measure(region, is_swept=True):
        return False
    for i in range(loop.states):
        swept = _drifted(loop, i, (0.0, step), work)
        region.lower[i], region.upper[i] = iv.intersect((region.lower[i], region.upper[i]), swept)
        mean = work.means[loop.dynamics.results[i]]
        offset = end_offset(flow, i, step, mean=mean, deviations=work.mean_deviation)
        box = iv.add((end.lower[i], end.upper[i]), offset)
        end.lower[i], end.upper[i] = iv.intersect(box, _drifted(loop, i, (step, step), work))
        center = iv.add((end.center[i], end.center[i]), offset)
        end.center[i], flow.end_radius[i] = iv.middle_and_radius(center)
    return True


@kernel
def commit(work: Work) -> None:
    """Moves the current set to the end of the settled step."""
    zonotope.copy_variables(work.region.start, work.flow.end, 0, work.flow.states)
    zonotope.add_box(work.region.start, 0, work.flow.end_radius)
