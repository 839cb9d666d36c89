"""Fits constants and a delay to recorded motion, and sizes the errors that remain."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, linprog

from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem, robot_of
from reach_monitor.problem.plant import Plant, named, runge_kutta
from reach_monitor.safety.state.perception import wrapped_states

_DELAYS = (0.0, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7)
_STEP = 0.02
_OUTLIERS = 0.003
_LEAST_FLOOR = 1e-3


@dataclass(frozen=True)
class Windows:
    """Pairs of estimates, one row each, and the commands around them on one time line."""

    begins: Array
    """[window], in seconds."""
    lengths: Array
    """[window], in seconds."""
    first: Array
    """[window, state]"""
    last: Array
    """[window, state]"""
    command_times: Array
    """[command], in seconds."""
    commands: Array
    """[command, control]"""


def errors(problem: Problem, windows: Windows, delay: float, nudge: Array | None = None) -> Array:
    """Each window's last estimate minus the model's prediction, as [window, state].

    Commands act `delay` seconds late. `nudge` [state + disturbance] is added to the first state and
    to the disturbances, which are otherwise 0.
    """
    count = len(problem.states)
    plant = Plant(problem)
    nudge = np.zeros(count + len(problem.disturbances)) if nudge is None else nudge
    others = {name: value.middle for name, value in problem.inputs.items()}
    others |= named(list(problem.disturbances), nudge[count:])
    period = robot_of(problem).cycle
    state = windows.first + nudge[:count]
    steps = math.ceil(windows.lengths.max() / (period if problem.is_discrete else _STEP))
    step = np.full(len(state), period) if problem.is_discrete else windows.lengths / steps

    def change(x: Array) -> Array:
        return step[:, None] * plant(x, control, others)

    with np.errstate(all="ignore"):
        for k in range(steps):
            sent = np.searchsorted(windows.command_times, windows.begins + (k + 0.5) * step - delay)
            control = windows.commands[np.maximum(sent - 1, 0)]
            if problem.is_discrete:
                is_due = ((k + 0.5) * step < windows.lengths)[:, None]
                state = np.where(is_due, plant(state, control, others), state)
            else:
                state = runge_kutta(change, state, 1.0)
        misses = np.nan_to_num(windows.last - state, nan=1e6).clip(-1e6, 1e6)
    return misses - math.tau * np.round(misses / math.tau) * np.isin(
        problem.states, wrapped_states(problem)
    )


def fit(
    build: Callable[[Sequence[float]], Problem], start: Sequence[float], windows: Windows
) -> tuple[list[float], float]:
    """Finds the constants and the delay in seconds that predict the windows best.

    `build` makes the problem from values of the constants. A constant that does not start at 0
    keeps its sign, and stays within a factor of 10.
    """
    first = np.array(start, np.float64)
    scale = np.abs(errors(build(start), windows, _DELAYS[2])).mean(axis=0) + _LEAST_FLOOR
    limits = np.where(first == 0, [[-np.inf], [np.inf]], np.sort([first / 10, first * 10], axis=0))
    trials = []
    guess = first
    for delay in _DELAYS:

        def residuals(values: Array, delay: float = delay) -> Array:
            return (errors(build(values.tolist()), windows, delay) / scale).ravel()

        if len(first):
            guess = least_squares(
                residuals, guess, bounds=limits, loss="soft_l1", max_nfev=15, ftol=1e-4
            ).x
        trials.append((float(np.sqrt(1 + residuals(guess) ** 2).sum()), delay, guess.tolist()))
    _, delay, values = min(trials)
    return values, delay


def _is_left_alone_at_rest(problem: Problem) -> bool:
    """Whether the model has disturbances, and none of them acts while everything is 0."""
    plant = Plant(problem)
    names = list(problem.disturbances)
    inputs = {name: value.middle for name, value in problem.inputs.items()}
    pushes = np.vstack([np.zeros(len(names)), np.eye(len(names))])
    state, control = (np.zeros((len(pushes), len(x))) for x in (problem.states, problem.controls))
    rates = plant(state, control, inputs | named(names, pushes))
    return bool(names) and bool((rates == rates[0]).all())


def error_bounds(
    problem: Problem, windows: Windows, delay: float, latency: float
) -> tuple[Array, Array]:
    """Sizes the floors [state] and the disturbances' half-widths [disturbance].

    A linear program finds the narrowest predictions, to first order, that contain nearly every
    window's last estimate. An error that some delay up to `latency` explains needs no bound.
    """
    states = len(problem.states)
    size = len(problem.states) + len(problem.disturbances)
    misses = errors(problem, windows, delay)
    nudged = [errors(problem, windows, delay, 1e-4 * unit) for unit in np.eye(size)]
    effects = np.abs(np.stack(nudged, axis=2) - misses[:, :, None]) / 1e-4
    delayed = np.array([errors(problem, windows, d) for d in np.linspace(0, latency, 9)])
    needed = np.maximum(delayed.min(axis=0), -delayed.max(axis=0)).clip(min=0)
    needed = np.minimum(needed, np.quantile(needed, 1 - _OUTLIERS, axis=0))
    cost = (effects.mean(axis=0) / (needed.mean(axis=0) + _LEAST_FLOOR)[:, None]).sum(axis=0)
    if _is_left_alone_at_rest(problem):
        # No disturbance acts at rest, so a slow robot's noisy estimate can only be put down to
        # the estimate's own error. That is not allowed in brisk motion, where larger floors would
        # hide what the disturbances have to cover.
        disturbance_effect = effects[:, :, states:].sum(axis=2)
        calm = (
            1 - disturbance_effect / (np.quantile(disturbance_effect, 0.75, axis=0) + 1e-9)
        ).clip(min=0)
        effects[:, :, :states] += calm[:, :, None] * np.eye(states)
    is_reachable = effects.sum(axis=2) > 1e-3  # Elsewhere no bound of a sane size would help.
    ranges = [(_LEAST_FLOOR, None)] * states + [(0, None)] * len(problem.disturbances)
    solution = linprog(cost + 1e-9, -effects[is_reachable], -needed[is_reachable], bounds=ranges).x
    # A floor also has to cover the estimate's own noise, which shows over the shortest windows.
    is_short = windows.lengths <= np.quantile(windows.lengths, 0.3)
    noise = np.quantile(np.abs(misses[is_short]), 0.95, axis=0)
    return np.maximum(solution[:states], noise), solution[states:]
