"""Worlds of round obstacles: random rooms, and those of BARN. Points are complex numbers."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

_PILLARS = 5
_LEAST_GAP = 0.12
_AT_ONCE = 10


@dataclass(frozen=True)
class World:
    centers: np.ndarray
    radii: np.ndarray
    half_side: float
    """Of the square wall around the origin. Infinite without one."""
    start: complex
    heading: float
    goal: complex
    arrival: float
    timeout: float
    path_length: float = math.nan
    """Of BARN's reference path."""

    def ranges(self, origin: complex, angles: np.ndarray, farthest: float) -> np.ndarray:
        """The range along each ray, as [ray]; infinite where it meets nothing within `farthest`."""
        rays = np.exp(1j * angles)
        found = np.full(len(angles), np.inf)
        for first in range(0, len(self.radii), _AT_ONCE):
            radii = self.radii[first : first + _AT_ONCE]
            seen = (self.centers[first : first + _AT_ONCE, None] - origin) * rays.conj()
            discs, beams = np.nonzero((np.abs(seen.imag) < radii[:, None]) & (seen.real > 0))
            hits = seen[discs, beams]
            np.minimum.at(found, beams, hits.real - np.sqrt(radii[discs] ** 2 - hits.imag**2))
        with np.errstate(divide="ignore"):
            for place, along in ((origin.real, rays.real), (origin.imag, rays.imag)):
                found = np.minimum(found, (self.half_side - np.sign(along) * place) / np.abs(along))
        return np.where(found <= farthest, found, np.inf)

    def clearance(self, position: complex, yaw: float, half: complex, radius: float) -> float:
        """The clearance of a rectangle with half sides `half`, grown by `radius`; negative in a
        collision.
        """
        heading = complex(math.cos(yaw), math.sin(yaw))
        seen = (self.centers - position) * heading.conjugate()
        x, y = np.abs(seen.real) - half.real, np.abs(seen.imag) - half.imag
        pillars = (np.hypot(np.maximum(x, 0), np.maximum(y, 0)) - self.radii).min()
        cos = abs(heading.real)
        sin = abs(heading.imag)
        east = abs(position.real) + cos * half.real + sin * half.imag
        north = abs(position.imag) + sin * half.real + cos * half.imag
        return min(float(pillars), self.half_side - max(east, north)) - radius


@dataclass(frozen=True)
class RoomSize:
    side: float
    pillar_radii: tuple[float, float]
    arrival: float
    timeout: float


def draw_room(size: RoomSize, number: int) -> World:
    """A square with five pillars, the first on the straight way. Pillars, walls, start and goal
    are all at least 12% of the side apart, and the last two at least half of it."""
    random = np.random.default_rng([1, number])
    half = size.side / 2
    gap = _LEAST_GAP * size.side

    def point() -> complex:
        return complex(*random.uniform(gap - half, half - gap, 2))

    while True:
        start = point()
        goal = point()
        if abs(goal - start) < half:
            continue
        discs = [(start, 0.0), (goal, 0.0)]
        for _ in range(200):
            radius = random.uniform(*size.pillar_radii)
            on_the_way = start + (goal - start) * random.uniform(0.3, 0.7)
            center = on_the_way if len(discs) == 2 else point()
            to_wall = half - max(abs(center.real), abs(center.imag))
            if min(to_wall, *(abs(center - c) - r for c, r in discs)) - radius >= gap:
                discs.append((center, radius))
            if len(discs) == 2 + _PILLARS:
                centers, radii = map(np.array, zip(*discs[2:], strict=True))
                heading = random.uniform(-math.pi, math.pi)
                return World(
                    centers=centers,
                    radii=radii,
                    half_side=half,
                    start=start,
                    heading=heading,
                    goal=goal,
                    arrival=size.arrival,
                    timeout=size.timeout,
                )


def read_barn(path: Path) -> list[World]:
    """The test worlds of a file in the format that docs/navigation.md gives."""
    file = json.loads(path.read_text())
    x, y, heading = file["start"]
    return [
        World(
            centers=np.array([complex(*center) for center in file["worlds"][name]]),
            radii=np.full(len(file["worlds"][name]), file["radius"]),
            half_side=math.inf,
            start=complex(x, y),
            heading=heading,
            goal=complex(*file["goal"]),
            arrival=file["goal_tolerance"],
            timeout=file["timeout"],
            path_length=file["path_length"][name],
        )
        for name in map(str, file["test_worlds"])
    ]
