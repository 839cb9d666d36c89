"""How often an estimate falls inside the prediction that was made some time before it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reach_monitor.arrays import Array
from reach_monitor.network.loading import load_network_if_any
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.plant import named
from reach_monitor.reach.tube import Tube
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.history import SentCommands
from reach_monitor.safety.state.localization import Reading
from reach_monitor.safety.state.model import Model
from reach_monitor.safety.state.perception import wrapped_states
from reach_monitor.safety.state.propagation import Propagator
from reach_monitor.safety.state.uncertainty import error_generators
from reach_monitor.safety.verdict import CannotCertify

HORIZONS = (0.2, 1.0)
_MEMORY = 1.5 * HORIZONS[-1]


@dataclass
class _Tally:
    widths: Array
    misses: Array
    count: int = 0
    inside: int = 0
    within_error: int = 0
    bounded: int = 0


def _box_at(tube: Tube, time: float) -> Array:
    if tube.sweep_lower is None or tube.sweep_upper is None or len(tube.times) == 1:
        k = int(np.abs(tube.times - time).argmin())
        return np.array([tube.lower[k], tube.upper[k]])
    k = min(int(np.searchsorted(tube.times, time)), len(tube.sweep_lower)) - 1
    return np.array([tube.sweep_lower[k], tube.sweep_upper[k]])


class Coverage(Listener):
    """The prediction follows the recorded commands, or without any, the policy's look-ahead. It
    must hold the later estimate itself, in every state. Noise alone makes that fail now and then,
    so those whose own error may explain the miss are counted too."""

    def __init__(self, problem: Problem, settings: MonitorSettings) -> None:
        super().__init__(problem, settings)
        self._model = Model(problem)
        self._propagator = Propagator(self._model, load_network_if_any(problem))
        self._is_angle = np.isin(problem.states, wrapped_states(problem))
        self._transport = settings.transport_delay
        count = len(problem.states)
        self._tallies = {horizon: _Tally(*np.zeros((2, count))) for horizon in HORIZONS}
        self.forget()

    def forget(self) -> None:
        super().forget()
        self._sent = SentCommands(self._robot, self._transport, _MEMORY)
        self._earlier: deque[tuple[Reading, Tube | None]] = deque()

    def observe_command(self, command: Sequence[float], now: float) -> None:
        self._notice(now)
        self._sent.add(command, now)

    def record(self, now: float, tube: Tube | None = None) -> None:
        """Keeps the newest estimate to predict from. `tube` is the look-ahead from it."""
        try:
            reading = self._localization.read(now)
        except CannotCertify:
            return
        if not self._earlier or reading.stamp > self._earlier[-1][0].stamp:
            self._earlier.append((reading, tube))
        while self._earlier[0][0].stamp < reading.stamp - _MEMORY:
            self._earlier.popleft()

    def judge(self, is_wanted: Callable[[float, float], bool] = lambda *_: True) -> None:
        """Tests the estimate recorded last, if the stretch from the earlier one to it is wanted."""
        for horizon, tally in self._tallies.items() if self._earlier else ():
            later = self._earlier[-1][0]
            earlier, tube = min(
                self._earlier, key=lambda item: abs(later.stamp - item[0].stamp - horizon)
            )
            elapsed = later.stamp - earlier.stamp
            if abs(elapsed - horizon) > horizon / 2 or not is_wanted(earlier.stamp, later.stamp):
                continue
            if self._sent.knows(earlier.stamp):
                self._count(tally, self._under_commands(earlier, later.stamp), later)
            elif tube and elapsed <= tube.times[-1] + 1e-6:
                self._count(tally, _box_at(tube, elapsed), later)

    def _under_commands(self, earlier: Reading, until: float) -> Array | None:
        inputs = np.reshape(list(self.problem.inputs.values()), (-1, 2))
        try:
            start = self._model.start(
                earlier.state, error_generators(self.problem, earlier), inputs
            )
            until += self.period / 2 * self.problem.is_discrete
            end = self._propagator.propagate(start, earlier.stamp, until, self._sent.box)[0]
        except CannotCertify:
            return None
        return np.array([end.lower, end.upper])[:, : len(earlier.state)]

    def _count(self, tally: _Tally, box: Array | None, later: Reading) -> None:
        """A prediction that was lost counts as a miss."""
        tally.count += 1
        if box is None:
            return
        turns = np.round((box.mean(axis=0) - later.state) / math.tau) * self._is_angle
        state = later.state + math.tau * turns
        gaps = np.maximum(box[0] - state, state - box[1])
        tally.inside += bool((gaps <= 0).all())
        tally.within_error += bool((gaps <= self._error(later)).all())
        tally.misses += gaps > 0
        tally.bounded += 1
        tally.widths += box[1] - box[0]

    def _error(self, reading: Reading) -> Array:
        try:
            return np.abs(error_generators(self.problem, reading)).sum(axis=1)
        except CannotCertify:
            return np.zeros_like(reading.state)

    def summary(self) -> list[dict[str, Any]]:
        return [
            {
                "seconds": horizon,
                "estimates": tally.count,
                "share": tally.inside / tally.count,
                "share_within_error": tally.within_error / tally.count,
                "mean_widths": named(self.problem.states, tally.widths / max(tally.bounded, 1)),
                "misses": named(self.problem.states, tally.misses.astype(int)),
            }
            for horizon, tally in self._tallies.items()
            if tally.count
        ]
