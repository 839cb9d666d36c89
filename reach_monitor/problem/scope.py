"""The names that a file declares, and the reading of values in terms of them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TypeVar

from reach_monitor.problem.definition import Condition, Range
from reach_monitor.problem.document import Place, Source
from reach_monitor.problem.errors import quote, suggest
from reach_monitor.problem.expression import Evaluator, Expression, variable, variables_of
from reach_monitor.problem.memory import name_and_age
from reach_monitor.problem.parser import KEYWORDS, NAME, parse_condition, parse_expression
from reach_monitor.problem.vectors import is_vector

T = TypeVar("T")


class Scope:
    """Reads the values of one file. Each method takes the value's place, and raises a
    `ProblemError` that names it."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.names: dict[str, Expression] = {}
        self._sections: dict[str, str] = {}

    def declare(self, name: str, place: Place, meaning: Expression | None = None) -> None:
        """Adds a name, which stands for `meaning` or else for a variable of its own."""
        if not NAME.fullmatch(name) or name in KEYWORDS:
            raise self.source.error(
                place,
                f"{quote(name)} cannot be a name",
                "Use letters, digits and _, not a digit first, and none of: and, or, not.",
            )
        if name in self.names:
            raise self.source.error(
                place,
                f"{quote(name)} is already declared under '{self._sections[name]}'",
                "Rename one of the two.",
            )
        self.names[name] = meaning or variable(name)
        self._sections[name] = str(place[0])

    def expression(
        self,
        text: str,
        place: Place,
        uses: Collection[str],
        extra: Mapping[str, Expression] | None = None,
    ) -> Expression:
        """Reads an expression, which may depend only on variables of the sections in `uses`.
        `extra` adds names for this expression alone.

        In `uses`, "policy" stands for its beams, outputs and memory, and "vectors" allows a vector.
        """
        with self.source.at(*place):
            result = parse_expression(text, {**self.names, **extra} if extra else self.names)
        self._check_uses(result, place, uses)
        if is_vector(result) and "vectors" not in uses:
            raise self.source.error(place, "this is a vector", "Give one value, such as its min.")
        return result

    def condition(self, text: str, place: Place) -> Condition:
        """Reads a condition on states and inputs."""
        with self.source.at(*place):
            margin = parse_condition(text, self.names)
            negation = parse_condition(text, self.names, holds=False)
        self._check_uses(margin, place, ("states", "inputs"))
        return Condition(text, margin=margin, negation=negation)

    def _check_uses(self, expression: Expression, place: Place, uses: Collection[str]) -> None:
        for name in variables_of([expression]):
            if name.startswith("#") and "policy" not in uses:
                raise self.source.error(
                    place,
                    "this depends on beams, on the network's outputs or on previous(...)",
                    "Use those only under 'policy'.",
                )
            remembered, age = name_and_age(name)
            if age and self._sections.get(remembered) == "disturbances":
                raise self.source.error(
                    place,
                    f"a policy cannot remember {quote(remembered)}, one of the disturbances",
                    "Move it out of previous(...).",
                )
            if name in self._sections and self._sections[name] not in uses:
                sections = [item for item in uses if item not in ("policy", "vectors")]
                raise self.source.error(
                    place,
                    f"this depends on {quote(name)}, one of the {self._sections[name]}",
                    f"Use only {', '.join(['numbers', *sections])} and constants here.",
                )

    def number(self, text: object, place: Place) -> float:
        """Reads a finite number, which may be written as an expression of constants."""
        if not isinstance(text, str):
            raise self.source.error(place, "expected a number", "Write one, such as 0.5.")
        value = float(Evaluator([self.expression(text, place, uses=())])({})[0])
        if not math.isfinite(value):
            raise self.source.error(place, f"{quote(text)} is {value}", "Use a finite number.")
        return value

    def positive(self, text: object, place: Place, or_zero: bool = False) -> float:
        value = self.number(text, place)
        if value < 0 or (value == 0 and not or_zero):
            raise self.source.error(
                place,
                f"{value:g} is {'negative' if value else 'not positive'}",
                f"Use a number {'of at least' if or_zero else 'above'} 0.",
            )
        return value

    def whole(self, text: object, place: Place, least: int, most: int) -> int:
        value = self.number(text, place)
        if value % 1 or not least <= value <= most:
            raise self.source.error(
                place, f"{value:g} is not allowed", f"Use a whole number from {least} to {most}."
            )
        return int(value)

    def pair(self, value: object, place: Place, form: str) -> tuple[float, float]:
        """Reads a list of two numbers. `form` shows the user how to write it."""
        if not isinstance(value, list) or len(value) != 2:
            raise self.source.error(place, "expected two numbers", f"Write {form}.")
        return self.number(value[0], (*place, 0)), self.number(value[1], (*place, 1))

    def range(self, value: object, place: Place) -> Range:
        low, high = self.pair(value, place, "[low, high]")
        if low > high:
            raise self.source.error(place, f"low ({low}) is above high ({high})", "Swap them.")
        return Range(low, high)

    def value_or_range(self, value: object, place: Place) -> Range:
        return self.range([value, value] if isinstance(value, str) else value, place)

    def choice(self, value: str, place: Place, choices: Sequence[str]) -> str:
        if value not in choices:
            raise self.source.error(place, f"unknown value {quote(value)}", suggest(value, choices))
        return value

    def each(
        self, entries: Mapping[str, T], place: Place, names: Sequence[str]
    ) -> list[tuple[T, Place]]:
        """Returns one entry for each of `names`, in their order, with its place. It refuses missing
        and unknown names."""
        missing = [name for name in names if name not in entries]
        for key in entries:
            if key not in names:
                raise self.source.error(
                    (*place, key), f"unknown name {quote(key)}", suggest(key, missing or names)
                )
        if missing:
            raise self.source.error(place, f"{quote(missing[0])} has no entry", "Add one.")
        return [(entries[name], (*place, name)) for name in names]
