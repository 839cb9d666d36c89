"""The campaigns of docs/simulation.md, each with a time-to-collision guard tuned on its own runs.

    python benchmarks/campaigns.py [NAME ...] [--share 0.1] [--jobs 4]

Prints one JSON object per campaign.
"""

from __future__ import annotations

import argparse
import itertools
import json
import time
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from common import hardware

from reach_monitor.offline.campaign import Campaign, Plan
from reach_monitor.offline.campaign_jobs import run_campaign
from reach_monitor.offline.tally import tally, tally_arm
from reach_monitor.offline.templates import DATA
from reach_monitor.offline.trial import Outcome
from reach_monitor.simulation.guards import Baseline

GRID = [Baseline(*pair) for pair in itertools.product((0.15, 0.3, 0.5, 1), (0.02, 0.05, 0.1, 0.2))]
PILOT = 20


class Entry(NamedTuple):
    plan: Plan
    runs: int
    compared: int
    """The baseline is tuned and compared on so many of the first runs."""


def worst(name: str, duration: float, gap: float, horizon: float | None, seed: int) -> Plan:
    options = {"is_worst_case": True, "hostile": 0.5, "patience": 0.3}
    return Plan(DATA / f"{name}.yaml", duration, seed, gap=gap, horizon=horizon, **options)


def mission(name: str, **options: Any) -> Plan:
    return Plan(DATA / f"{name}.yaml", 8.0, patience=1.0, **options)


CAMPAIGNS = {
    "bounds": Entry(worst("diff_drive", 1.25, 0.8, None, 0), 8000, 500),
    "bounds_short": Entry(worst("diff_drive", 1.0, 0.45, 0.1, 1), 2000, 500),
    "car_bounds": Entry(worst("ackermann", 1.25, 1.0, None, 0), 300, 300),
    "car_bounds_short": Entry(worst("ackermann", 1.0, 0.6, 0.1, 1), 300, 300),
    "mujoco": Entry(mission("mujoco", backend="mujoco"), 500, 200),
    "car_mujoco": Entry(mission("mujoco_car", backend="mujoco_car"), 100, 100),
    "alarms": Entry(mission("diff_drive", counts_alarms=True), 40, 40),
    "car_alarms": Entry(mission("ackermann", counts_alarms=True), 40, 40),
}


def tune(plan: Plan, runs: int) -> tuple[Baseline | None, dict[int, Outcome]]:
    """Ranks the grid by goals and then distance in a pilot, and takes the first setting without a
    violation in all the runs. Seeing the very runs that it is judged on favours the baseline."""
    campaign, failed = Campaign(plan), list[int]()
    scenes = [campaign.scene(number) for number in range(runs)]
    played: dict[Baseline, dict[int, Outcome]] = {baseline: {} for baseline in GRID}

    def survives(baseline: Baseline, count: int) -> bool:
        campaign.plan, outcomes = replace(plan, baseline=baseline), played[baseline]
        for number in [*failed, *range(count)]:
            if number not in outcomes:
                outcomes[number] = campaign.play(number, "baseline", scene=scenes[number])[0]
            if outcomes[number].ending == "violation":
                failed.insert(0, number)
                return False
        return True

    def progress(baseline: Baseline) -> tuple[int, float]:
        fields = tally_arm(played[baseline])
        return fields["goals"], fields["mean_distance"]

    candidates = [baseline for baseline in GRID if survives(baseline, min(PILOT, runs))]
    for baseline in sorted(candidates, key=progress, reverse=True):
        if survives(baseline, runs):
            return baseline, played[baseline]
    return None, {}


def measure(entry: Entry, jobs: int) -> dict[str, Any]:
    plan = entry.plan
    baseline, outcomes = tune(plan, entry.compared)
    plan = replace(plan, baseline=baseline) if plan.counts_alarms else plan
    results = list(run_campaign(plan, entry.runs, jobs))
    compared = {
        "runs": entry.compared,
        "setting": baseline and asdict(baseline),
        "baseline": tally_arm(outcomes) if baseline else None,
        "guarded": tally(results[: entry.compared])["guarded"],
    }
    return tally(results) | {"compared": compared}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"Of {', '.join(CAMPAIGNS)}. By default all.")
    parser.add_argument("--share", type=float, default=1.0, help="Scales the numbers of runs.")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.names) - set(CAMPAIGNS):
        parser.error(f"there is no campaign {min(unknown)!r}")
    for name in options.names or CAMPAIGNS:
        plan, *counts = CAMPAIGNS[name]
        runs, compared = (max(round(options.share * count), 1) for count in counts)
        started = time.perf_counter()
        fields = measure(Entry(plan, runs, compared), options.jobs)
        fields |= {"seconds": round(time.perf_counter() - started), "hardware": hardware()}
        print(json.dumps({"campaign": name, **fields}), flush=True)


if __name__ == "__main__":
    main()
