"""Adds up a campaign's results."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from reach_monitor.campaign.runs import Alarms, Result
from reach_monitor.campaign.trial import Outcome

CLEAR = 0.1
"""Metres of sampled clearance from which an alarm counts as needless."""
CLOSE_CALL = 0.3
"""Metres of sampled clearance below which such a cycle is also counted as near."""
_LISTED = 20


def campaign_statistics(results: Sequence[Result]) -> dict[str, Any]:
    """The fields of `simulate --json`."""
    results = sorted(results, key=lambda result: result.number)
    arms = {
        arm: arm_statistics({result.number: result.outcomes[arm] for result in results})
        for arm in results[0].outcomes
    }
    alarms = [result.alarms for result in results if result.alarms]
    return {
        "runs": len(results),
        "violations": arms["guarded"]["violations"],
        "unguarded_violations": arms["unguarded"]["violations"],
        **arms,
        **({"alarms": _alarm_statistics(alarms)} if alarms else {}),
    }


def arm_statistics(by_number: dict[int, Outcome]) -> dict[str, Any]:
    """The counts for one guard, from its outcomes by run number."""
    outcomes = by_number.values()
    endings = Counter(item.ending for item in outcomes)
    failed = {number: item for number, item in by_number.items() if item.ending == "violation"}
    least = min(item.clearance for item in outcomes)
    speeds = [item.contact_speed for item in outcomes if item.contact_speed is not None]
    return {
        "violations": len(failed),
        "violations_without_driving": sum(not item.has_driven for item in failed.values()),
        "violating_runs": list(failed)[:_LISTED],
        "goals": endings["goal"],
        "stopped": endings["stopped"],
        "timeouts": endings["timeout"],
        "driven": sum(item.has_driven for item in outcomes),
        "interrupted": sum(item.interventions > 0 for item in outcomes),
        "corrected": sum(item.reasons["CORRECTING"] > 0 for item in outcomes),
        "mean_distance": sum(item.distance for item in outcomes) / len(outcomes),
        "least_clearance": least if math.isfinite(least) else None,
        "contacts_at_rest": sum(item.contacts_at_rest for item in outcomes),
        "fastest_contact": max(speeds, default=None),
        "reasons": dict(sum((item.reasons for item in outcomes), Counter[str]()).most_common()),
    }


def _alarm_statistics(runs: Sequence[Alarms]) -> dict[str, Any]:
    clearances = np.concatenate([run.clearances for run in runs])
    flags = {name: np.concatenate([run.flags[name] for run in runs]) for name in runs[0].flags}
    kinds = {
        "clear": clearances >= CLEAR,
        "clear_but_near": (clearances >= CLEAR) & (clearances < CLOSE_CALL),
        "unsafe": clearances < 0,
    }
    counts = {
        kind: {"cycles": int(chosen.sum())} | {k: int(v[chosen].sum()) for k, v in flags.items()}
        for kind, chosen in kinds.items()
    }
    return {"cycles": len(clearances), **counts}


def summary_lines(fields: dict[str, Any]) -> list[str]:
    lines = []
    for name in (name for name in ("guarded", "unguarded", "baseline") if name in fields):
        arm = fields[name]
        least = fields[name]["least_clearance"]
        lines.append(
            f"{name}: {arm['violations']} violations in {fields['runs']} runs, {arm['goals']} "
            f"goals reached, {arm['stopped']} stopped, {arm['timeouts']} out of time"
            + ("" if least is None else f"; least clearance {least:.3f}")
        )
        if arm["fastest_contact"] is not None:
            lines.append(
                f"  {arm['contacts_at_rest']} walkers touched the robot at rest; its fastest at "
                f"any contact was {arm['fastest_contact']:.3f} m/s"
            )
    if runs := fields["guarded"]["violating_runs"]:
        lines.append(f"Guarded runs with a violation: {', '.join(map(str, runs))}")
    if count := fields["guarded"]["violations_without_driving"]:
        lines.append(f"In {count} of them the policy never drove: the start was not safe.")
    if not fields["guarded"]["driven"]:
        reasons = ", ".join(fields["guarded"]["reasons"])
        lines.append(f"The guard never let the policy drive ({reasons}). Try reach-monitor check.")
    if "alarms" in fields:
        clear = dict(fields["alarms"]["clear"])
        cycles = clear.pop("cycles")
        flagged = ", ".join(f"{name} {count}" for name, count in clear.items())
        lines.append(f"Flagged, of {cycles} cycles whose samples keep {CLEAR:g} clear: {flagged}")
    return lines
