"""Where the look-ahead's width comes from: its bounds, against what a search can reach.

A search only finds some of the values, so its widths are from below, and prove nothing.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from unittest.mock import patch

import numpy as np

from navigation.foresight import ACTIONS, Foreseeing, heading_widths
from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.network.loading import load_network_if_any, output_names
from reach_monitor.problem.expression import Evaluator
from reach_monitor.problem.plant import named, stack
from reach_monitor.reach.seeing.policy_bounds import PolicyBounds, Run, Seen
from reach_monitor.reach.seeing.ranges import Blur, Poses
from reach_monitor.safety.proof.seeing_ahead import Foreseen, Outlook, SeeingAhead

NAMES = ("drlnav_ddpg", "combra_ddpg")
"""The search follows gradients, which the other two policies' argmax does not have."""
HEADER = (
    "| Controller | Next turn, proven | Next turn, searched | Heading, proven "
    "| Heading, with searched outputs | Heading, searched runs |\n" + "|---" * 6 + "|"
)
_EVERY = 23
_TIME, _STEP = 0.5, 0.005
_SYMBOLS = 8
"""The search moves only so many of a set's largest symbols."""
_STRIDES = (1.0, 1.0, 1.0, 0.5, 0.5, 0.25, 0.25, 0.0)
_YAW, _OMEGA, _TURN = 2, 4, 1

Function = Callable[[np.ndarray], np.ndarray]


def climb(function: Function, count: int) -> np.ndarray:
    """A point of the cube [-1, 1]^count at which a function of [..., count] is large. It climbs
    along the signs of the gradient, from the middle and from two corners."""
    points = np.random.default_rng(0).choice([-1.0, 1.0], (3, count)) * [[0], [1], [1]]
    nudges = 1e-4 * np.eye(count + 1, count, -1)
    visited, reached = [], []
    for stride in _STRIDES:
        inward = np.where(points > 0, -1, 1)
        values = function(points[:, None] + nudges * inward[:, None])
        visited += list(points)
        reached += list(values[:, 0])
        points = (points + stride * inward * np.sign(values[:, 1:] - values[:, :1])).clip(-1, 1)
    return visited[np.argmax(reached)]


