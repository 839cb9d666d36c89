"""Turns the arguments of `problem_from_sympy` into what `read_document` gives for a file.

So a problem from sympy passes the same checks as a file, and can be saved as one. No string ever
reaches sympy: only numbers and sympy's own objects do.
"""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from reach_monitor.modeling.names import Names
from reach_monitor.modeling.numbers import as_fraction, exactly, float_text, is_float, rounded
from reach_monitor.modeling.printer import Printer
from reach_monitor.problem.document import MAX_NESTING, Place, Source
from reach_monitor.problem.errors import Mistake, quote
from reach_monitor.problem.schema import FORMAT

_DECLARING = ("constants", "inputs", "disturbances", "definitions")


def translate(sections: Mapping[str, Any], source: Source) -> dict[str, object]:
    """Returns a document of text, lists and mappings. A section that is None is left out."""
    return _Translator(sections, source).document()


def _plain(value: Any) -> Any:
    """Turns a matrix, an array or a tuple into a list, and a number into sympy's, exactly. A row or
    a column gives a flat list."""
    if isinstance(value, sympy.MatrixExpr):
        value = value.as_explicit()
    if isinstance(value, sympy.MatrixBase):
        return value.flat() if 1 in value.shape else value.tolist()
    if isinstance(value, np.ndarray | np.generic | sympy.NDimArray):
        value = value.tolist()
    if isinstance(value, sympy.Interval) and value.is_closed:
        return [value.start, value.end]
    if isinstance(value, tuple | sympy.Tuple):
        return list(value)
    if isinstance(value, float):
        return sympy.Float(value, precision=53)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool | sympy.Basic):
        return sympy.Rational(int(value.numerator), int(value.denominator))
    return value


def _flat(value: Any, depth: int = 0) -> list[Any]:
    """Lists the entries of stacked vectors, as in [q, u]. A single value is a list of one."""
    value = _plain(value)
    if not isinstance(value, list) or depth > MAX_NESTING:
        return [value]
    return [entry for item in value for entry in _flat(item, depth + 1)]


