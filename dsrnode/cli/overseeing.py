"""Commands that show what leaves a site, and let its owner decide: approve, audit and messages."""

from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsrnode.cli import reports
from dsrnode.cli.nodes import ask_node
from dsrnode.cli.options import DEFAULT_CONFIG, AddressFlag, ConfigFlag, JsonFlag, address_of
from dsrnode.errors import InputError

if TYPE_CHECKING:
    from dsrnode.privacy.audit import AuditedJob

_DEFAULT_JOBS = 20
_SHOWN_NUMBERS = 6  # of a long array


def approve(
    job: Annotated[str | None, typer.Argument(help="The job's id.", metavar="[ID]")] = None,
    config: ConfigFlag = DEFAULT_CONFIG,
    refuse: Annotated[bool, typer.Option("--refuse", help="Refuse the job instead.")] = False,
    address: AddressFlag = None,
) -> None:
    """Approve the job that waits for this site's owner.

    Without an id, it shows who asks and what would leave. On a terminal, it then asks you.
    """
    from dsrnode.config.node_file import read_own_config
    from dsrnode.daemon import client

    node, where = read_own_config(config), address_of(address)
    if job is None:
        question = ask_node(client.status(node, where))["approval"]
        if question is None:
            print(f"No job waits for approval at {node.identity.name}.")
            return
        print("\n  ".join(map(reports.printable, reports.describe_question(question))))
        job = question["id"]
        if not refuse and not (sys.stdin.isatty() and typer.confirm("Approve it?")):
            print(f"It still waits. To approve it, give its id: {job}. To refuse, add --refuse.")
            return
    ask_node(client.answer(node, job, where, is_approved=not refuse))
    print(reports.printable(f"Job {job} is {'refused' if refuse else 'approved'}."))


def audit(
    job: Annotated[str | None, typer.Argument(help="Explain this job.", metavar="[ID]")] = None,
    config: ConfigFlag = DEFAULT_CONFIG,
    last: Annotated[int, typer.Option(min=0, help="How many jobs; 0 for all.")] = _DEFAULT_JOBS,
    as_json: JsonFlag = False,
) -> None:
    """Show this site's jobs: who asked, what was decided, and what was sent to whom.

    The node need not be running.
    """
    import msgspec

    from dsrnode.config.node_file import read_own_config
    from dsrnode.privacy.audit import read_audit

    node = read_own_config(config)
    jobs, damaged = read_audit(node.state_dir)
    if job is not None and not (jobs := [each for each in jobs if each.id == job]):
        raise InputError(f"The audit log in {node.state_dir} has no job {job!r}. Leave out the id.")
    if damaged:
        print(
            f"warning: lines that cannot be read: {len(damaged)}, the first in {damaged[0]}",
            file=sys.stderr,
        )
    shown = jobs[-last:]
    if as_json:
        print(json.dumps(msgspec.to_builtins(shown), indent=1))
        return
    if not jobs:
        print(f"The audit log of {node.identity.name} has no job yet.")
        return
    print("\n\n".join("\n  ".join(map(reports.printable, _describe(each))) for each in shown))
    if job is not None:
        print("\n" + "\n".join(_meanings(shown)))
    else:
        more = f" Add --last 0 for all {len(jobs):,} jobs." * (len(shown) < len(jobs))
        print(f"\nGive a job's id to see what each quantity holds.{more}")


def _describe(job: AuditedJob) -> list[str]:
    from dsrnode.node.declarations import messages_between_nodes
    from dsrnode.node.submission import JobOrigin, describe_origin
    from dsrnode.privacy.audit import ABOUT_TOTALS, TOTAL, totals_sent

    origin = "its first lines have been rotated away"
    if job.options is not None:
        origin = describe_origin(
            JobOrigin(submitter=job.submitter, submitted_at=job.submitted_at, options=job.options)
        )
    lines = [f"job {job.id}, first seen at {job.time}: {origin}"]
    for each in job.decisions:
        lines.append(
            f"{each.time} {each.decision}, on data {each.data_version}. {each.reason}".strip()
        )
    totals = totals_sent(job, messages_between_nodes())
    rows = [
        (
            sent.quantity,
            sent.to,
            f"{sent.messages:,}",
            reports.size(sent.bytes),
            "masked" if sent.masked else TOTAL if sent in totals else "not masked",
        )
        for sent in sorted(job.sent, key=lambda sent: (not sent.masked, sent not in totals))
    ]
    if rows:
        lines += reports.aligned([("sent", "to", "times", "size", ""), *rows]).splitlines()
    lines += [ABOUT_TOTALS] * bool(totals)
    lines.append(
        f"ended as {job.status}. {job.reason}".strip() if job.status else "no end recorded"
    )
    return lines


def _meanings(jobs: list[AuditedJob]) -> list[str]:
    from dsrnode.node.declarations import meaning, messages_between_nodes
    from dsrnode.privacy.audit import as_total, totals_sent

    kinds = messages_between_nodes()
    meanings = {kind.__name__: meaning(kind).replace("**", "") for kind in kinds}
    lines = set()
    for job in jobs:
        totals = totals_sent(job, kinds)
        for sent in job.sent:
            if text := meanings.get(sent.quantity):
                lines.add(f"{sent.quantity}: {as_total(text) if sent in totals else text}")
    return sorted(lines)


def messages(
    file: Annotated[Path, typer.Argument(help="A link's file, from `simulate --record`.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each message whole, as one line of JSON.")
    ] = False,
) -> None:
    """Show what a neighbour saw: the messages on one link of a recorded simulation."""
    from dsrnode.simulation.recording import read_recording

    for message in read_recording(file):
        name, fields = type(message).__name__, _plain(message, is_whole=as_json)
        if as_json:
            print(json.dumps({"message": name, **fields}))
        else:
            shown = ", ".join(f"{key}={value}" for key, value in fields.items())
            print(reports.printable(f"{name}: {shown}"))


def _plain(value: Any, *, is_whole: bool) -> Any:
    """In the types of JSON. Unless `is_whole`, a long array is cut short."""
    import msgspec
    import numpy as np

    from dsrnode.collectives.rounding import Rounded
    from dsrnode.problems.result import to_plain

    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    elif isinstance(value, Rounded):
        value = dict(zip(("values", "unit", "error"), value.to_wire(), strict=False))
    if isinstance(value, dict):
        return {_plain(k, is_whole=True): _plain(v, is_whole=is_whole) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, is_whole=is_whole) for item in value]
    if isinstance(value, np.ndarray) and value.size > _SHOWN_NUMBERS and not is_whole:
        return [*to_plain(value.ravel()[:_SHOWN_NUMBERS]), f"... {value.size:,} in all"]
    return value.hex() if isinstance(value, bytes) else to_plain(value)
