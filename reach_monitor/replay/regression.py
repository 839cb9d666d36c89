"""Judges replays against thresholds and a stored baseline, and writes JUnit XML."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from pydantic import BaseModel, ConfigDict, ValidationError

from reach_monitor.problem.errors import ProblemError, quote
from reach_monitor.replay.journal import Journal

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_FORMAT = 1


class Expected(BaseModel):
    """What a baseline holds of one bag."""

    model_config = ConfigDict(allow_inf_nan=False)
    cycles: int
    safe_cycles: int
    interventions: list[float]
    """When each starts."""


class Baseline(BaseModel):
    """The stored results that later replays are compared with."""

    format: int
    bags: dict[str, Expected]
    """By path, relative to the baseline's folder."""


@dataclass(frozen=True)
class Thresholds:
    min_safe: float | None = None
    max_interventions: int | None = None
    min_margin: float | None = None
    min_coverage: float | None = None
    max_mismatches: int | None = None


def _key(journal: Journal, baseline: Path) -> str:
    return Path(os.path.relpath(Path(journal.name).resolve(), baseline.resolve().parent)).as_posix()


def _expected(journal: Journal) -> Expected:
    starts = [round(item.start, 3) for item in journal.interventions]
    return Expected(cycles=journal.cycles, safe_cycles=journal.safe_cycles, interventions=starts)


def baseline_text(journals: Sequence[Journal], path: Path) -> str:
    bags = {_key(journal, path): _expected(journal) for journal in journals}
    return Baseline(format=_FORMAT, bags=bags).model_dump_json(indent=2) + "\n"


def read_baseline(path: Path) -> Baseline:
    remedy = "Make one with --save-baseline."
    try:
        document = json.loads(path.read_bytes())
        if isinstance(document, dict):
            _check_format(document.get("format", _FORMAT), path)
        return Baseline.model_validate(document)
    except OSError as error:
        raise ProblemError(
            f"{path}: cannot read the baseline ({error.strerror}). {remedy}"
        ) from None
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        cause = error.errors()[0]["msg"]
        raise ProblemError(f"{path}: {quote(place)}: not a baseline ({cause}). {remedy}") from None
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise ProblemError(f"{path}: not JSON ({quote(error)}). {remedy}") from None


def _check_format(found: object, path: Path) -> None:
    if type(found) in (int, float) and found == _FORMAT:
        return
    if type(found) is int and found > _FORMAT:
        raise ProblemError(f"{path}: its format is not {_FORMAT}. Upgrade reach_monitor.")
    raise ProblemError(
        f"{path}: its format is {quote(json.dumps(found))}, not the number {_FORMAT}. "
        f'Write "format": {_FORMAT} without quotes round the number, or use --save-baseline.'
    )


def threshold_failures(journal: Journal, limits: Thresholds) -> list[str]:
    """A sentence for each damage and each missed threshold, and one if almost nothing was judged.
    An unmeasured figure misses."""
    margin = journal.fields()["min_margin"]
    figures = {
        "min_safe": journal.safe_cycles / journal.cycles if journal.cycles else None,
        "max_interventions": journal.intervention_count,
        "min_margin": margin,
        "min_coverage": min((item["share"] for item in journal.coverage), default=None),
        "max_mismatches": journal.command_mismatches,
    }
    failures = list(journal.damage)
    if journal.shortfall:
        failures.append(journal.shortfall)
    for name, figure in figures.items():
        limit = getattr(limits, name)
        sign = 1 if name.startswith("min") else -1
        if limit is not None and (figure is None or not sign * figure >= sign * limit):
            found = "nothing was measured" if figure is None else f"found {figure:.4g}"
            failures.append(f"--{name.replace('_', '-')} is {limit:g}, but {found}.")
    return failures


def baseline_failures(
    journal: Journal, baseline: Baseline, path: Path, tolerance: float
) -> list[str]:
    """A sentence for each way in which a replay differs from the baseline.

    A change either way fails: fewer interventions may mean that a danger is now missed.
    """
    key = _key(journal, path)
    found = _expected(journal)
    if key not in baseline.bags:
        return [f"The baseline has no entry {quote(key)}. Update it with --save-baseline."]
    expected = baseline.bags[key]
    failures = []
    for name in ("cycles", "safe_cycles"):
        old, new = getattr(expected, name), getattr(found, name)
        if abs(new - old) > tolerance * expected.cycles:
            failures.append(f"{name} went from {old} to {new}.")
    if len(found.interventions) != len(expected.interventions):
        return [
            *failures,
            f"Interventions went from {len(expected.interventions)} to {len(found.interventions)}.",
        ]
    pairs = zip(expected.interventions, found.interventions, strict=True)
    return failures + [
        f"The intervention at {a:g} s moved to {b:g} s." for a, b in pairs if abs(a - b) > 0.25
    ]


def junit_text(journals: Sequence[Journal], failures: Sequence[list[str]]) -> str:
    errors = sum(journal.error is not None for journal in journals)
    counts = {"tests": len(journals), "errors": errors, "failures": sum(map(bool, failures))}
    suite = ElementTree.Element(
        "testsuite", {"name": "reach-monitor replay"} | {k: str(v) for k, v in counts.items()}
    )
    for journal, texts in zip(journals, failures, strict=True):
        case = ElementTree.SubElement(suite, "testcase", classname="replay", name=journal.name)
        if journal.error or texts:
            ElementTree.SubElement(
                case,
                "error" if journal.error else "failure",
                message=journal.error or " ".join(texts),
            )
    text = ElementTree.tostring(suite, encoding="unicode")
    return '<?xml version="1.0" encoding="utf-8"?>\n' + _NOT_XML.sub("?", text) + "\n"
