"""The first thing on every new tree: who is here, whether all agree, and what to do next."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dsrnode.collectives.network import Network, add
from dsrnode.data.share import Share
from dsrnode.errors import listing
from dsrnode.node.identity import Identity
from dsrnode.node.tickets import CONFIGURED, Ticket, describe_job, digest
from dsrnode.topology.names import natural_key

IDLE, WAIT, RUN, STOP, REFUSE, UNREACHABLE, DISMISS = (
    *("idle", "wait", "run", "stop", "refuse", "unreachable", "dismiss"),
)
_NAMES_SHOWN = _VALUES_SHOWN = 4
_POWERS, _PRIME = (1, 2, 3), 2**31 - 1

# What all nodes must share, and the remedy when they do not.
_FACTS = (
    ("the network's name", "Give all nodes the same [network] name."),
    ("the network's size", "Give all nodes the same [network] size."),
    ("the partition", "Give all nodes the same [data] partition."),
    ("the number of columns", "With rows split, every node needs all the columns."),
    ("the number of rows", "With columns split, every node needs all the rows."),
    ("the number of right-hand sides", "Give b as many columns at every node."),
    ("the measurements (by checksum)", "With columns split, every node needs the same b."),
    ("the length of the schedule", "Make all configs from one topology."),
    ("the job", "Give all nodes the same [job] table."),
)


@dataclass
class Statement:
    """What a node, or a subtree, reports. `_MERGE` says how two are combined."""

    facts: list[dict[str, list[Any]]]  # per fact: value -> [count, some holders]
    sizes: list[int]  # rows, columns
    last_column: int
    tiling: list[int]  # with columns split: stopᵖ − startᵖ of the blocks, for each of the powers
    name_orders: list[str]  # checksums of the column names, up to two
    is_complex: bool
    unplaced: bool  # a block of columns that does not say where it starts
    has_checkpoint: bool
    unfinished: bool  # holds a configured job and no outcome
    interrupts: dict[str, list[str]]  # job id -> [STOP or REFUSE, reason]
    data_version: int  # the sum of a hash of each node's name and its share's version
    ticket: list[Any] | None  # rank, id, options, the holder's index, nodes it last ran with


@dataclass
class Verdict:
    action: str
    reason: str = ""
    missing: list[str] = field(default_factory=list)
    job_id: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    holder_index: int = 0
    rows: int = 0
    columns: int = 0
    is_complex: bool = False
    names_differ: bool = False
    unplaced: bool = False
    has_checkpoint: bool = False
    is_tiled: bool = False  # whether blocks of columns neither overlap nor leave gaps
    leader: str = ""
    data_version: int = 0  # changes with the set of nodes, and with any node's data


def make_statement(
    identity: Identity,
    share: Share,
    network: Network,
    tickets: list[tuple[Ticket, bool]],
    interrupts: dict[str, list[str]],
    has_checkpoint: bool,
) -> Statement:
    """`tickets` pairs each with whether its wait for absent nodes is over."""
    rows, columns = share.matrix.shape
    by_rows = share.partition == "rows"
    b = share.measurements
    configured = next((ticket for ticket, _ in tickets if ticket.id == CONFIGURED), None)
    values = (
        *(identity.network, identity.size, share.partition),
        *((columns, None) if by_rows else (None, rows)),
        b.shape[1] if b.ndim > 1 else "a single vector",
        None if by_rows else digest((b + 0j).tobytes()),
        len(identity.schedule),
        configured and describe_job(configured.job),
    )
    entries: list[list[Any]] = [
        [
            [not (overdue or ticket.id in interrupts), not ticket.ran_with, *ticket.place],
            *(ticket.id, ticket.job.to_options(), network.tree.index, ticket.ran_with),
        ]
        for ticket, overdue in tickets
    ]
    names, start = share.column_names, share.first_column or 0
    powers = () if by_rows else _POWERS
    return Statement(
        facts=[{} if value is None else {str(value): [1, identity.name]} for value in values],
        sizes=[rows, columns],
        last_column=start + columns,
        tiling=[((start + columns) ** power - start**power) % _PRIME for power in powers],
        name_orders=[digest("\0".join(names).encode())] if names and by_rows else [],
        is_complex=share.matrix.is_complex or b.dtype.kind == "c",
        unplaced=not by_rows and share.first_column is None,
        has_checkpoint=has_checkpoint,
        unfinished=configured is not None and configured.outcome is None,
        interrupts=interrupts,
        data_version=int(digest(f"{identity.name} {share.version}".encode()), 16),
        ticket=min(entries, key=_rank, default=None),
    )


async def roll_call(
    network: Network, identity: Identity, share: Share, own: Statement, troubles: dict[str, str]
) -> Verdict:
    merged = await network.convergecast(list(vars(own).values()), _merge)

    def judge(absence: _Absence) -> list[Any]:
        verdict = _judge(Statement(*merged), identity, share.partition, network.size, absence)
        return list(vars(dataclasses.replace(verdict, leader=identity.name)).values())

    # Names travel only when someone is absent, so that traffic does not grow with the network.
    can_judge = network.is_root and network.size >= identity.size
    verdict = await network.broadcast(judge(_Absence([], {}, [])) if can_judge else None)
    if verdict is None:
        absence = await _census(network, identity, troubles)
        verdict = await network.broadcast(judge(absence) if network.is_root else None)
    return Verdict(*verdict)


def _rank(entry: list[Any]) -> list[Any]:
    return entry[:2]


def _merge_fact(left: dict[str, list[Any]], right: dict[str, list[Any]]) -> dict[str, list[Any]]:
    merged = dict(left)
    for value, (count, *holders) in right.items():
        if value in merged or len(merged) < _VALUES_SHOWN:
            known_count, *known = merged.get(value, [0])
            merged[value] = [known_count + count, *(known + holders)[:_NAMES_SHOWN]]
    return merged


_MERGE: tuple[Callable[[Any, Any], Any], ...] = (
    lambda left, right: list(map(_merge_fact, left, right)),
    add,
    max,
    lambda left, right: list(map(operator.add, left, right)),  # lengths differ if partitions do
    lambda left, right: sorted({*left, *right})[:2],
    *(operator.or_,) * 4,
    lambda left, right: right | left,
    operator.add,
    lambda left, right: min(filter(None, (left, right)), key=_rank, default=None),
)


def _merge(left: list[Any], right: list[Any]) -> list[Any]:
    return [merge(a, b) for merge, a, b in zip(_MERGE, left, right, strict=True)]


@dataclass
class _Absence:
    present: list[str]
    causes: dict[str, str]  # for the absent nodes that a present one has a link to
    missing: list[str]


async def _census(network: Network, identity: Identity, troubles: dict[str, str]) -> _Absence:
    causes = {peer: f"{identity.name} cannot reach {peer}: {why}" for peer, why in troubles.items()}
    both: list[Any] = [[identity.name], causes]
    present, causes = await network.convergecast(both, lambda a, b: [a[0] + b[0], b[1] | a[1]])
    missing = sorted({*causes, *identity.members} - {*present}, key=natural_key)
    causes = {name: causes[name] for name in missing if name in causes}
    return _Absence(sorted(present, key=natural_key), causes, missing)


def _judge(
    total: Statement, identity: Identity, partition: str, count: int, absence: _Absence
) -> Verdict:
    fault = _disagreement(total.facts) or _shape_fault(total, identity, count, absence)
    absent = _describe_absence(identity.size, count, absence)
    if total.ticket is None:
        return Verdict(IDLE, fault or absent, absence.missing)
    (is_patient, *_), job_id, options, holder_index, ran_with = total.ticket
    rows, columns = total.sizes
    if partition == "rows":
        columns //= count
    else:
        rows //= count
        if not total.unplaced:
            columns = total.last_column
    allowed = options.get("allow_missing", 0)
    # A strict majority: the two sides of a split can never both have one.
    is_quorate = identity.size - count <= allowed and 2 * count > identity.size
    action, reason = total.interrupts.get(job_id, (RUN, ""))
    if fault:
        action, reason = REFUSE, fault
    elif count == identity.size:
        if job_id == CONFIGURED and not total.unfinished:
            action = DISMISS
    elif action != REFUSE:
        if is_patient and not (is_quorate and 0 < ran_with <= count):
            action, reason = WAIT, absent
        elif not is_quorate or (action == STOP and not ran_with):
            is_minority = allowed >= identity.size - count and not is_quorate
            action = UNREACHABLE
            reason = absent + (" Solving without them needs a majority." if is_minority else "")
    # Blocks tile 0..n exactly when the ends, raised to any power, cancel as they telescope.
    is_tiled = total.tiling and not any(
        (term - columns**power) % _PRIME for power, term in zip(_POWERS, total.tiling, strict=True)
    )
    return Verdict(
        *(action, reason, absence.missing, job_id, options, holder_index, rows, columns),
        *(total.is_complex, len(total.name_orders) > 1, total.unplaced, total.has_checkpoint),
        is_tiled=bool(is_tiled),
        data_version=total.data_version,
    )


def _disagreement(facts: list[dict[str, list[Any]]]) -> str:
    for (subject, remedy), values in zip(_FACTS, facts, strict=True):
        if len(values) > 1:
            camps = []
            for value, (count, *holders) in sorted(values.items(), key=lambda item: item[1][0]):
                others = f" and {count - len(holders)} more" if count > len(holders) else ""
                camps.append(f"{value!r} at {listing(sorted(holders, key=natural_key))}{others}")
            return f"Nodes disagree about {subject}: {'; '.join(camps)}. {remedy}"
    return ""


def _shape_fault(total: Statement, identity: Identity, count: int, absence: _Absence) -> str:
    if count > identity.size:
        return f"{count} nodes answered, but [network] size is {identity.size}. Correct the size."
    if count < identity.size and not absence.causes:
        return (
            f"The graph is disconnected: [network] size is {identity.size}, but the neighbours of "
            f"{listing(absence.present)} are all among themselves. Add a link, or correct the size."
        )
    if count == identity.size and not all(total.sizes):
        return f"No node holds any {'columns' if total.sizes[0] else 'rows'}. Check [data]."
    return ""


def _describe_absence(size: int, count: int, absence: _Absence) -> str:
    if count >= size:
        return ""
    unnamed = size - count - len(absence.missing)
    beyond = f", and {unnamed} more beyond them" if unnamed > 0 else ""
    causes = "".join(f" {cause}." for cause in list(absence.causes.values())[:_NAMES_SHOWN])
    return f"{count} of {size} nodes are here; missing: {listing(absence.missing)}{beyond}.{causes}"
