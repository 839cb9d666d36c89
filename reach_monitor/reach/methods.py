"""Picks the engine for a problem's method."""

from __future__ import annotations

from dataclasses import replace

from reach_monitor.network.layers import Evaluable, Network
from reach_monitor.problem.definition import Analysis, Problem
from reach_monitor.reach.affine.engine import AffineEngine
from reach_monitor.reach.engine import DEFAULT_MAX_STEPS, Engine
from reach_monitor.reach.probes import NO_PROBES, Probes


def make_engine(
    problem: Problem,
    network: Evaluable,
    max_steps: int = DEFAULT_MAX_STEPS,
    probes: Probes = NO_PROBES,
    uses_slabs: bool = False,
) -> Engine:
    """Returns an engine for the problem's method, whose tubes take at most `max_steps` steps.

    With `uses_slabs`, the default method spends more time on the network's bounds: on slabs, and on
    its kinks. That pays over the long horizons of `verify`, and hardly in a monitor's look-ahead.
    """
    if problem.policy.sees_or_remembers:
        return make_affine_engine(problem, network, max_steps, probes)
    if not problem.analysis.uses_boxes:
        return AffineEngine(problem, network, max_steps, probes, uses_slabs=uses_slabs)
    from reach_monitor.reach.boxes.engine import BoxEngine  # Spares the default its import time.

    return BoxEngine(problem, network, max_steps, probes)


def make_affine_engine(
    problem: Problem, network: Evaluable, max_steps: int, probes: Probes = NO_PROBES
) -> AffineEngine:
    """Returns an engine for the default method."""
    if not problem.policy.sees_or_remembers:
        return AffineEngine(problem, network, max_steps, probes)
    from reach_monitor.reach.seeing.engine import SeeingEngine  # Few problems need its kernels.

    return SeeingEngine(problem, network, max_steps, probes)


def with_default_analysis(problem: Problem, network: Evaluable) -> Problem:
    """Returns the problem with the default method. Side computations use it, because they want the
    tightest method whatever the user chose."""
    bounds = "auto" if isinstance(network, Network) else "lirpa_crown"
    return replace(problem, analysis=Analysis(bounds=bounds))
