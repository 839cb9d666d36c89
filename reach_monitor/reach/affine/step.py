"""One proven step in continuous time: guess where it goes, linearise there, check the guess."""

from __future__ import annotations

from reach_monitor.arithmetic import forms as fm
from reach_monitor.arithmetic import interval as iv
from reach_monitor.arithmetic import rows, zonotope
from reach_monitor.arithmetic.compiled import kernel
from reach_monitor.arithmetic.interval import Interval
from reach_monitor.arithmetic.region import measure
from reach_monitor.reach.affine.flow import advance
from reach_monitor.reach.affine.interaction import Work, linearize_plant
from reach_monitor.reach.loop import Loop

_GUESSES = 4


@kernel
def _guess(work: Work, slack: float) -> bool:
    """Makes the region the last flow's sweep, with some room."""
    region, flow = work.region, work.flow
    zonotope.copy_variables(region.end, flow.end, 0)
    for i in range(len(flow.travel)):
        room = slack * (flow.travel[i] + 10 * flow.deviation[i])
        region.below[i], region.above[i] = flow.below[i] + room, flow.above[i] + room
    return measure(region, True)


@kernel
def _guess_holds(work: Work) -> bool:
    """Whether the flow's sweep lies strictly inside the region, symbol for symbol. If so, no
    solution can be the first to leave the region, since the flow holds up to that moment."""
    region, flow, count = work.region, work.flow, work.flow.end.symbols[0]
    holds = True
    for i in range(len(flow.travel)):
        gap = rows.distance(flow.end.generators[i], region.end.generators[i], count)
        gap += abs(flow.end.center[i] - region.end.center[i])
        holds &= iv.raised(count + 2, gap + flow.below[i]) < region.below[i]
        holds &= iv.raised(count + 2, gap + flow.above[i]) < region.above[i]
    return holds


@kernel
def enclose(loop: Loop, step: float, work: Work) -> bool:
    """Given the dynamics linearised at the start, proves `work.flow` for one step."""
    forms, rates = work.forms, loop.dynamics.results
    for i in range(loop.states):
        work.least_error[i] = forms.scalars[rates[i], fm.ERROR]
    if not advance(forms, rates, work.region, step, work.flow):
        return False
    for attempt in range(_GUESSES):
        if not (_guess(work, 0.04 * 2**attempt) and linearize_plant(loop, work)):
            return False
        if not advance(forms, rates, work.region, step, work.flow):
            return False
        if _guess_holds(work):
            return True
    return False


@kernel
def roughness(loop: Loop, horizon: float, work: Work) -> float:
    """Above 1 if a shorter step would be noticeably tighter. Soundness does not depend on it."""
    flow, worst = work.flow, 0.0
    for i in range(loop.states):
        radius = (flow.end.upper[i] - flow.end.lower[i]) / 2
        span = max(work.visited[1, i], flow.end.upper[i]) - min(
            work.visited[0, i], flow.end.lower[i]
        )
        noise = 1e-9 * (1 + abs(flow.end.center[i]))
        least = work.least_error[i]
        excess = work.forms.scalars[loop.dynamics.results[i], fm.ERROR] - least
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
    """Makes the region the proven sweep, and `flow.end`'s box that of the step's true end."""
    region, flow = work.region, work.flow
    if not _guess(work, 0.0):
        return False
    for i in range(loop.states):
        swept = _drifted(loop, i, (0.0, step), work)
        region.lower[i], region.upper[i] = iv.intersect((region.lower[i], region.upper[i]), swept)
        end = iv.add((flow.end.lower[i], flow.end.upper[i]), iv.around(0.0, flow.deviation[i]))
        end = iv.intersect(end, _drifted(loop, i, (step, step), work))
        flow.end.lower[i], flow.end.upper[i] = end
    return True


@kernel
def commit(work: Work) -> None:
    """Moves the current set to the end of the settled step."""
    zonotope.copy_variables(work.region.start, work.flow.end, 0)
    zonotope.add_box(work.region.start, 0, work.flow.deviation)
