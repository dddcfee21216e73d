"""Flags that several commands share. Those of DATA and JOB are made from their dataclasses."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.problems.job import OPTIONS, flag, with_seed

if TYPE_CHECKING:
    from dsrnode.topology.addresses import Address

TopologyFlag = Annotated[
    str,
    typer.Option(
        "--topology",
        metavar="ring:9|FILE",
        help="path:P, ring:P, star:P, complete:P, grid:RxC, er:P:PROBABILITY, "
        "geometric:P:RADIUS, ba:P, or a file.",
    ),
]
PartitionFlag = Annotated[str, typer.Option(metavar="rows|columns", help="What each node holds.")]
SeedFlag = Annotated[int, typer.Option(min=0, help="For random graphs, delays, faults and folds.")]
FaultsFlag = Annotated[Path | None, typer.Option(help="File of faults to inject.")]
OutFlag = Annotated[
    Path | None, typer.Option(help="Write x here (.npy, .csv, .mat), and result.json beside it.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
ConfigFlag = Annotated[Path, typer.Option(help="The node's config.")]
AddressFlag = Annotated[
    str | None, typer.Option(help="Reach the node here instead of at its listen address.")
]
LogLevelFlag = Annotated[str, typer.Option(metavar="debug|info|warning", help="How much to log.")]
LogJsonFlag = Annotated[bool, typer.Option("--log-json", help="Log one JSON object per line.")]

DEFAULT_CONFIG = Path("node.toml")

_Command = Callable[..., None]


def address_of(text: str | None, name: str = "--address") -> Address | None:
    """The value of a flag that takes HOST:PORT."""
    from dsrnode.topology.addresses import Address

    try:
        return None if text is None else Address.parse(text)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _flag(name: str, kind: Any, text: str, metavar: str | None = None) -> inspect.Parameter:
    option = typer.Option(flag(name), help=text, metavar=metavar, show_default=False)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _data_flags() -> list[inspect.Parameter]:
    return [
        _flag(item.name, list[str] if (kind := item.metadata["kind"]) is list else kind, text)
        for item in dataclasses.fields(Source)
        if item.metadata["flag"] and (text := item.metadata["help"])
    ]


def _job_flags() -> list[inspect.Parameter]:
    return [
        _flag(
            name,
            Path if item.kind is list else item.kind,
            item.help,
            "|".join(item.choices) or None,
        )
        for name, item in OPTIONS.items()
        if name != "describe"  # it has a command of its own
    ]


def with_flags(command: _Command) -> _Command:
    """Turn the parameters `source` and `options` into the DATA and the JOB flags."""
    signature = inspect.signature(command, eval_str=True)
    groups = {"source": _data_flags, "options": _job_flags}
    expanded = {name: make() for name, make in groups.items() if name in signature.parameters}
    has_own_seed = "seed" in signature.parameters and "options" in expanded
    if has_own_seed:
        expanded["options"] = [item for item in expanded["options"] if item.name != "seed"]
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, original in signature.parameters.items()
        for parameter in expanded.get(name, [original])
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        for name, flags in expanded.items():
            values = {item.name: arguments.pop(item.name) for item in flags}
            given = {key: value for key, value in values.items() if value not in (None, [])}
            arguments[name] = Source(**given) if name == "source" else given
        if has_own_seed:
            arguments["options"] = with_seed(arguments["options"], arguments["seed"])
        command(**arguments)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    del wrapper.__wrapped__
    return wrapper
