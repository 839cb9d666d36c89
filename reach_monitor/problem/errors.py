"""The one error that bad input raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class ProblemError(ValueError):
    """Bad input. The message names the file, the place in it, the cause and the remedy."""


class Mistake(ValueError):
    """A cause and its remedy, raised by code that does not know the file or the place."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}"


def quote(text: object, limit: int = 80) -> str:
    """Quotes a user's text for a message: on one line, without control characters, and cut to
    `limit` characters."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def suggest(word: str, known: Iterable[str], otherwise: str = "Use one of") -> str:
    """Returns a remedy for an unknown word: the nearest known one, or else the choices."""
    choices = list(known)
    nearest = [choice for choice in choices if choice.lower() == word.lower()]
    nearest = nearest or difflib.get_close_matches(word, choices, n=1)
    if nearest:
        return f"Did you mean {quote(nearest[0])}?"
    if not choices:
        return "Remove it."
    return f"{otherwise}: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else '.'}"
