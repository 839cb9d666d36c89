"""Bounds on the scans to come hold what an independent ray caster then reads."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from reach_monitor import load_problem
from reach_monitor.problem.beams import BeamVector
from reach_monitor.problem.robot_definition import Shape
from reach_monitor.reach.seeing.ranges import Blur, Poses, true_ranges
from reach_monitor.reach.seeing.rays import RayCaster
from reach_monitor.reach.seeing.surfaces import joined, shape_surfaces
from reach_monitor.safety.guard_arguments import StateReader
from reach_monitor.safety.obstacles.measurements import Scan
from reach_monitor.safety.obstacles.readings import fan_of, readings
from reach_monitor.safety.obstacles.scan_surfaces import ScanSurfaces
from reach_monitor.safety.obstacles.sensor import Sensor, Whereabouts
from reach_monitor.safety.state.odometry import OdometryBuffer
from reach_monitor.safety.state.transforms import PlanarPose, Transforms
from support.lidar_policy import lidar_problem
from support.scanners import cast, distance, post, room, wall

MOUNT, NOISE, REACH = -0.032, 0.005, 3.0
ANGLES = np.radians(np.arange(360))
VECTORS = [
    BeamVector("all", 0, ANGLES[-1], 360, None, 2.8, 0.0),
    BeamVector("least", -1, 1, 8, "min", 1e6, 0.0),
    BeamVector("middle", 3, -3, 30, "median", 1e6, 0.0),
]


def clutter(random):
    """Posts and turned boxes that hide each other, in a room that is partly out of reach. It is
    returned twice: for the independent caster, and as shapes."""
    corners = ((-1.5, -1.2), (3.5, -1.2), (3.5, 2.0), (-1.5, 2.0))
    world, shapes = room(-1.5, -1.2, 3.5, 2.0), [Shape(corners)]
    while len(shapes) < 9:
        center, size = complex(*random.uniform(-1, 2, 2)), random.uniform(0.06, 0.3)
        if distance(world, np.array([center]))[0] < size + 0.2 or abs(center) < size + 0.4:
            continue
        if len(shapes) % 2:
            world.append(post(center.real, center.imag, size))
            shapes.append(Shape(((center.real, center.imag),), size))
        else:
            points = center + size * np.exp(1j * (random.uniform(0, 2) + np.arange(4) * np.pi / 2))
            corners = tuple(zip(points.real, points.imag, strict=True))
            world += [wall(corners[k - 1], corners[k]) for k in range(4)]
            shapes.append(Shape(corners))
    return world, shapes


def pose_set(random):
    """A robot that has moved a little from a frame, whose own pose is far less certain."""
    frame, moved = random.uniform(-3, 3, 3), random.uniform(-1, 1, 3) * [0.15, 0.15, 1]
    position = complex(*frame[:2]) + complex(*moved[:2]) * cmath.exp(1j * frame[2])
    generators = np.tile(random.normal(size=(3, 5)) * 0.01, (2, 1))
    generators[:3] += random.normal(size=(3, 5)) * random.choice([1e-4, 0.002, 0.01])
    return Poses(np.array([position.real, position.imag, frame[2] + moved[2], *frame]), generators)


def samples(poses, random):
    """Offsets from the centre, each with the scanner's origin and yaw in the frame."""
    for symbols in [*random.choice([-1, 1], (12, 5)), *random.uniform(-1, 1, (4, 5))]:
        offset = poses.generators @ symbols
        x, y, yaw, frame_x, frame_y, frame_yaw = poses.center + offset
        position = complex(x - frame_x, y - frame_y) * cmath.exp(-1j * frame_yaw)
        yield offset, position + cmath.rect(MOUNT, yaw - frame_yaw), yaw - frame_yaw


def assert_holds(forms, offset, values):
    assert (forms.bounds[:, 0] <= values).all()
    assert (values <= forms.bounds[:, 1]).all()
    assert (np.abs(values - forms.values - forms.gradients @ offset) <= forms.errors).all()


def scan_from(world, origin, yaw, random):
    """Every range is off by all that is allowed."""
    ranges = cast(world, origin, np.exp(1j * (yaw + ANGLES))) + random.choice([-NOISE, NOISE], 360)
    return Scan(0.0, "", 0.0, ANGLES[1], 0.0, REACH, np.where(ranges > REACH, math.inf, ranges))


