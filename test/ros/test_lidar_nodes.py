"""The `lidar` template, as it is written, through the real nodes."""

from reach_monitor import msg
from reach_monitor.problem.templates import DATA


def test_policy_node_drives_round_the_pillar(graph):
    problem, clearances = DATA / "lidar.yaml", []
    graph.start("simulator", problem, start=[1.6, 0.4, 0.3, 0.0, 0.0])
    for name in ("policy", "monitor", "arbiter"):
        graph.start(name, problem)

    def is_beside_it(truth):
        position = complex(truth.pose.pose.position.x, truth.pose.pose.position.y)
        clearances.append(abs(position - 2.5) - 0.4 - 0.2)
        return position.real > 2.2  # The straight way to the goal has met the pillar by then.

    graph.expect("truth", is_beside_it, seconds=180)
    assert min(clearances) > 0
    drivers = [mode.driver for mode in graph.heard["mode"]]
    assert drivers.count(msg.Mode.POLICY) > drivers.count(msg.Mode.CORRECTED)
    assert graph.heard["tube"]
