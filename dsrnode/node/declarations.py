"""Every kind of message that dsrnode declares, and what each means."""

from __future__ import annotations

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Iterator

from dsrnode.collectives.aggregate import Latest, MaskedTerm, Term
from dsrnode.link.messages import Message

_PACKAGES = ("collectives", "methods", "node", "overlay", "verification")
_BASES = {Term, Latest, MaskedTerm}


@functools.cache
def messages_between_nodes() -> list[type[Message]]:
    """It imports every method, so it is for commands and not for a node."""
    prefixes = tuple(f"dsrnode.{name}." for name in _PACKAGES)
    for prefix in prefixes:
        package = importlib.import_module(prefix.rstrip("."))
        for module in pkgutil.walk_packages(package.__path__, prefix):
            importlib.import_module(module.name)
    kinds = [
        kind for kind in {*subclasses(Message)} - _BASES if kind.__module__.startswith(prefixes)
    ]
    return sorted(kinds, key=lambda kind: (kind.__module__, kind.__name__))


def meaning(kind: type[Message]) -> str:
    """The first paragraph of its docstring."""
    return " ".join(inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0].split())


def subclasses(kind: type[Message]) -> Iterator[type[Message]]:
    for child in kind.__subclasses__():
        yield child
        yield from subclasses(child)