@pytest.fixture
def predict(tmp_path):
    problem = load_problem(lidar_problem(tmp_path, robot__scan__range_error=NOISE))
    robot, surfaces = problem.robot, ScanSurfaces()
    odometry = OdometryBuffer(robot)
    odometry.add(StateReader(problem).estimate(0.0, dict.fromkeys(problem.states, 0.0), None))

    def forms(scan, poses, blur=(0, 0)):
        sensor = Sensor(replace(robot.scan, unknown_is_free=True), robot.footprint, 0.05, 0.5)
        sensor.observe(scan, 0.0)
        sensor.select(Whereabouts(odometry, Transforms(0.5), ""), 0.0)
        surfaces.load(scan, sensor.free_space(None, odometry), odometry, 0.0)
        fan = fan_of(VECTORS, scan, PlanarPose(MOUNT, 0, 0))
        return fan, surfaces.forms(fan, poses, Blur(*blur), 0.0)

    return forms


def test_later_scans_are_within_their_forms_at_edges_and_in_shadows(predict):
    random, kinds = np.random.default_rng(0), []
    for _ in range(60):
        (world, _), poses = clutter(random), pose_set(random)
        blur = random.choice([0, 0.01], 2)
        fan, forms = predict(scan_from(world, MOUNT, 0.0, random), poses, blur)
        for offset, origin, yaw in samples(poses, random):
            origins = origin + blur[0] * np.exp(1j * random.uniform(0, 7, 360))
            yaws = yaw + blur[1] * random.choice([-1, 1], 360)
            assert_holds(forms, offset, readings(fan, scan_from(world, origins, yaws, random)))
        kinds += forms.gradients[:360].any(axis=1).tolist()
    assert 0.4 < np.mean(kinds) < 0.9


def test_ranges_among_shapes_are_within_their_forms():
    random, errors = np.random.default_rng(1), []
    for _ in range(60):
        (world, shapes), poses = clutter(random), pose_set(random)
        caster = RayCaster(joined([shape_surfaces(shape) for shape in shapes]))
        forms = true_ranges(caster, ANGLES, poses, MOUNT, Blur())
        for offset, origin, yaw in samples(poses, random):
            assert_holds(forms, offset, cast(world, origin, np.exp(1j * (yaw + ANGLES))))
        errors += (forms.errors / np.ptp(forms.bounds, axis=1)).tolist()
    assert np.median(errors) < 0.1


def moved(ahead, left=0.0, spread=0.0):
    return Poses(np.array([ahead, left, 0, 0, 0, 0]), spread * np.eye(6, 1))


def test_beam_at_a_wall_follows_the_pose(predict):
    scan = scan_from(room(-1, -1, 1, 1), MOUNT, 0.0, np.random.default_rng(0))
    _, forms = predict(scan, moved(0.3, spread=0.1))
    assert forms.values[0] == pytest.approx(0.732, abs=0.01)
    assert forms.gradients[0, 0] == pytest.approx(-1)
    assert forms.errors[0] < 0.04


def test_nothing_is_said_of_what_a_post_hid(predict):
    scan = scan_from([*room(-1, -1, 2, 1), post(0.6, 0, 0.1)], MOUNT, 0.0, np.random.default_rng(0))
    _, forms = predict(scan, moved(0.0, left=0.2))
    assert forms.bounds[0] == pytest.approx([1.2, 2.8], abs=0.2)
    _, forms = predict(scan, moved(1.2))
    assert forms.bounds[:360, 0].max() == 0


def test_beam_that_fails_may_read_anything(predict):
    scan = scan_from(room(-1, -1, 1, 1), MOUNT, 0.0, np.random.default_rng(0))
    scan.ranges[90] = 0.0
    _, forms = predict(scan, Poses(np.array([0, 0, 0.5, 0, 0, 0]), np.zeros((6, 1))))
    assert forms.bounds[[90, 61]] == pytest.approx(np.array([[0, 2.8]] * 2))
    assert np.ptp(forms.bounds[0]) < 0.15
