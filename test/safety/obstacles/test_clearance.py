"""Clearances against brute force on points."""

import numpy as np
import pytest
from hypothesis import given, settings
from matplotlib.path import Path
from scipy.spatial import KDTree

from reach_monitor.problem.robot_definition import MapOptions, Obstacle, Shape
from reach_monitor.safety.obstacles.grid import grid_boundary
from reach_monitor.safety.obstacles.measurements import Grid
from reach_monitor.safety.obstacles.shapes import ShapeBoundary
from reach_monitor.safety.obstacles.view import View
from reach_monitor.safety.verdict import Reason
from support.estimates import estimate
from support.monitors import cycle
from support.oracle import Oracle
from support.strategies import SEEDS

DIRECTIONS = np.exp(2j * np.pi * np.arange(16) / 16)


def plane(points):
    return np.column_stack([np.ravel(points).real, np.ravel(points).imag])


def along(corners, count=60):
    return (corners + np.linspace(0, 1, count)[:, None] * (np.roll(corners, 1) - corners)).ravel()


def shape(corners, radius=0.0):
    return Shape(tuple(map(tuple, plane(corners).tolist())), radius)


def random_body(random):
    """A footprint, an outline, and points of the footprint at poses in that outline."""
    corners = (
        random.uniform(0.1, 0.3, 4) * 1j ** np.arange(4) if random.random() < 0.6 else np.zeros(1)
    )
    center, yaw, turn = (
        complex(*random.uniform(-1.5, 1.5, 2)),
        random.uniform(-7, 7),
        random.random() ** 4,
    )
    offsets = along((random.normal(size=3) + 1j * random.normal(size=3)) * 0.05, 5)
    offsets -= offsets.mean()
    supports = (offsets[:, None] * np.exp(-1j * yaw) / DIRECTIONS).real.max(axis=0)
    outline = np.array([[[center.real, center.imag, yaw, turn, *supports]]])
    turned = np.outer(along(corners, 12), np.exp(1j * (yaw + np.linspace(-turn, turn, 9))))
    points = center + offsets[:, None] + turned.ravel()
    return shape(corners, 0.15 * (len(corners) == 1)), outline, plane(points)


def margin(footprint, boundary, outline):
    return View(footprint, [boundary]).findings(np.zeros(2), outline)[0].margin


def assert_bounds(found, truth, cap=np.inf):
    """A lower bound, and close to a clearance that is positive."""
    assert found <= truth + 1e-9 if truth > 0 else found < 0
    assert truth <= 0 or found >= min(0.97 * truth - 0.1, cap)


@pytest.mark.parametrize("keeps_in", [False, True])
@settings(max_examples=60)
@given(SEEDS)
def test_clearance_from_a_circle_or_a_polygon(keeps_in, seed):
    random = np.random.default_rng(seed)
    (footprint, outline, points), size = random_body(random), 2.5 if keeps_in else 1
    center, radius = np.array([0.3 - 0.2j]), size * random.random()
    distances = np.linalg.norm(points - plane(center), axis=1) - radius
    circle = ShapeBoundary(Obstacle("", shape(center, radius), keeps_in))
    truth = (-distances if keeps_in else distances).min() - footprint.radius
    assert_bounds(margin(footprint, circle, outline), truth)

    star = size * random.uniform(0.3, 1.5, 8) * DIRECTIONS[:: random.choice([-2, 2])]
    truth = KDTree(plane(along(star, 400))).query(points)[0].min() - footprint.radius
    is_wrong = Path(plane(star)).contains_points(points) != keeps_in
    polygon = ShapeBoundary(Obstacle("", shape(star), keeps_in))
    assert_bounds(margin(footprint, polygon, outline), -1 if is_wrong.any() else truth)


@settings(max_examples=80)
@given(SEEDS)
def test_clearance_from_a_turned_grid(seed):
    random = np.random.default_rng(seed)
    footprint, outline, points = random_body(random)
    cells = random.choice(np.array([0, 49, 50, -1], np.int8), (20, 24), p=[0.9, 0.08, 0.01, 0.01])
    rotation, is_free = np.exp(1j * random.uniform(-3, 3)), bool(random.integers(2))
    origin = -rotation * (2.4 + 2j)
    grid = Grid(0, "", (origin.real, origin.imag, np.angle(rotation)), 0.2, cells)
    blocked = np.pad((cells >= 50) | ((cells < 0) & (not is_free)), 8, constant_values=not is_free)
    centers = 0.2 * (np.argwhere(blocked)[:, ::-1] - 7.5)
    local = plane((points @ [1, 1j] - origin) / rotation)[::7]
    gaps = (np.abs(local[:, None] - centers) - 0.1).clip(min=0)
    truth = np.linalg.norm(gaps, axis=2).min(initial=np.inf) - footprint.radius
    found = margin(footprint, grid_boundary(grid, MapOptions(None, is_free, 50)), outline)
    assert_bounds(found, truth, cap=1)


@pytest.mark.parametrize("method", ["interaction_affine", "interconnection"])
def test_outlines_of_a_tube_hold_the_runs(write, method):
    obstacles = {"post": {"center": [9, 9], "radius": 0}}
    path = write.demo(robot__footprint=0, robot__obstacles=obstacles, horizon=0.5)
    reach = cycle(path, estimate(y=2.0, yaw=0.8, v=0.6), method=method).ahead.reach
    errors = np.random.default_rng(0).choice([-1, 1], (100, 5)) * [0.02, 0.02, 0.01, 0.02, 0.02]
    times = reach.tube.times[:-1] + 0.6 * np.diff(reach.tube.times)
    states = Oracle(path).run(times, start=np.array([0, 2, 0.8, 0.6, 0]) + errors)
    for (x, y, heading, turn, *supports), runs in zip(reach.outlines[:, 0], states, strict=True):
        offsets = (runs[:, 0] - x + 1j * (runs[:, 1] - y)) * np.exp(-1j * heading)
        assert ((offsets[:, None] / DIRECTIONS).real <= np.array(supports) + 1e-9).all()
        assert (np.abs(runs[:, 2] - heading) <= turn).all()


def test_narrow_robot_fits_a_diagonal_corridor_that_its_circle_does_not(write):
    corridor = {
        "polygon": plane(
            np.exp(0.6j) * np.array([-1 - 0.3j, 5 - 0.3j, 5 + 0.3j, -1 + 0.3j])
        ).tolist(),
        "keep": "in",
    }
    options = {
        "safe": None,
        "inputs": {"goal_x": 3.3, "goal_y": 2.26},
        "robot__obstacles": {"corridor": corridor},
    }
    rectangle = [[0.35, 0.1], [-0.35, 0.1], [-0.35, -0.1], [0.35, -0.1]]
    assert cycle(
        write.demo(robot__footprint=rectangle, **options), estimate(yaw=0.6, v=0.5)
    ).verdict.safe
    verdict = cycle(write.demo(robot__footprint=0.36, **options), estimate(yaw=0.6, v=0.5)).verdict
    assert (verdict.reason, verdict.obstacle) == (Reason.LOOK_AHEAD, "corridor")
    assert verdict.margin < -0.06
