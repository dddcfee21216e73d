"""The one error that users are meant to see."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message gives the file, the place, the cause and the remedy."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a word that is not among `known`: the nearest one, or else all of them."""
    choices = sorted(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from: {listing(choices, most=30)}."


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names joined by commas, cut short when there are many."""
    items = list(names)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def alternatives(names: Iterable[str]) -> str:
    """Such as "a, b or c"."""
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last


def missing_extra(purpose: str, extra: str) -> InputError:
    """The error for a feature whose optional dependency is not installed."""
    remedy = f"pip install 'dsrnode[{extra}]', or '.[{extra}]' in a clone"
    return InputError(f"{purpose} needs the {extra!r} extra: {remedy}.")
