"""How often an estimate falls inside the prediction that was made some time before it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from reach_monitor.arithmetic.zonotope import Zonotope
from reach_monitor.arrays import Array
from reach_monitor.problem.definition import Problem
from reach_monitor.problem.plant import named
from reach_monitor.reach.tube import Tube
from reach_monitor.safety.listener import Listener
from reach_monitor.safety.settings import MonitorSettings
from reach_monitor.safety.state.boxes import hull
from reach_monitor.safety.state.history import SentCommands
from reach_monitor.safety.state.localization import Reading
from reach_monitor.safety.state.model import Model
from reach_monitor.safety.state.model_check import ModelCheck
from reach_monitor.safety.state.perception import wrapped_states
from reach_monitor.safety.state.propagation import Propagator
from reach_monitor.safety.state.twist_window import TwistWindow
from reach_monitor.safety.state.uncertainty import error_generators
from reach_monitor.safety.verdict import CannotCertify

HORIZONS = (0.2, 1.0)
_MEMORY = 1.5 * HORIZONS[-1]


@dataclass
class _Statistics:
    """Counts for one horizon. `widths` and `misses` are sums over the estimates, as [state]."""

    widths: Array
    misses: Array
    count: int = 0
    inside: int = 0
    within_error: int = 0
    bounded: int = 0


class _Start(NamedTuple):
    """An estimate to predict from, and the look-ahead from it."""

    reading: Reading
    tube: Tube | None


def _box_at(tube: Tube, time: float) -> Array:
    """The tube's box at a time in seconds, as [lower or upper, state]."""
    if tube.sweep_lower is None or tube.sweep_upper is None or len(tube.times) == 1:
        k = int(np.abs(tube.times - time).argmin())
        return np.array([tube.lower[k], tube.upper[k]])
    k = min(int(np.searchsorted(tube.times, time)), len(tube.sweep_lower)) - 1
    return np.array([tube.sweep_lower[k], tube.sweep_upper[k]])


class Coverage(Listener):
    """Tests the model against a recording, by predicting each estimate from an earlier one.

    The prediction follows the recorded commands, or the policy's look-ahead if there are none. It
    must contain the later estimate in every state. Noise alone makes that fail now and then, so
    misses that the estimate's own error may explain are counted separately.
    """

    _places_obstacles = False

    def __init__(self, problem: Problem, settings: MonitorSettings) -> None:
        super().__init__(problem, settings)
        self._model = Model(problem)
        self._propagator = Propagator(self._model)
        self._is_angle = np.isin(problem.states, wrapped_states(problem))
        self._transport = settings.transport_delay
        count = len(problem.states)
        self._statistics = {
            horizon: _Statistics(widths=np.zeros(count), misses=np.zeros(count))
            for horizon in HORIZONS
        }
        self._twist_window: TwistWindow | None = None
        if self._robot.twist_window:
            self._twist_window = TwistWindow(problem, self._acted, self._transport)
        self.forget()

    def forget(self) -> None:
        super().forget()
        if self._twist_window:
            self._twist_window.forget()
            self._localization.twist_lag = self._twist_window.lag
        self._sent = SentCommands(self._robot, self._transport, _MEMORY)
        self._earlier: deque[_Start] = deque()
        self._model_check = ModelCheck(self.problem, self._propagator, self._sent)

    def _acted(self, start: float, end: float, now: float) -> Array:
        """A box of the recorded commands between two times. Before the first, the base is taken
        to have had none."""
        heard = self._sent.acting(start, end)
        none = np.zeros((len(self.problem.controls), 2))
        if heard is None:
            return none
        return heard if self._sent.knows(start) else hull(heard, none)

    def observe_command(self, command: Sequence[float], now: float) -> None:
        self._notice(now)
        self._sent.add(command, now)

    def record(self, now: float, tube: Tube | None = None) -> None:
        """Keeps the newest estimate to predict from. `tube` is the look-ahead from it."""
        try:
            reading = self._localization.read(now)
        except CannotCertify:
            return
        if not self._earlier or reading.stamp > self._earlier[-1].reading.stamp:
            self._earlier.append(_Start(reading, tube))
        while self._earlier[0].reading.stamp < reading.stamp - _MEMORY:
            self._earlier.popleft()

    def judge(self, is_wanted: Callable[[float, float], bool] = lambda *_: True) -> None:
        """Tests the estimate recorded last, if the stretch from the earlier one to it is wanted."""
        for horizon, statistics in self._statistics.items() if self._earlier else ():
            later = self._earlier[-1].reading
            misfits = [abs(later.stamp - item.reading.stamp - horizon) for item in self._earlier]
            earlier, tube = self._earlier[misfits.index(min(misfits))]
            elapsed = later.stamp - earlier.stamp
            if abs(elapsed - horizon) > horizon / 2 or not is_wanted(earlier.stamp, later.stamp):
                continue
            if self._sent.knows(earlier.stamp):
                self._count(statistics, self._under_commands(earlier, later.stamp), later)
            elif tube and elapsed <= tube.times[-1] + 1e-6:
                self._count(statistics, _box_at(tube, elapsed), later)

    def has_mismatch(self, is_anew: bool) -> bool:
        """Gives the estimate recorded last to the monitor's model check, and tells whether a
        mismatch stands. With `is_anew`, the check first forgets the earlier estimates."""
        if is_anew:
            self._model_check = ModelCheck(self.problem, self._propagator, self._sent)
        if not self._earlier:
            return False
        reading = self._earlier[-1].reading
        try:
            return bool(self._model_check.mismatch(self._set_of(reading), reading.stamp))
        except CannotCertify:
            return False

    def _set_of(self, reading: Reading) -> Zonotope:
        inputs = np.reshape(list(self.problem.inputs.values()), (-1, 2))
        return self._model.start(reading.state, error_generators(self.problem, reading), inputs)

    def _under_commands(self, earlier: Reading, until: float) -> Array | None:
        """Propagates an estimate under the recorded commands, to a box [lower or upper, state].

        Returns None if the bounds are lost.
        """
        try:
            start = self._set_of(earlier)
            until += self.period / 2 * self.problem.is_discrete
            end = self._propagator.propagate(start, earlier.stamp, until, self._sent.box).states
        except CannotCertify:
            return None
        return np.array([end.lower, end.upper])[:, : len(earlier.state)]

    def _count(self, statistics: _Statistics, box: Array | None, later: Reading) -> None:
        """Compares an estimate with its predicted box. A lost prediction counts as a miss."""
        statistics.count += 1
        if box is None:
            return
        turns = np.round((box.mean(axis=0) - later.state) / math.tau) * self._is_angle
        state = later.state + math.tau * turns
        gaps = np.maximum(box[0] - state, state - box[1])
        statistics.inside += bool((gaps <= 0).all())
        statistics.within_error += bool((gaps <= self._error(later)).all())
        statistics.misses += gaps > 0
        statistics.bounded += 1
        statistics.widths += box[1] - box[0]

    def _error(self, reading: Reading) -> Array:
        try:
            return np.abs(error_generators(self.problem, reading)).sum(axis=1)
        except CannotCertify:
            return np.zeros_like(reading.state)

    def summary(self) -> list[dict[str, Any]]:
        return [
            {
                "seconds": horizon,
                "estimates": statistics.count,
                "share": statistics.inside / statistics.count,
                "share_within_error": statistics.within_error / statistics.count,
                "mean_widths": named(
                    self.problem.states, statistics.widths / max(statistics.bounded, 1)
                ),
                "misses": named(self.problem.states, statistics.misses.astype(int)),
            }
            for horizon, statistics in self._statistics.items()
            if statistics.count
        ]
