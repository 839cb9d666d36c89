"""Recordings that the project makes itself."""

import itertools

from rosbags.rosbag2 import CompressionFormat, Reader, StoragePlugin, Writer

from reach_monitor import load_problem
from reach_monitor.bags.writer import writing_bag
from reach_monitor.simulation.drivers import make_policy
from reach_monitor.simulation.robot import SimulatedRobot, SimulatorSettings


def record(folder, path, seconds, start=(0, 0.1, 0, 0, 0), controller=None, **settings):
    """An unguarded run, with its header times from 100 s and its record times from 1.7e9 s."""
    problem = load_problem(path)
    robot = SimulatedRobot(problem, SimulatorSettings(**settings), start, 100.0)
    policy = make_policy(problem)
    with writing_bag(folder, problem) as bag:
        for k in range(round(seconds * 20)):
            now = 100 + k / 20
            robot.advance(now)
            policy.observe(estimate := robot.estimate(), now)
            scan = robot.scan() if problem.robot.scan and k % 2 == 0 else None
            if scan:
                policy.observe_scan(scan, now)
            command = controller(k / 20) if controller else policy.command(now)
            robot.command(command, now)
            bag.estimate(estimate, 1.7e9 + now)
            bag.command(command, 1.7e9 + now + 0.001)
            if scan:
                bag.scan(scan, 1.7e9 + now + 0.002)
    return folder


def copy(source, target, storage="MCAP", compression=None, part=slice(None), rename=None):
    """With an unrelated topic of an unknown type. A topic renamed to None is left out."""
    writer = Writer(target, version=8, storage_plugin=StoragePlugin[storage])
    if compression:
        writer.set_compression(compression, CompressionFormat.ZSTD)
    digest = "RIHS01_" + 64 * "0"
    with Reader(source) as reader, writer:
        names = {c.topic: (rename or {}).get(c.topic, c.topic) for c in reader.connections}
        connections = {
            c.topic: writer.add_connection(
                names[c.topic], c.msgtype, msgdef=c.msgdef.data, rihs01=digest
            )
            for c in reader.connections
            if names[c.topic]
        }
        other = writer.add_connection(
            "/bump", "odd_msgs/msg/Bump", msgdef="gone/Type x", rihs01=digest
        )
        for connection, time, data in itertools.islice(reader.messages(), part.start, part.stop):
            writer.write(other, time, b"junk")
            if connection.topic in connections:
                writer.write(connections[connection.topic], time, data)
    return target