class Budget:
    """Takes apart single look-aheads of one guard."""

    def __init__(self, guard: Foreseeing) -> None:
        self._guard = guard
        self._problem = problem = guard.problem
        self._network = load_network_if_any(problem)
        self._observation = Evaluator(problem.policy.observation)
        self._action = Evaluator(problem.policy.action)
        self._dynamics = Evaluator(problem.dynamics)

    def __call__(
        self, reach: Callable[[], Foreseen], start: Zonotope, error: np.ndarray, outlook: Outlook
    ) -> list[float]:
        """The table's shares, for the look-ahead that `reach` computes from these arguments."""
        turns = []

        def searched_run(bounds: PolicyBounds, *arguments: object) -> Run | None:
            if not turns:
                turns.extend(self._turn(self._extreme(side, *arguments)) for side in (-1, 1))
            weights = np.eye(self._network.outputs)
            box = [[row @ self._extreme(s * row, *arguments) for s in (-1, 1)] for row in weights]
            with patch.object(bounds, "output_range", np.array(box)):
                return bounds.run_blind(*arguments)

        proven = reach()
        with patch.object(PolicyBounds, "run", searched_run):
            searched = reach()
        right, left = (self._last_heading(side, start, error, outlook) for side in (-1, 1))
        any_turn = np.ptp(ACTIONS[self._guard.name][_TURN])
        any_heading = heading_widths(self._guard.any_command(start.center[: len(error)]), _TIME)
        return [
            np.ptp(proven.next_command[_TURN]) / any_turn,
            np.ptp(turns) / any_turn,
            *(heading_widths(x.reach.tube, _TIME) / any_heading for x in (proven, searched)),
            (left - right) / any_heading,
        ]

    def _command(self, outputs: np.ndarray) -> np.ndarray:
        return stack(self._action(named(output_names(self._network), outputs)), outputs)

    def _turn(self, outputs: np.ndarray) -> np.ndarray:
        return self._command(outputs)[..., _TURN]

    def _extreme(
        self,
        aim: np.ndarray | int,
        states: Zonotope,
        error: np.ndarray,
        seen: Seen,
        memory: np.ndarray,
    ) -> np.ndarray:
        """The outputs for which `aim` times them is greatest, or times the turn if it is a number.
        The other arguments are those of `PolicyBounds.run`, and the search covers the same set."""
        problem, beams = self._problem, seen.forms
        generators = states.generators[:, : states.symbols[0]]
        largest = np.argsort(-np.abs(generators[: len(error)]).sum(axis=0))[:_SYMBOLS]
        ends = np.cumsum([len(largest), len(error), len(beams.values), len(memory)])
        names = [*problem.states, *problem.inputs]

        def outputs(point: np.ndarray) -> np.ndarray:
            symbols, misread, noise, recalled = np.split(point, ends[:-1], axis=-1)
            moved = symbols @ generators[:, largest].T
            rows = (states.center + moved).clip(states.lower, states.upper)
            rows[..., : len(error)] += misread * error
            ranges = moved[..., seen.variables] @ beams.gradients[:, : len(seen.variables)].T
            ranges = (beams.values + ranges + noise * beams.errors).clip(*beams.bounds.T)
            earlier = memory.mean(axis=1) + recalled * np.ptp(memory, axis=1) / 2
            values = {
                **named(names, rows[..., : len(names)]),
                **named(problem.policy.beam_names, ranges),
                **named(problem.policy.memory_names, earlier),
            }
            return self._network(stack(self._observation(values), point))

        def value(point: np.ndarray) -> np.ndarray:
            return outputs(point) @ aim if np.ndim(aim) else aim * self._turn(outputs(point))

        return outputs(climb(value, ends[-1]))

    def _last_heading(
        self, side: int, start: Zonotope, error: np.ndarray, outlook: Outlook
    ) -> float:
        """The heading at `_TIME` of one run of the model, which is pushed to the left (1) or right.

        The start, the skid and the latency all help. In each period, the search picks the policy's
        estimate, and its readings within their bounds for that run's own pose.
        """
        problem, scanning = self._problem, outlook.scanning
        period, delay = problem.policy_period, scanning.arrived - scanning.began
        state = start.center[: len(error)].copy()
        state[[_YAW, _OMEGA]] += side * error[[_YAW, _OMEGA]]
        inputs = start.center[len(error) :][: len(problem.inputs)]
        pushed = {"slip": 0.0, "skid": side * problem.disturbances["skid"].high}
        path = [state]
        memory = outlook.memory
        commands = [(0.0, outlook.command)]
        runs = itertools.count(outlook.next_run, period)
        next_run = next(runs)
        for time in np.arange(0, _TIME, _STEP).tolist():
            if time > next_run - _STEP / 2:
                scanned = path[max(round((time - delay) / _STEP), 0)]
                poses = Poses(np.r_[scanned[:3], path[0][:3]], np.zeros((6, 0)))
                seen = Seen(scanning.surfaces.forms(scanning.fan, poses, Blur(), time), [])
                rows = np.r_[state, inputs]
                point = Zonotope(rows, np.zeros((len(rows), 0)), np.zeros(1, int), rows, rows)
                outputs = self._extreme(side, point, error, seen, memory)
                # These policies remember either their outputs or nothing.
                memory = np.column_stack([outputs, outputs])[: len(memory)]
                command = self._command(outputs)
                helps = side * (command - commands[-1][1])[_TURN] > 0
                commands.append((time + (0.0 if helps else problem.robot.latency), command))
                next_run = next(runs)
            acting = next(command for since, command in reversed(commands) if since <= time)
            values = {**named(problem.states, state), **named(problem.controls, acting), **pushed}
            state = state + _STEP * stack(self._dynamics(values), state)
            path.append(state)
        return state[_YAW]


def row(guard: Foreseeing, rooms: int) -> str:
    budget, shares = Budget(guard), []
    reach, cycles = SeeingAhead.reach, itertools.count(1)

    def watched(
        ahead: SeeingAhead, start: Zonotope, error: np.ndarray, outlook: Outlook, *rest: object
    ) -> Foreseen:
        def again() -> Foreseen:
            return reach(ahead, start, error, outlook, *rest)

        if next(cycles) % _EVERY == 0 and outlook.scanning:
            shares.append(budget(again, start, error, outlook))
        return again()

    with patch.object(SeeingAhead, "reach", watched):
        for room in range(rooms):
            guard.play(room)
    return f"| {guard.name} | {' | '.join(f'{x:.2f}' for x in np.median(shares, axis=0))} |"
