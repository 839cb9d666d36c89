"""How long the kernels take to compile on one core, from an empty cache."""

from __future__ import annotations

import os
import tempfile
import time


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder  # Kernels look it up when they are imported.
        from common import hardware, use_one_core

        from reach_monitor import load_problem
        from reach_monitor.network.loading import load_network
        from reach_monitor.problem.analysis import configured
        from reach_monitor.reach.methods import make_engine
        from reach_monitor.simulation.scenario import DEMO_PROBLEM

        use_one_core()
        print(hardware())
        for method, label in (("interaction_affine", "default"), ("interaction", "box methods")):
            problem = configured(load_problem(DEMO_PROBLEM), method)
            engine = make_engine(problem, load_network(problem))
            started = time.perf_counter()
            engine.warm_up()
            print(f"{label}: {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
