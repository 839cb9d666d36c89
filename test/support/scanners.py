"""Real scanners on a robot whose path is given. It shares no geometry with the monitor."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from reach_monitor.safety.obstacles.measurements import Scan


def wall(start, end):
    return ("wall", complex(*start), complex(*end))


def post(x, y, radius=0.1):
    return ("post", complex(x, y), radius)


def room(left, bottom, right, top):
    corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
    return [wall(corners[k - 1], corner) for k, corner in enumerate(corners)]


def cast(world, origins, directions):
    ranges = np.full(len(directions), np.inf)
    with np.errstate(all="ignore"):
        for kind, first, second in world:
            a = (first - origins) / directions
            if kind == "post":
                hits = a.real - np.sqrt(second**2 - a.imag**2)
            else:
                b = (second - origins) / directions
                share = a.imag / (a.imag - b.imag)
                hits = np.where((share >= 0) & (share <= 1), a.real + share * (b - a).real, np.inf)
            ranges = np.fmin(ranges, np.where(hits > 0, hits, np.inf))
    return ranges


def distance(world, points):
    """From each point to the nearest thing."""
    nearest = np.full(np.shape(points), np.inf)
    for kind, first, second in world:
        if kind == "post":
            gaps = np.abs(points - first) - second
        else:
            share = ((points - first) / (second - first)).real.clip(0, 1)
            gaps = np.abs(points - first - share * (second - first))
        nearest = np.minimum(nearest, gaps)
    return nearest


def arc(speed, turn, arrives=10.0):
    """A path, from times to positions and yaws, that is at the origin at the time `arrives`."""

    def path(times):
        elapsed = np.asarray(times, float) - arrives
        half = turn * elapsed / 2
        return speed * elapsed * np.sinc(half / np.pi) * np.exp(1j * half), 2 * half

    return path


@dataclass(frozen=True)
class Scanner:
    view: float = 360
    """Degrees, with one beam each. Less than a full turn is centred on the scanner's x axis."""
    angle_min: float = 0.0
    sweep: float = 0.0
    order: str = "forward"
    stamp: str = "first"
    mount: tuple = (0.0, 0.0, 0.0)
    is_upside_down: bool = False
    frame: str = "laser"

    def scan(self, world, path, ended):
        """The sweep that ends at this time."""
        is_full = self.view == 360
        count = 360 if is_full else round(self.view) + 1
        first = self.angle_min if is_full else -math.radians(self.view) / 2
        angles = first + np.radians(np.arange(count))
        times = ended + self.sweep * np.linspace(-1, 0, count)
        positions, yaws = path(times[::-1] if self.order == "reverse" else times)
        x, y, yaw = self.mount
        turns, sense = np.exp(1j * yaws), -1 if self.is_upside_down else 1
        directions = turns * cmath.exp(1j * yaw) * np.exp(1j * sense * angles)
        ranges = cast(world, positions + turns * complex(x, y), directions)
        return Scan(
            stamp=ended - self.sweep * (self.stamp == "first"),
            frame=self.frame,
            angle_min=first,
            angle_increment=math.radians(1),
            time_increment=self.sweep / (count - 1),
            range_max=8.0,
            ranges=np.where(ranges > 8, np.inf, ranges),
        )


LDS_01 = Scanner(sweep=0.2, order="reverse", stamp="last")
RPLIDAR = Scanner(angle_min=-math.pi, sweep=0.18, order="reverse", stamp="first")
