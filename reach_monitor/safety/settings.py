"""Time-outs, with their one set of defaults. The nodes expose each field as a parameter."""

from __future__ import annotations

from dataclasses import dataclass, field


def setting(default: float, description: str, may_be_zero: bool = False) -> float:
    return field(
        default=default, metadata={"description": description, "is_positive": not may_be_zero}
    )


@dataclass(frozen=True)
class EstimateSettings:
    estimate_timeout: float = setting(0.5, "Seconds after its stamp that an estimate is used.")


@dataclass(frozen=True)
class MonitorSettings(EstimateSettings):
    verdict_periods: float = setting(3.0, "Control periods for which a safe verdict lasts.")


@dataclass(frozen=True)
class ArbiterSettings(EstimateSettings):
    command_timeout: float = setting(0.5, "Seconds after which the policy counts as silent.")
    recovery_time: float = setting(
        0.5, "Seconds without a fault before the policy drives again.", may_be_zero=True
    )
