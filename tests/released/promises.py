"""Compares what a release offered with what is offered now."""

import re

from tests.released.survey import PRESENT

_INPUT = re.compile(r"(?P<owner>.+?) (parameter \w+|argument \d+|-[\w-]+)")


def breaches(released, now):
    """A line for each promise that is not kept. Anything optional may be added."""
    found = []
    for name, promise in released.items():
        if name not in now:
            found.append(f"{name} is gone")
        elif promise not in (PRESENT, now[name]) and not _became_optional(promise, now[name]):
            found.append(f"{name} was: {promise}; and is now: {now[name]}")
    for name, description in now.items():
        new_input = name not in released and _INPUT.fullmatch(name)
        if new_input and new_input["owner"] in released and description.endswith("required"):
            found.append(f"{name} is new and required")
    return found


def _became_optional(promise, description):
    return promise.endswith(", required") and description.startswith(
        promise.removesuffix(", required")
    )
