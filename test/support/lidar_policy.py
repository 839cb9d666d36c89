"""A small lidar policy with memory, as a problem file and as plain formulas."""

import cmath
import math

import numpy as np
import yaml

from support.networks import save_layers
from support.problems import ROOT, ProblemWriter, merged

ANGLES = np.radians([-60, -30, 0, 30, 60])
LONGEST = 3.0
# It turns to the goal and away from the nearer side, and slows for what is ahead.
_HIDDEN = np.array(
    [
        [-1, -1, 0, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, -1, -1, 0, 0, 0, 0],
        [0, 0, -1, 0, 0, -0.25, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0.125, 1, 0.25],
    ]
)
_HIDDEN_BIAS = np.array([1.25, 1.25, 0.5, 8])
_OUTPUT = np.array([[0, 0, -2, 0], [0.75, -0.75, 0.5, 0.5]])
_OUTPUT_BIAS = np.array([1, -4])
WALLS = {"polygon": [[-1, -1.5], [4, -1.5], [4, 1.5], [-1, 1.5]], "keep": "in"}


def lidar_problem(folder, **changes):
    """A Burger in a room with a pillar, on its way to (3, 0)."""
    layers = [(_HIDDEN, _HIDDEN_BIAS, "Relu"), (_OUTPUT, _OUTPUT_BIAS, "Tanh")]
    save_layers(folder / "policy.onnx", layers)
    document = yaml.safe_load((ROOT / "benchmarks/navigation/drlnav_ddpg.yaml").read_text())
    own = {
        "inputs": {"goal_x": 3, "goal_y": 0},
        "policy__network": "policy.onnx",
        "policy__beams": {
            "lidar": {"from": "-pi / 3", "to": "pi / 3", "count": 5, "max": LONGEST},
            "ahead": {"from": "-pi / 18", "to": "pi / 18", "count": 1, "reduce": "min", "max": 3},
        },
        "policy__observation": [
            "lidar / 3",
            "ahead / 3",
            "previous(min(lidar), 2) / 3 - 0.5",
            "bearing",
            "previous(y1)",
        ],
        "robot__obstacles": {"walls": WALLS, "pillar": {"center": [1.5, -0.3], "radius": 0.2}},
    }
    return ProblemWriter(folder).text(
        yaml.safe_dump(merged(document, own | changes), sort_keys=False)
    )


class PlainPolicy:
    """The same policy as its own node would be written. `look` maps angles to ranges."""

    period = 0.1

    def __init__(self, goal=3 + 0j):
        self._goal = goal
        self._least = []
        self._turn = 0.0

    def act(self, position, yaw, look):
        beams = np.minimum(look(ANGLES), LONGEST)
        ahead = min(look(np.radians(np.arange(-10, 10))).min(), LONGEST)
        self._least = (self._least or [beams.min()] * 2) + [beams.min()]
        bearing = math.remainder(cmath.phase(self._goal - position) - yaw, math.tau)
        seen = [*beams / 3, ahead / 3, self._least[-3] / 3 - 0.5, bearing, self._turn]
        hidden = np.maximum(_HIDDEN @ seen + _HIDDEN_BIAS, 0)
        speed, self._turn = np.tanh(_OUTPUT @ hidden + _OUTPUT_BIAS).tolist()
        return 0.11 * (speed + 1), 2 * self._turn

    def __call__(self, senses):
        return self.act(senses.position, senses.state["yaw"], senses.beams)
