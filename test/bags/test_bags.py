"""Bags as people have them."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from rosbags.rosbag2 import CompressionMode, Reader, Writer
from rosbags.typesys import Stores, get_typestore

from reach_monitor import ProblemError, load_problem
from reach_monitor.bags.parameters import read_wiring
from reach_monitor.bags.reader import Bag
from reach_monitor.bags.recording import Recording
from reach_monitor.bags.writer import writing_bag
from reach_monitor.simulation.scenario import DEMO_PROBLEM
from support.bags import copy, record
from support.estimates import estimate


def read(path, *topics, params=None, namespace=""):
    with Bag(path) as bag:
        recording = Recording(
            bag, load_problem(DEMO_PROBLEM), read_wiring(params, topics, namespace)
        )
        return [(round(event.now, 4), event.kind) for event in recording.events()], bag


def storage_file(folder):
    return next(path for path in folder.iterdir() if path.name != "metadata.yaml")


def test_all_messages_follow_the_estimates_header_time(crash):
    assert read(crash)[0][:3] == [(100.0, "estimate"), (100.001, "cmd_vel"), (100.05, "estimate")]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("compression", [None, CompressionMode.FILE, CompressionMode.MESSAGE])
def test_folder_and_bare_file_of_every_format_give_the_same(crash, tmp_path, storage, compression):
    folder = copy(crash, tmp_path / "bag", storage, compression).rename(tmp_path / "a b#c?")
    for path in (folder, storage_file(folder)):
        events, bag = read(path)
        assert (events, bag.damage, bag.warnings) == (read(crash)[0], [], [])


def test_split_bag_is_read_in_numeric_order(crash, tmp_path):
    (tmp_path / "split").mkdir()
    for number, part in ((9, slice(0, 40)), (10, slice(40, None))):
        piece = storage_file(copy(crash, tmp_path / str(number), "SQLITE3", part=part))
        shutil.move(piece, tmp_path / "split" / f"run_{number}.db3")
    assert read(tmp_path / "split")[0] == read(crash)[0]


def test_bag_without_definitions_whose_metadata_names_another_file_opens(crash, tmp_path):
    file = storage_file(copy(crash, tmp_path / "bag", "SQLITE3"))
    with closing(sqlite3.connect(file)) as database:
        database.executescript("DELETE FROM message_definitions")
    file.rename(file.with_name("renamed.db3"))
    events, bag = read(tmp_path / "bag")
    assert (events, bag.damage) == (read(crash)[0], [])
    assert "which is missing" in bag.warnings[0]


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        ("MCAP", None),
        ("MCAP", CompressionMode.STORAGE),
        ("MCAP", CompressionMode.FILE),
        ("SQLITE3", None),
    ],
)
def test_truncated_bag_yields_its_beginning(tmp_path, storage, compression):
    whole = record(
        tmp_path / "whole", DEMO_PROBLEM, 25, controller=lambda _: (0.1, 0.1), max_step=0.1
    )
    file = storage_file(copy(whole, tmp_path / "cut", storage, compression))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 4 // 10])
    events, bag = read(tmp_path / "cut")
    assert 100 < len(events) < 900
    assert events[:-1] == read(whole)[0][: len(events) - 1]
    assert "truncated" in bag.damage[0]


@pytest.mark.parametrize("name", ["empty.mcap", "text.db3", "notes.txt", "gone"])
def test_what_is_no_bag_is_named(tmp_path, name):
    if name != "gone":
        (tmp_path / name).write_text("" if name == "empty.mcap" else "words " * 100)
    with pytest.raises(ProblemError, match=name):
        read(tmp_path / name)


def test_topics_can_be_set_and_a_missing_one_lists_those_present(crash, tmp_path):
    bag = copy(crash, tmp_path / "bag", rename={"/odom": "/r1/filtered", "/cmd_vel": "/r1/cmd_vel"})
    with pytest.raises(
        ProblemError, match=r"--topic odom=TOPIC.*'/bump', '/r1/cmd_vel', '/r1/filtered'"
    ):
        read(bag)
    with pytest.raises(ProblemError, match="not nav_msgs/msg/Odometry"):
        read(bag, "odom=/bump")
    params = tmp_path / "params.yaml"
    params.write_text(
        "/r1:\n  monitor:\n    ros__parameters: {odom_topic: filtered, scan_timeout: 1}"
    )
    assert read(bag, params=params, namespace="r1")[0] == read(crash)[0]
    assert read(bag, "odom=/r1/filtered", "cmd_vel:=r1/cmd_vel")[0] == read(crash)[0]
    params.write_text("monitor: {ros__parameters: {odom_topik: a}}")
    with pytest.raises(ProblemError, match="Did you mean 'odom_topic'"):
        read(bag, params=params)


def test_late_estimate_keeps_the_clock_and_a_looping_bag_restarts_it(tmp_path):
    with writing_bag(tmp_path / "bag", load_problem(DEMO_PROBLEM)) as bag:
        for recorded, stamp in enumerate([100, 100.2, 100.1, 3]):
            bag.estimate(estimate(stamp), recorded)
    assert [now for now, _ in read(tmp_path / "bag")[0]] == [100, 100.2, 100.2, 3]


def test_interrupted_writing_leaves_nothing(tmp_path):
    def interrupted():
        with writing_bag(tmp_path / "bag", load_problem(DEMO_PROBLEM)) as bag:
            bag.estimate(estimate(), 1)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "fields", [("drive.speed", "drive.steering_angle"), ("data[2]", "data[0]")]
)
def test_commands_of_other_types_are_read_by_their_fields(write, tmp_path, fields):
    problem = load_problem(
        write.demo(robot__command=dict(zip(("speed", "turn"), fields, strict=True)))
    )
    with writing_bag(tmp_path / "bag", problem) as bag:
        bag.estimate(estimate(), 10)
        bag.command((0.5, -0.25), 10.01)
    with Bag(tmp_path / "bag") as bag:
        assert list(Recording(bag, problem, read_wiring(None)).events())[1].value == [0.5, -0.25]
    with pytest.raises(ProblemError, match=r"no numbers at linear\.x"):
        read(tmp_path / "bag")


def test_humbles_range_has_no_variance_and_is_read(tmp_path):
    humble, kind = get_typestore(Stores.ROS2_HUMBLE), "sensor_msgs/msg/Range"
    stamp = humble.types["builtin_interfaces/msg/Time"](1, 0)
    header = humble.types["std_msgs/msg/Header"](stamp, "sonar")
    data = humble.serialize_cdr(humble.types[kind](header, 0, 0.5, 0.125, 3.0, 1.25), kind)
    with Writer(tmp_path / "bag", version=8) as writer:
        writer.write(writer.add_connection("/sonar", kind, typestore=humble), 1, data)
    with Bag(tmp_path / "bag") as bag:
        assert [message.range for _, _, message in bag.messages(["/sonar"])] == [1.25]


def test_odometry_of_either_byte_order_is_read_and_a_truncated_one_is_counted(crash, tmp_path):
    store, kind = get_typestore(Stores.ROS2_JAZZY), "nav_msgs/msg/Odometry"
    with Reader(crash) as reader:
        data = next(bytes(data) for found, _, data in reader.messages() if found.msgtype == kind)
    swapped = store.serialize_cdr(store.deserialize_cdr(data, kind), kind, little_endian=False)
    with Writer(tmp_path / "bag", version=8) as writer:
        connection = writer.add_connection("/odom", kind, typestore=store)
        for time, item in enumerate((data, data[:-8], swapped)):
            writer.write(connection, time, item)
    with Bag(tmp_path / "bag") as bag:
        events = Recording(bag, load_problem(DEMO_PROBLEM), read_wiring(None)).events()
        little, big = next(events).value, next(events).value
        with pytest.raises(ProblemError, match="all 2 header stamps are 100"):
            next(events)
    assert little.values.tolist() == big.values.tolist()
    assert bag.damage == ["1 messages cannot be decoded."]
