"""The short cuts for Odometry and TFMessage, against rosbags' decoder."""

import dataclasses
import itertools

import numpy as np
import pytest
from rosbags.serde import SerdeError

from reach_monitor.bags.types import new_typestore
from reach_monitor.messages.raw_motion import from_raw_odometry, from_raw_tf
from reach_monitor.messages.reading import from_odometry, from_tf

STORE = new_typestore()
ODOMETRY, TF = "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"
READERS = {ODOMETRY: (from_raw_odometry, from_odometry), TF: (from_raw_tf, from_tf)}
FRAMES = ["", "a", "/b", "map", "odom", "röd1", "camera", "base_tf", "base_link"]
"""Of each length up to the alignment of a double."""


def new(kind, *fields):
    return STORE.types[kind if "/" in kind else f"geometry_msgs/msg/{kind}"](*fields)


def placed(random, frame, child):
    """A header, a child frame, a position and a rotation."""
    time = new("builtin_interfaces/msg/Time", *random.integers((-9, 0), (2**31, 10**9)).tolist())
    turn = random.normal(size=4)
    rotation = new("Quaternion", *turn / np.linalg.norm(turn))
    return new("std_msgs/msg/Header", time, frame), child, random.normal(size=3), rotation


def odometry(random, frame="odom", child="base_link"):
    header, child, position, rotation = placed(random, frame, child)
    pose = new("Pose", new("Point", *position), rotation)
    twist = new("Twist", *(new("Vector3", *row) for row in random.normal(size=(2, 3))))
    pose = new("PoseWithCovariance", pose, random.normal(size=36))
    twist = new("TwistWithCovariance", twist, random.normal(size=36))
    return new(ODOMETRY, header, child, pose, twist)


def tf(random, frame="odom", child="base_link", count=2):
    links = [
        new("TransformStamped", header, name, new("Transform", new("Vector3", *position), rotation))
        for header, name, position, rotation in (placed(random, frame, child) for _ in range(count))
    ]
    return new(TF, links)


def assert_read_alike(data, kind):
    """Returns whether the bytes are a message."""
    short_cut, read = READERS[kind]
    found = short_cut(data)
    try:
        expected = read(STORE.deserialize_cdr(data, kind))
    except SerdeError:
        assert found is None
        return False
    if kind == ODOMETRY:
        found, expected = dataclasses.asdict(found), dataclasses.asdict(expected)
    np.testing.assert_equal(found, expected)
    return True


@pytest.mark.parametrize(("kind", "make"), [(ODOMETRY, odometry), (TF, tf)])
class TestShortCut:
    def test_frames_of_any_length_are_read(self, kind, make):
        random = np.random.default_rng(0)
        for frames in itertools.product(FRAMES, repeat=2):
            assert assert_read_alike(bytes(STORE.serialize_cdr(make(random, *frames), kind)), kind)

    def test_only_padding_may_change_the_length(self, kind, make):
        data = bytes(STORE.serialize_cdr(make(np.random.default_rng(1)), kind))
        longer = data + bytes(9)
        lengths = [k for k in range(len(longer)) if assert_read_alike(longer[:k], kind)]
        assert lengths == list(range(len(data), len(data) + 4))

    def test_damaged_bytes_are_refused_or_read_alike(self, kind, make):
        data = bytes(STORE.serialize_cdr(make(np.random.default_rng(2)), kind))
        outcomes = {
            assert_read_alike(data[:k] + bytes([value]) + data[k + 1 :], kind)
            for k in range(2, 150)
            for value in (0, 1, 9, 255)
        }
        assert outcomes == {True, False}

    def test_big_endian_is_left_to_the_general_decoder(self, kind, make):
        data = STORE.serialize_cdr(make(np.random.default_rng(3)), kind, little_endian=False)
        assert READERS[kind][0](bytes(data)) is None


def test_tf_message_may_be_empty():
    assert from_raw_tf(bytes(STORE.serialize_cdr(new(TF, []), TF))) == []
