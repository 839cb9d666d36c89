"""The live nodes and offline replay, on the same recording."""

import numpy as np
import pytest

pytest.importorskip("reach_monitor.msg", reason="needs ROS 2 and the built messages")

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rosbags.rosbag2 import Writer

from reach_monitor.bags.parameters import read_wiring
from reach_monitor.bags.reader import Bag
from reach_monitor.bags.types import new_typestore
from reach_monitor.msg import Verdict
from reach_monitor.replay.replayer import ReplayJob, replay_bag
from reach_monitor.simulation.scenario import DEMO_PROBLEM


def test_live_nodes_and_replay_agree_on_a_recording(graph, tmp_path):
    topics = {
        "odom": Odometry,
        "cmd_vel": Twist,
        "cmd_vel_policy": Twist,
        "reach_monitor/verdict": Verdict,
    }
    rows, store = [], new_typestore()
    for topic, kind in topics.items():
        graph.node.create_subscription(
            kind,
            topic,
            lambda data, info, topic=topic: rows.append((info["source_timestamp"], topic, data)),
            500,
            raw=True,
        )
    for name in ("simulator", "arbiter", "monitor"):
        graph.start(name, DEMO_PROBLEM)
    # Discovery can outlast the approach, so the policy starts only once all else is recorded.
    others = set(topics) - {"cmd_vel_policy"}
    graph.expect("verdict", lambda verdict: verdict.safe and others <= {row[1] for row in rows})
    graph.start("policy", DEMO_PROBLEM)
    graph.expect("cmd_vel", lambda sent: sent.linear.x > 0)
    first = (graph.now() - 0.5) * 1e9  # The wait would only add easy agreement.
    graph.expect("verdict", lambda verdict: verdict.reason == Verdict.LOOK_AHEAD)
    graph.spin(2)
    with Writer(tmp_path / "live", version=8) as writer:
        types = {
            topic: f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
            for topic, kind in topics.items()
        }
        connections = {
            t: writer.add_connection(f"/{t}", kind, typestore=store) for t, kind in types.items()
        }
        for time, topic, data in sorted(row for row in rows if row[0] >= first):
            writer.write(connections[topic], time, data)
    replay_bag(
        ReplayJob("live", DEMO_PROBLEM, tmp_path / "live", read_wiring(None), tmp_path / "replayed")
    )

    def verdicts(name):
        with Bag(tmp_path / name) as bag:
            found = [
                (t, m.safe, m.margin, m.reason)
                for _, t, m in bag.messages(["/reach_monitor/verdict"])
            ]
        return np.array([row for row in found if row[3] in (Verdict.SAFE, Verdict.LOOK_AHEAD)]).T

    live, offline = verdicts("live"), verdicts("replayed")
    nearest = offline[:, np.abs(live[0][:, None] - offline[0]).argmin(axis=1)]
    is_clear = np.abs(live[2]) > 0.1  # The two may have cycled on neighbouring estimates.
    assert min(np.sum(is_clear & (live[1] == 1)), np.sum(live[1] == 0)) > 5
    assert np.mean(live[1, is_clear] == nearest[1, is_clear]) > 0.97
    assert np.median(np.abs(live[2] - nearest[2])) < 0.03
