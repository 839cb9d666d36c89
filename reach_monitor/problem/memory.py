"""What a policy remembers: the variables that `previous(...)` stands for."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from reach_monitor.problem.errors import Mistake
from reach_monitor.problem.expression import Expression, substitute, variable, variables_of
from reach_monitor.problem.vectors import REDUCTIONS

MOST_PERIODS = 100
_EARLIER = re.compile(r"#([0-9]+) before (.+)")
_OF_OUTPUTS = re.compile(rf"#([0-9]+|{'|'.join(REDUCTIONS)})")


@dataclass(frozen=True)
class Remembered:
    """A variable whose earlier values the policy reads."""

    name: str
    value: Expression
    """What is stored each time that the policy runs."""
    periods: int
    """For how many periods it is kept."""
    starts_at_zero: bool
    """Whether it was 0 before the first run, as outputs and controls were. All else is taken to
    have had its first value."""

    @property
    def names(self) -> list[str]:
        """The variables for its earlier values, the newest first."""
        return [earlier_name(self.name, periods) for periods in range(1, self.periods + 1)]


def earlier_name(name: str, periods: int) -> str:
    return f"#{periods} before {name}"


def name_and_age(name: str) -> tuple[str, int]:
    """Undoes `earlier_name`. Any other variable is 0 periods old."""
    match = _EARLIER.fullmatch(name)
    return (match[2], int(match[1])) if match else (name, 0)


def is_of_outputs(name: str) -> bool:
    """Whether a variable is an output of the network, or a reduction of them all."""
    return bool(_OF_OUTPUTS.fullmatch(name))


def earlier(expression: Expression, periods: int) -> Expression:
    """The expression's value so many periods ago: the same one, of its variables' values then."""
    replacements = {}
    for name in variables_of([expression]):
        own, age = name_and_age(name)
        if age + periods > MOST_PERIODS:
            raise Mistake("this looks too far back", f"Use at most {MOST_PERIODS} periods.")
        replacements[name] = variable(earlier_name(own, age + periods))
    return substitute([expression], replacements)[0]


def remembered_by(
    roots: Sequence[Expression], actions: Mapping[str, Expression]
) -> tuple[Remembered, ...]:
    """All that a policy's expressions remember. `actions` has each control's expression."""
    oldest: dict[str, int] = {}
    for name, age in map(name_and_age, variables_of(roots)):
        if age:
            oldest[name] = max(age, oldest.get(name, 0))
    return tuple(
        Remembered(
            name=name,
            value=actions.get(name) or variable(name),
            periods=periods,
            starts_at_zero=name in actions or is_of_outputs(name),
        )
        for name, periods in oldest.items()
    )
