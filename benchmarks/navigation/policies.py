"""Four public lidar policies, run as their own projects run them. The guard never sees inside.

docs/navigation.md says where each comes from.
"""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import onnxruntime

from navigation.robots import BURGER, KOBUKI, Body


@dataclass(frozen=True)
class Senses:
    state: dict[str, float]
    goal: complex
    ranges: np.ndarray
    angles: np.ndarray

    @property
    def position(self) -> complex:
        return complex(self.state["x"], self.state["y"])

    def towards(self, point: complex) -> tuple[float, float]:
        """The point's distance in metres, and its bearing in [-pi, pi]."""
        return cmath.polar((point - self.position) * cmath.exp(-1j * self.state["yaw"]))

    def beams(self, angles: np.ndarray) -> np.ndarray:
        """The range nearest to each angle, from a scan of a whole turn."""
        step = self.angles[1] - self.angles[0]
        return self.ranges[np.rint((angles - self.angles[0]) / step).astype(int) % len(self.ranges)]


class Controller(Protocol):
    period: float

    def __call__(self, senses: Senses) -> tuple[float, float]:
        """A speed and a rate of turn."""


@functools.cache
def _load(path: Path) -> Callable[[list[float]], np.ndarray]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options)
    return lambda values: session.run(None, {"obs": np.array([values], np.float32)})[0][0]


class DrlnavDdpg:
    period = 0.1
    file = "drlnav_ddpg.onnx"

    def __init__(self, folder: Path) -> None:
        self._network = _load(folder / self.file)
        self._last = [0.0, 0.0]

    def _beams(self, senses: Senses) -> np.ndarray:
        return np.minimum(senses.beams(np.linspace(0, 6.28, 40)) / 3.5, 1)

    def __call__(self, senses: Senses) -> tuple[float, float]:
        distance, bearing = senses.towards(senses.goal)
        seen = [*self._beams(senses), min(distance / 5.9397, 1), bearing / math.pi, *self._last]
        self._last = self._network(seen).tolist()
        return 0.11 * (self._last[0] + 1), 2 * self._last[1]


class Blinded(DrlnavDdpg):
    """`DrlnavDdpg`, with every beam reading "far"."""

    def _beams(self, senses: Senses) -> np.ndarray:
        return np.ones(40)


class CombraDdpg:
    period = 0.1
    file = "combra_ddpg.onnx"

    def __init__(self, folder: Path) -> None:
        self._network = _load(folder / self.file)

    def __call__(self, senses: Senses) -> tuple[float, float]:
        distance, bearing = senses.towards(senses.goal)
        state = senses.state
        sectors = np.median(
            senses.beams(np.radians(np.arange(90, -90, -1))).reshape(18, 10), axis=1
        )
        seen = [
            bearing / math.pi,
            min(1, 0.3 / distance),
            abs(state["v"]) / 0.5,
            state["omega"] / 2,
        ]
        left, right = self._network([*seen, *np.minimum(1, 0.35 / sectors)]).tolist()
        return 0.05 + 0.225 * (left + right), 1.8 * (right - left)


class Tb3DqnRos1:
    period = 0.2
    file = "tb3_dqn_ros1.onnx"

    def __init__(self, folder: Path) -> None:
        self._network = _load(folder / self.file)

    def __call__(self, senses: Senses) -> tuple[float, float]:
        distance, bearing = senses.towards(senses.goal)
        beams = np.minimum(senses.beams(np.linspace(0, math.tau, 24)), 3.5)
        seen = [*beams, *np.round([bearing, distance, beams.min()], 2), beams.argmin()]
        return 0.15, 1.5 - 0.75 * int(self._network(seen).argmax())


class RobotisDqn:
    period = 0.2
    file = "robotis_dqn.onnx"

    def __init__(self, folder: Path) -> None:
        self._network = _load(folder / self.file)

    def __call__(self, senses: Senses) -> tuple[float, float]:
        beams = np.minimum(senses.beams(np.linspace(0, 6.28, 48)), 3.5)
        seen = [*senses.towards(senses.goal), *beams[:12], *beams[-12:]]
        return 0.2, 1.5 - 0.75 * int(self._network(seen).argmax())


POLICIES: dict[str, tuple[Callable[[Path], Controller], Body]] = {
    "drlnav_ddpg": (DrlnavDdpg, BURGER),
    "combra_ddpg": (CombraDdpg, KOBUKI),
    "tb3_dqn_ros1": (Tb3DqnRos1, BURGER),
    "robotis_dqn": (RobotisDqn, BURGER),
    "blinded": (Blinded, BURGER),
}
DESCRIBED = tuple(name for name in POLICIES if name != "blinded")
"""The policies that a problem file of the same name describes."""
