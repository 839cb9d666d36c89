"""No cycle waits for the compiler."""

import subprocess
import sys
from pathlib import Path

CYCLES = """
import sys
from pathlib import Path

import numpy as np
from numba.core.dispatcher import Dispatcher

from reach_monitor.safety.obstacles.measurements import Scan
from support.sources import Bench, cone, depth_image, packed, square


def compiled():
    modules = [item for name, item in sys.modules.items() if name.startswith("reach_monitor.")]
    kernels = [x for item in modules for x in vars(item).values() if isinstance(x, Dispatcher)]
    return {(kernel.__name__, str(types)) for kernel in kernels for types in kernel.signatures}


kinds = {"lidar": "scan", "camera": "pointcloud", "sonar": "range", "zones": "polygon"}
bench = Bench(Path(sys.argv[1]), {name: {"type": kind} for name, kind in kinds.items()})
before, ranges = compiled(), np.full(360, 2, np.float32)
ranges[100:130] = np.nan
for k in range(12):
    now = bench.now = 10 + 0.1 * k
    verdict = bench.verdict(
        0.1,
        {"x": 0.01 * k},
        lidar=Scan(now, "base_link", 0, np.pi / 180, 0, 9, ranges, scan_time=0.1),
        camera=packed(depth_image(), now),
        sonar=cone(2, now),
        zones=square(3, stamp=now, frame="base_link"),
    )
assert verdict.safe, verdict.text
assert not compiled() - before, compiled() - before
"""


def test_cycles_with_every_kind_of_source_compile_nothing(tmp_path):
    """In a process of its own, since other tests have compiled the kernels of this one."""
    tests = Path(__file__).parents[2]
    script = f"import sys; sys.path.insert(0, {str(tests)!r})\n{CYCLES}"
    run = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
