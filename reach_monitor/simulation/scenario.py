"""The demo's runs."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from reach_monitor.problem.templates import DATA

DEMO_PROBLEM = DATA / "demo.yaml"


@dataclass(frozen=True)
class Scenario:
    name: str
    is_guarded: bool
    start: tuple[float, ...]
    duration: float
    """The run ends this many seconds after the policy first drives, at the latest."""
    expected: str
    simulator: dict[str, float] = field(default_factory=dict)
    """Changes to `SimulatorSettings`."""
    problem: Path = DEMO_PROBLEM


_BEHIND_THE_PILLAR = (0.0, 0.1, 0.0, 0.0, 0.0)
DEMO_SCENARIOS = (
    Scenario(
        name="unguarded",
        is_guarded=False,
        start=_BEHIND_THE_PILLAR,
        duration=10.0,
        expected="collided",
    ),
    Scenario(
        name="guarded", is_guarded=True, start=_BEHIND_THE_PILLAR, duration=6.0, expected="stopped"
    ),
    Scenario(
        name="clear",
        is_guarded=True,
        start=(0.0, 2.4, 0.0, 0.0, 0.0),
        duration=40.0,
        expected="reached",
        simulator={"degraded_from": 2.5, "degraded_for": 1.5},
    ),
    Scenario(
        name="steered",
        is_guarded=True,
        start=_BEHIND_THE_PILLAR,
        duration=40.0,
        expected="reached",
        problem=DEMO_PROBLEM.with_name("demo_steered.yaml"),
    ),
)
