"""A costmap as a source, beside the problem's own map."""

import numpy as np

from reach_monitor.safety.obstacles.measurements import Grid
from reach_monitor.safety.verdict import Reason
from support.sources import Bench


def grid(ahead, stamp=10.0):
    cells = np.zeros((40, 40), np.int8)
    cells[20, 23] = ahead
    return Grid(stamp, "odom", (-2.0, -2.0, 0.0), 0.1, cells)


def test_costmap_has_its_own_name_threshold_and_timeout(tmp_path):
    bench = Bench(tmp_path, {"local": {"type": "costmap"}}, robot__map={})
    bench.monitor.observe_map(grid(0), 10.0)
    assert "No costmap 'local' has arrived" in bench.verdict().text
    for value, is_safe in ((100, False), (-1, False), (99, True)):
        bench.monitor.observe_map(grid(value), 10.0, "local")
        verdict = bench.verdict(0.5)
        assert verdict.safe == is_safe
        assert is_safe or verdict.obstacle == "local"
    bench.monitor.observe_map(grid(99), 10.0)
    assert bench.verdict(0.5).obstacle == "map"
    bench.now = 12.1
    stale = bench.verdict()
    assert stale.reason == Reason.NO_MAP
    assert "costmap 'local'" in stale.text
