"""The demo's runs."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

DEMO_PROBLEM = Path(__file__).parents[1] / "data" / "demo.yaml"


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
    Scenario("unguarded", False, _BEHIND_THE_PILLAR, 10.0, "collided"),
    Scenario("guarded", True, _BEHIND_THE_PILLAR, 6.0, "stopped"),
    Scenario(
        "clear",
        True,
        (0.0, 2.4, 0.0, 0.0, 0.0),
        40.0,
        "reached",
        {"degraded_from": 2.5, "degraded_for": 1.5},
    ),
    Scenario(
        "steered",
        True,
        _BEHIND_THE_PILLAR,
        40.0,
        "reached",
        problem=DEMO_PROBLEM.with_name("demo_steered.yaml"),
    ),
)
