"""The values that a survey has settled on, each with the reason for it."""

from __future__ import annotations

import decimal
import enum
from dataclasses import dataclass, field
from typing import NamedTuple


class Basis(enum.Enum):
    FOUND = "Found"
    GUESSED = "Guessed"
    UNKNOWN = "Could not tell"


class Note(NamedTuple):
    """Sentences for the user. Text from the bag is in them only through `quote`."""

    basis: Basis
    text: str

    def __str__(self) -> str:
        return f"{self.basis.value}: {self.text}"


def found(text: str) -> Note:
    return Note(Basis.FOUND, text)


def guessed(text: str) -> Note:
    return Note(Basis.GUESSED, text)


def unknown(text: str) -> Note:
    return Note(Basis.UNKNOWN, text)


class Entry(NamedTuple):
    value: object
    notes: tuple[Note, ...]


@dataclass
class Draft:
    """Changes to a template, and parameters for the nodes."""

    template: str = "diff_drive"
    namespace: str = ""
    has_commands: bool = False
    keys: dict[tuple[str, ...], Entry] = field(default_factory=dict)
    """By their place in the problem file."""
    parameters: dict[str, Entry] = field(default_factory=dict)
    remarks: list[Note] = field(default_factory=list)
    """The notes that belong to no single value."""

    def set_key(self, place: str, value: object, *notes: Note) -> None:
        """`place` is such as "robot.frame"."""
        self.keys[tuple(place.split("."))] = Entry(value, notes)

    def set_parameter(self, name: str, value: object, *notes: Note) -> None:
        self.parameters[name] = Entry(value, notes)

    def texts(self, basis: Basis) -> list[str]:
        entries = (*self.parameters.values(), *self.keys.values())
        notes = (*(note for entry in entries for note in entry.notes), *self.remarks)
        return list(dict.fromkeys(note.text for note in notes if note.basis == basis))


def rounded_out(value: float, digits: int = 2) -> float:
    """Away from 0, unless only a float32's round-off lies beyond the digits."""
    return float(decimal.Context(digits, decimal.ROUND_UP).create_decimal(f"{value:.6g}")) + 0.0
