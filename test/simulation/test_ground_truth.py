from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.problem.robot_definition import MapOptions, Obstacle, Shape
from reach_monitor.problem.templates import DATA
from reach_monitor.safety.obstacles.measurements import Grid
from reach_monitor.simulation.ground_truth import Footprints, GroundTruth, Walls
from reach_monitor.simulation.scenario import DEMO_PROBLEM

DISC = Shape(((0.0, 0.0),), 0.2)
BOX = Shape(((0.3, 0.1), (-0.3, 0.1), (-0.3, -0.1), (0.3, -0.1)))
CIRCLE = Shape(((1.0, 0.0),), 0.5)
ELL = Shape(((0, 0), (4, 0), (4, 2), (2, 2), (2, 4), (0, 4)))
BLADE = Shape(((-0.01, -5), (0.01, -5), (0.01, 5), (-0.01, 5)))


@pytest.mark.parametrize(
    ("footprint", "pose", "shape", "keeps_in", "expected"),
    [
        (DISC, (0, 0), CIRCLE, False, 0.3),
        (DISC, (0.4, 0), CIRCLE, False, -0.1),
        (DISC, (1.1, 0), CIRCLE, True, 0.2),
        (BOX, (0, 0), CIRCLE, False, 0.2),
        (BOX, (0, np.pi / 2), CIRCLE, False, 0.4),
        (BOX, (1, 0), CIRCLE, True, 0.5 - np.hypot(0.3, 0.1)),
        (DISC, (3 + 3j, 0), ELL, False, 0.8),
        (DISC, (3 + 3j, 0), ELL, True, -1.2),
        (DISC, (1 + 2j, 0), ELL, True, 0.8),
        (BOX, (1.6 + 1.6j, -np.pi / 4), ELL, True, 0.4 * np.sqrt(2) - 0.1),
        (BOX, (0.5, 0), BLADE, False, 0.19),
        (BOX, (0, 0), BLADE, False, -0.29),
    ],
)
def test_clearance_from_a_shape_is_the_distance(footprint, pose, shape, keeps_in, expected):
    bodies = Footprints(footprint, np.array([pose[0]], complex), np.array([pose[1]]))
    assert bodies.clear_of(Obstacle("", shape, keeps_in)) == pytest.approx([expected])


@pytest.mark.parametrize(("footprint", "reach"), [(DISC, 0.2), (BOX, 0.1)])
def test_clearance_from_a_turned_map_counts_cells_and_its_border(footprint, reach):
    problem = load_problem(DATA / "diff_drive.yaml")
    problem = replace(problem, robot=replace(problem.robot, map=MapOptions(None, False, 50)))
    cells = np.zeros((40, 40), np.int8)
    cells[:, 20:] = 100
    walls = Walls(
        problem,
        Grid(stamp=0.0, frame="odom", origin=(1.0, 0.0, np.pi / 2), resolution=0.1, cells=cells),
    )
    near, border, inside = walls.clearances(footprint, np.array([1.6j, 0.3j, 3j]) - 1, np.zeros(3))
    assert (near, border) == pytest.approx((0.4 - reach, 0.3 - reach))
    assert inside < 0


def test_conditions_count_and_nan_is_a_violation():
    states = np.zeros((3, 5))
    states[:, 0] = 1.0, 1.5, np.nan
    clearances = GroundTruth(load_problem(DEMO_PROBLEM)).clearances(states)
    assert clearances == pytest.approx([0.4, -0.1, -np.inf])