class _Translator:
    def __init__(self, sections: Mapping[str, Any], source: Source) -> None:
        self._sections = {key: value for key, value in sections.items() if value is not None}
        self._source = source
        self._names = Names()
        self._definitions: dict[str, object] = {}
        self._values: dict[str, sympy.Expr] = {}
        """The constants that sympy can evaluate."""
        self._print = Printer(self._names)
        self._print_in_parts = Printer(self._names, self._definitions)
        self._states = self._declare("states", _flat(sections["states"]))
        self._controls = self._declare("controls", _flat(sections["controls"]))
        for key in _DECLARING:
            self._declare(key, list(self._mapping(key)))
        if isinstance(beams := sections["policy"].get("beams"), Mapping):
            self._declare("policy", list(beams))

    def document(self) -> dict[str, object]:
        sections = self._sections
        document: dict[str, object] = {
            "format": FORMAT,
            "states": self._states,
            "controls": self._controls,
            "constants": self._constants(),
            "inputs": self._ranges(self._mapping("inputs"), "inputs"),
            "disturbances": self._ranges(self._mapping("disturbances"), "disturbances"),
            "definitions": self._definitions,
        }
        for name, value in self._named(self._mapping("definitions"), ("definitions",)).items():
            place = ("definitions", name)
            self._definitions[name] = self._convert(value, place, self._print_in_parts)
        for key, value in sections.items():
            if key in ("dynamics", "update"):
                model = self._by_name(value, (key,), self._states)
                document[key] = self._convert(model, (key,), self._print_in_parts)
            elif key == "initial":
                document[key] = self._ranges(self._by_name(value, (key,), self._states), key)
            elif key not in document:
                document[key] = self._convert(self._arranged(key, value), (key,), self._print)
        return {key: value for key, value in document.items() if value or key not in _DECLARING}

    def _mapping(self, key: str) -> Mapping[Any, Any]:
        value = self._sections.get(key, {})
        if not isinstance(value, Mapping):
            raise self._source.error((key,), "expected a mapping", "Write {symbol: value}.")
        return value

    def _declare(self, key: str, symbols: Sequence[object]) -> list[str]:
        with self._source.at(key):
            return [self._names.declare(symbol) for symbol in symbols]

    def _named(self, mapping: Mapping[Any, Any], place: Place) -> dict[str, Any]:
        """Returns the mapping with names for its symbols."""
        named = {}
        for symbol, value in mapping.items():
            with self._source.at(*place):
                name = self._names.of(symbol)
            if name in named:
                raise self._source.error((*place, name), "the key is repeated", "Keep one.")
            named[name] = value
        return named

    def _by_name(self, value: Any, place: Place, names: Sequence[str]) -> Mapping[Any, Any]:
        """Reads a mapping, or else one entry for each of `names`, in their order."""
        if isinstance(value, Mapping):
            return value
        entries = _plain(value)
        if place != ("initial",) or not isinstance(entries, list):  # There, a list is a range.
            entries = _flat(entries)
        if len(entries) != len(names):
            raise self._source.error(
                place,
                f"there are {len(entries)} entries for {len(names)} names",
                f"Give one for each of {quote(', '.join(names))}, in that order.",
            )
        return dict(zip(names, entries, strict=True))

    def _arranged(self, key: str, value: Any) -> Any:
        """Gives vectors and single conditions the shape that a file has for them."""
        if key in ("safe", "goal"):
            return _flat(value)
        if key != "policy":
            return value
        policy = {name: entry for name, entry in value.items() if entry is not None}
        if "observation" in policy:
            policy["observation"] = _flat(policy["observation"])
        if "action" in policy:
            policy["action"] = self._by_name(policy["action"], (key, "action"), self._controls)
        return policy

    def _convert(self, value: Any, place: Place, write: Callable[[sympy.Basic], str]) -> object:
        """Turns a value into text, lists and mappings. `write` prints sympy's objects."""
        value = _plain(value)
        if len(place) > MAX_NESTING:
            raise self._source.error(place[:1], "values nest too deeply", "Check the brackets.")
        if isinstance(value, Mapping):
            entries = self._named(value, place).items()
            return {name: self._convert(item, (*place, name), write) for name, item in entries}
        if isinstance(value, list):
            return [self._convert(item, (*place, k), write) for k, item in enumerate(value)]
        if isinstance(value, bool) and place[0] in ("safe", "goal"):
            value = sympy.true if value else sympy.false  # As `==` gives. The printer explains.
        if isinstance(value, sympy.Basic):
            with self._source.at(*place):
                return write(value)
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, str | os.PathLike):
            return str(os.fspath(value))
        if value is None:
            return None
        raise self._source.error(
            place,
            f"a value of the type {quote(type(value).__name__)} is not read",
            "Give a number, a sympy expression, or a list or a dict of them.",
        )

    def _constants(self) -> dict[str, object]:
        """Returns the constants that are float64. A file would round any other, such as 1/3, so
        that becomes a definition."""
        constants = {}
        for name, given in self._named(self._mapping("constants"), ("constants",)).items():
            place = ("constants", name)
            value = _plain(given)
            if not isinstance(value, sympy.Expr):
                constants[name] = self._convert(value, place, self._print)
                continue
            text = self._convert(value, place, self._print)
            with self._source.at(*place):
                number = self._values[name] = self._evaluated(value)
                if number.is_Rational and is_float(as_fraction(number)):
                    constants[name] = float_text(float(as_fraction(number)))
                else:
                    self._definitions[name] = text
        return constants

    def _evaluated(self, expression: sympy.Basic) -> sympy.Expr:
        """Returns the exact value of an expression of numbers and constants."""
        self._print(expression)  # Refuses what a problem cannot hold.
        values = {}
        for symbol in expression.free_symbols:
            name = self._names.of(symbol)
            if name not in self._values:
                raise Mistake(
                    f"this depends on {quote(name)}",
                    "Use only numbers here, and constants that were given as numbers before.",
                )
            values[symbol] = self._values[name]
        number = exactly(expression).xreplace(values)
        if not (isinstance(number, sympy.Expr) and number.is_real):
            raise Mistake("this is not a finite real number", "Give one.")
        return number

    def _ranges(self, given: Mapping[Any, Any], key: str) -> dict[str, object]:
        """Rounds each value or range outward, so that the problem's set covers the given one."""

        def lower(end: sympy.Basic) -> str:
            return float_text(rounded(self._evaluated(end), towards=-math.inf))

        def upper(end: sympy.Basic) -> str:
            return float_text(rounded(self._evaluated(end), towards=math.inf))

        ranges: dict[str, object] = {}
        for name, entry in self._named(given, (key,)).items():
            place = (key, name)
            value = _plain(entry)
            ends = value if isinstance(value, list) else [value, value]
            if len(ends) != 2:
                raise self._source.error(place, "expected two numbers", "Write (low, high).")
            low, high = self._convert(ends[0], place, lower), self._convert(ends[1], place, upper)
            ranges[name] = low if low == high and ends is not value else [low, high]
        return ranges
