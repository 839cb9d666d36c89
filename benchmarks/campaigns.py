"""The campaigns of docs/simulation.md, and a time-to-collision guard tuned on the missions' runs.

    python benchmarks/campaigns.py [NAME ...] [--share 0.1] [--jobs 4]

Prints one JSON object per campaign.
"""

from __future__ import annotations

import argparse
import itertools
import json
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from common import hardware
from plans import VariedPlan

from reach_monitor.campaign.batches import run_campaign
from reach_monitor.campaign.runs import Campaign, Plan
from reach_monitor.campaign.statistics import arm_statistics, campaign_statistics
from reach_monitor.campaign.trial import Outcome
from reach_monitor.problem.robot_definition import RangeError
from reach_monitor.problem.templates import DATA
from reach_monitor.simulation.guards import TimeToCollisionSettings

GRID = [
    TimeToCollisionSettings(*pair)
    for pair in itertools.product((0.15, 0.3, 0.5, 1), (0.02, 0.05, 0.1, 0.2))
]
PILOT = 20


def worst(name: str, duration: float, seed: int, **options: Any) -> Plan:
    options = {"patience": 0.3} | options
    return VariedPlan(
        DATA / f"{name}.yaml", duration, seed, is_worst_case=True, hostile=0.5, **options
    )


def mission(name: str, **options: Any) -> Plan:
    return VariedPlan(DATA / f"{name}.yaml", 8.0, patience=1.0, **options)


def scanning(duration: float, seed: int, **options: Any) -> Plan:
    """At the bounds, among things that only the lidar shows."""
    usual = {"is_worst_case": True, "hostile": 0.5, "patience": 1.5}
    return VariedPlan(LIDAR_ROBOT, duration, seed, **usual | options)


def near(**options: Any) -> Plan:
    """Without a look-ahead or a standoff to speak of, so that the proof alone keeps it clear."""
    proof_alone = {"horizon": 0.1, "intervention": "stop"}
    return scanning(2.5, 4, gap=0.8, patience=1.0, hostile=0.25, **proof_alone, **options)


def blind(**options: Any) -> Plan:
    """A slow robot, which in most runs backs up at some time."""
    scan = {"assume_clear": 0.0, "bridge": 0.1}
    slow = {"limits": ((-0.3, 0.3), (-0.6, 0.6)), "drops_network": True}
    return scanning(10.0, 5, hostile=0.8, backs_up=True, scan=scan, **slow, **options)


def among_walkers(speed: float, walkers: int) -> Plan:
    """The file's own scene, whose straight way of 4 m is clear of all but the walkers."""
    scan = {"obstacle_speed": speed}
    return VariedPlan(LIDAR_ROBOT, 20.0, 6, gap=None, patience=5.0, walkers=walkers, scan=scan)


def among_walkers_at_the_bounds(**options: Any) -> Plan:
    scan = {"obstacle_speed": 1.0, "bridge": 0.1}
    return scanning(6.0, 7, gap=None, patience=3.0, walkers=3, scan=scan, **options)


