"""What the kernels pass over changes no result, and hides no NaN."""

import math

import numpy as np
import pytest

from reach_monitor.problem.robot_definition import MapOptions, Obstacle, Shape
from reach_monitor.reach.probes import HEADING_RADIUS, OUTLINE, SUPPORTS
from reach_monitor.safety.obstacles import bodies as bd
from reach_monitor.safety.obstacles import clearance as cl
from reach_monitor.safety.obstacles import polar_table
from reach_monitor.safety.obstacles.boundary import chain
from reach_monitor.safety.obstacles.grid import grid_boundary
from reach_monitor.safety.obstacles.measurements import Grid
from reach_monitor.safety.obstacles.shapes import ShapeBoundary
from reach_monitor.safety.obstacles.view import View

BOX = Shape(((0.21, 0.16), (-0.21, 0.16), (-0.21, -0.16), (0.21, -0.16)))
DISC = Shape(((0.0, 0.0),), 0.2)


def jagged_room(random, count=200):
    """The corners of a scan's polygon, with noise and jumps in depth."""
    ranges = np.repeat(random.uniform(0.5, 2, count // 20), 20) + random.normal(0, 0.01, count)
    points = ranges * np.exp(2j * np.pi * np.arange(count) / count)
    return np.column_stack([points.real, points.imag])


def tube(random, steps=30):
    """Outlines that grow along a line, which may leave the room."""
    outlines, shares = np.zeros((steps, 1, OUTLINE)), np.linspace(0, 1, steps)[:, None]
    outlines[:, 0, :3] = (shares - random.random()) * random.normal(size=3) * random.uniform(0, 2)
    outlines[:, 0, HEADING_RADIUS:] = shares * random.uniform(0.02, 0.03, OUTLINE - HEADING_RADIUS)
    return outlines


def swept(outlines, footprint):
    bodies = np.empty((len(outlines), bd.BODY))
    bd.sweep(
        outlines,
        0,
        bd.corners_by_side(footprint),
        footprint.radius,
        tuple(bd.Frame()),
        bodies,
        False,
    )
    return bodies


@pytest.mark.parametrize("footprint", [BOX, DISC])
def test_clearance_from_many_edges_is_the_least_from_each(footprint):
    random = np.random.default_rng(0)
    for _ in range(20):
        thickness, speed = random.uniform(0, 0.05, 200), random.choice([0, 0, 0.2], 200)
        edges, bodies = chain(jagged_room(random), thickness, speed), swept(tube(random), footprint)
        times, far = np.linspace(0, 1, len(bodies)), random.choice([0.15, 1.0])
        each = [
            cl.Edges(edge[None]).clearances(bodies, cl.Query(times, math.inf)) for edge in edges
        ]
        expected = np.minimum(np.min(each, axis=0), far)
        assert cl.Edges(edges).clearances(bodies, cl.Query(times, far)) == pytest.approx(
            expected, abs=1e-12
        )


@pytest.mark.parametrize("keeps_in", [True, False])
def test_findings_are_those_of_each_step_alone(keeps_in):
    random, outcomes = np.random.default_rng(1), set()
    for _ in range(60):
        corners = jagged_room(random) + (0 if keeps_in else (2, 0))
        room = Obstacle("room", Shape(tuple(map(tuple, corners.tolist()))), keeps_in)
        view, outlines = View(BOX, [ShapeBoundary(room)]), tube(random)
        alone = np.array([view.findings(np.zeros(2), item[None])[0].margin for item in outlines])
        (finding,) = view.findings(np.arange(len(outlines) + 1.0), outlines)
        assert (finding.margin, finding.last_margin) == pytest.approx((alone.min(), alone[-1]))
        assert finding.unproven_from == next(iter(np.flatnonzero(alone < 0)), None)
        outcomes.add(finding.unproven_from is None)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("column", "value"),
    [*((k, math.nan) for k in range(OUTLINE)), (slice(SUPPORTS, None), math.inf)],
)
def test_outline_with_a_nan_or_without_bounds_is_not_clear(column, value):
    grid = Grid(0.0, "", (-5.0, -5.0, 0.0), 1.0, np.zeros((10, 10), np.int8))
    boundaries = [
        ShapeBoundary(Obstacle("post", Shape(((3.0, 0.0),), 0.1), keeps_in=False)),
        ShapeBoundary(Obstacle("ring", Shape(((0.0, 0.0),), 3.0), keeps_in=True)),
        ShapeBoundary(Obstacle("room", Shape(((-4.0, -4.0), (4.0, -4.0), (0.0, 4.0))), True)),
        grid_boundary(grid, MapOptions(None, False, 50)),
    ]
    view, times, outlines = View(BOX, boundaries), np.arange(4.0), np.zeros((3, 1, OUTLINE))
    assert all(finding.margin > 0 for finding in view.findings(times, outlines))
    outlines[1, 0, column] = value
    for finding in view.findings(times, outlines):
        assert (finding.margin, finding.unproven_from) == (-math.inf, 1)


@pytest.mark.parametrize("column", range(cl.EDGE))
def test_nan_anywhere_in_an_edge_is_not_clear(column):
    edges = chain(jagged_room(np.random.default_rng(2)))
    edges[77, column] = math.nan
    bodies = swept(np.zeros((1, 1, OUTLINE)), DISC)
    assert cl.Edges(edges).clearances(bodies, cl.Query(np.zeros(1), 1.0)) == -math.inf


def test_table_holds_a_disc_only_if_the_beams_around_it_go_beyond_it():
    random, step, held = np.random.default_rng(3), math.radians(0.5), 0
    ranges = np.repeat(random.uniform(0.5, 3, 72), 10)
    ranges[random.integers(720, size=6)] = 0.3
    table = np.empty((polar_table.ROWS, polar_table.BINS))
    polar_table.fill_table(ranges, ranges > 0, -2.0, step, True, False, table)
    rim = np.exp(2j * np.pi * np.arange(400) / 400)
    for _ in range(3000):
        center, radius = complex(*random.normal(size=2)), 0.4 * random.random() ** 2
        points = center + radius * rim
        before = ((np.angle(points) + 2) // step).astype(int)
        free = np.minimum(ranges[before % 720], ranges[(before + 1) % 720])
        if polar_table.holds(table, center, radius):
            assert (np.abs(points) < free).all()
            held += 1
    assert held > 500
