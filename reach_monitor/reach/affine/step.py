"""One proven step in continuous time: guess where it goes, linearise there, check the guess."""

from __future__ import annotations

from reach_monitor.arithmetic import blocks, zonotope
from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic.averaging import average_errors
from reach_monitor.arithmetic.compiled import driver, kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.region import measure
from reach_monitor.reach.affine.flow import advance, coupled, end_offset, mean_deviations
from reach_monitor.reach.affine.interaction import Work, linearize_plant
from reach_monitor.reach.loop import Loop

_GUESSES = 4
_ROUGH, _FINE = 1e-2, 1e-4
"""The precision of the series, for a guess and for a proof."""


@kernel
def _adopt_sweep(work: Work, slack: float) -> None:
    """Gives the region the end and the padding of the last flow, with some room."""
    region, flow = work.region, work.flow
    zonotope.copy_variables(region.end, flow.end, 0, len(flow.travel))
    for i in range(len(flow.travel)):
        room = slack * (flow.travel[i] + 10 * flow.deviation[i])
        region.below[i], region.above[i] = flow.below[i] + room, flow.above[i] + room


@kernel
def _guess_holds(work: Work) -> bool:
    """Whether the flow's sweep lies strictly inside the region, symbol for symbol. If so, no
    solution can be the first to leave the region, since the flow holds up to that moment."""
    region, flow, count = work.region, work.flow, work.flow.end.symbols[0]
    holds = True
    for i in range(len(flow.travel)):
        gap = blocks.distance(flow.end.generators, region.end.generators, i, count)
        gap += abs(flow.end.center[i] - region.end.center[i])
        holds &= iv.raised(count + 2, gap + flow.below[i]) < region.below[i]
        holds &= iv.raised(count + 2, gap + flow.above[i]) < region.above[i]
    return holds


@driver
def enclose(loop: Loop, step: float, work: Work) -> bool:
    """Given the dynamics linearised at the start, proves `work.flow` for one step."""
    forms, rates = work.forms, loop.dynamics.results
    zonotope.copy_variables(
        work.region.end, work.region.start, loop.states, len(work.region.origin)
    )
    for i in range(loop.states):
        work.least_error[i] = forms.scalars[rates[i], fm.ERROR]
    if not advance(forms, rates, work.region, step, _ROUGH, work.flow):
        return False
    for attempt in range(_GUESSES):
        _adopt_sweep(work, 0.04 * 2**attempt)
        if not (measure(work.region, True) and linearize_plant(loop, work)):
            return False
        if not advance(forms, rates, work.region, step, _FINE, work.flow):
            return False
        if _guess_holds(work):
            _adopt_sweep(work, 0.0)
            average_errors(loop.dynamics, work.region, forms, work.means)
            mean_deviations(step, work.flow, work.mean_deviation)
            return True
    return False


@kernel
def roughness(loop: Loop, horizon: float, work: Work) -> float:
    """Above 1 if a shorter step would be noticeably tighter. Soundness does not depend on it."""
    flow, rates, worst = work.flow, loop.dynamics.results, 0.0
    for i in range(loop.states):
        excess = max(work.forms.scalars[rates[i], fm.ERROR] - work.least_error[i], 0.0)
        work.avoidable[i] = work.mean_deviation[i] * excess / flow.forcing[i]
    for i in range(loop.states):
        radius = (flow.end.upper[i] - flow.end.lower[i]) / 2
        span = max(work.visited[1, i], flow.end.upper[i]) - min(
            work.visited[0, i], flow.end.lower[i]
        )
        noise = 1e-9 * (1 + abs(flow.end.center[i]))
        least = work.least_error[i]
        excess = work.means[rates[i], 1] - least + coupled(flow, i, work.avoidable)
        allowed = 0.25 * least + (0.1 * radius + 1e-4 * span + noise) / horizon
        sag = max(flow.below[i], flow.above[i]) - flow.deviation[i]
        worst = max(worst, excess / allowed, sag / (0.1 * span + noise))
    return worst


@kernel
def _drifted(loop: Loop, state: int, duration: Interval, work: Work) -> Interval:
    """start + duration * rate, on boxes. It knows about saturation, which a zonotope forgets."""
    start, rate = work.region.start, fm.bounds(work.forms, loop.dynamics.results[state])
    return iv.add((start.lower[state], start.upper[state]), iv.multiply(duration, rate))


@kernel
def settle(loop: Loop, step: float, work: Work) -> bool:
    """Measures the proven sweep, and narrows `flow.end` and its deviation to the step's end."""
    region, flow, end = work.region, work.flow, work.flow.end
    if not measure(region, True):
        return False
    for i in range(loop.states):
        swept = _drifted(loop, i, (0.0, step), work)
        region.lower[i], region.upper[i] = iv.intersect((region.lower[i], region.upper[i]), swept)
        offset = end_offset(
            flow, i, step, work.means[loop.dynamics.results[i]], work.mean_deviation
        )
        box = iv.add((end.lower[i], end.upper[i]), offset)
        end.lower[i], end.upper[i] = iv.intersect(box, _drifted(loop, i, (step, step), work))
        center = iv.add((end.center[i], end.center[i]), offset)
        end.center[i], flow.deviation[i] = iv.middle_and_radius(center)
    return True


@kernel
def commit(work: Work) -> None:
    """Moves the current set to the end of the settled step."""
    zonotope.copy_variables(work.region.start, work.flow.end, 0, len(work.flow.travel))
    zonotope.add_box(work.region.start, 0, work.flow.deviation)