LIDAR_ROBOT = Path(__file__).absolute().with_name("lidar_robot.yaml")
LDS_01 = {"order": "reverse", "stamp": "last", "bridge": 0.1}
RPLIDAR = {"order": "reverse", "stamp": "first", "bridge": 0.1, "inf_is_valid": False}
AS_DEFINED = {"order": "forward", "stamp": "first", "range_error": RangeError(0.0, 0.0)}
WALKING_SPEEDS = (0.5, 1.0, 1.5)
ROBOTS = {"": "diff_drive", "car_": "ackermann", "omni_": "holonomic"}
CAMPAIGNS = {
    **{f"{k}bounds_long": (worst(name, 8.0, 2, patience=1.5), 300) for k, name in ROBOTS.items()},
    **{
        f"{k}bounds_any": (worst(name, 8.0, 3, patience=1.5, drops_network=True), 300)
        for k, name in ROBOTS.items()
    },
    "bounds": (worst("diff_drive", 1.25, 0, gap=0.8), 1000),
    "car_bounds": (worst("ackermann", 1.25, 0, gap=1.0), 1000),
    "bounds_short": (worst("diff_drive", 1.0, 1, gap=0.45, horizon=0.1, intervention="stop"), 1000),
    "car_bounds_short": (
        worst("ackermann", 1.0, 1, gap=0.6, horizon=0.1, intervention="stop"),
        1000,
    ),
    "amcl": (worst("diff_drive", 5.0, 8, gap=1.0, patience=1.5, estimate_type="pose"), 25),
    "drivers": (scanning(8.0, 4), 25),
    "drivers_rplidar": (scanning(8.0, 4, scan=RPLIDAR), 25),
    "drivers_near": (near(scan={"bridge": 0.1}), 100),
    "drivers_near_lds": (near(scan=LDS_01), 100),
    "blind": (blind(), 60),
    "blind_ring": (blind(told_scan={"assume_clear": 0.05}), 30),
    "walkers_bounds": (among_walkers_at_the_bounds(), 20),
    **{f"walkers_{speed}": (among_walkers(speed, 2), 10) for speed in WALKING_SPEEDS},
    **{f"no_walkers_{speed}": (among_walkers(speed, 0), 10) for speed in WALKING_SPEEDS},
    # The guard is told something untrue in these, so they should have violations.
    "misstated_driver": (near(scan=LDS_01, told_scan=AS_DEFINED), 50),
    "misstated_walkers": (among_walkers_at_the_bounds(told_scan={"obstacle_speed": 0.0}), 20),
    "mujoco": (mission("mujoco", backend="mujoco"), 500),
    "car_mujoco": (mission("mujoco_car", backend="mujoco_car"), 500),
    "alarms": (mission("diff_drive", counts_alarms=True, intervention="stop"), 100),
    "car_alarms": (mission("ackermann", counts_alarms=True, intervention="stop"), 100),
}


def tune(plan: Plan, runs: int) -> tuple[TimeToCollisionSettings | None, dict[int, Outcome]]:
    """Finds the best settings for the time-to-collision guard, and their outcomes by run.

    A pilot ranks the grid by goals and then by distance. The first settings without a violation in
    all the runs win. Tuning on the very runs that it is judged on favours the baseline.
    """
    campaign = Campaign(plan)
    failed = list[int]()
    scenes = [campaign.scene(number) for number in range(runs)]
    played: dict[TimeToCollisionSettings, dict[int, Outcome]] = {baseline: {} for baseline in GRID}

    def survives(baseline: TimeToCollisionSettings, count: int) -> bool:
        campaign.plan = replace(plan, baseline=baseline)
        outcomes = played[baseline]
        for number in [*failed, *range(count)]:
            if number not in outcomes:
                outcomes[number], _ = campaign.play(number, "baseline", scene=scenes[number])
            if outcomes[number].ending == "violation":
                failed.insert(0, number)
                return False
        return True

    def progress(baseline: TimeToCollisionSettings) -> tuple[int, float]:
        fields = arm_statistics(played[baseline])
        return fields["goals"], fields["mean_distance"]

    candidates = [baseline for baseline in GRID if survives(baseline, min(PILOT, runs))]
    for baseline in sorted(candidates, key=progress, reverse=True):
        if survives(baseline, runs):
            return baseline, played[baseline]
    return None, {}


def measure(plan: Plan, runs: int, jobs: int) -> dict[str, Any]:
    has_baseline = plan.counts_alarms or plan.backend != "model"
    baseline, outcomes = tune(plan, runs) if has_baseline else (None, {})
    plan = replace(plan, baseline=baseline) if plan.counts_alarms else plan
    tuned = {"baseline": arm_statistics(outcomes), "tuned_to": asdict(baseline)} if baseline else {}
    return campaign_statistics(list(run_campaign(plan, runs, jobs))) | tuned


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"Of {', '.join(CAMPAIGNS)}. By default all.")
    parser.add_argument("--share", type=float, default=1.0, help="Scales the numbers of runs.")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.names) - set(CAMPAIGNS):
        parser.error(f"there is no campaign {min(unknown)!r}")
    for name in options.names or CAMPAIGNS:
        plan, runs = CAMPAIGNS[name]
        started = time.perf_counter()
        fields = measure(plan, max(round(options.share * runs), 1), options.jobs)
        fields |= {"seconds": round(time.perf_counter() - started), "hardware": hardware()}
        print(json.dumps({"campaign": name, **fields}), flush=True)


if __name__ == "__main__":
    main()
