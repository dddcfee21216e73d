"""The first thing on every new tree: who is here, whether all agree, and what to do next."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dsrnode.collectives.network import Network
from dsrnode.collectives.untyped import add
from dsrnode.config.identity import Identity
from dsrnode.data.readers.cells import loosely
from dsrnode.data.share import Share
from dsrnode.errors import InputError, listing
from dsrnode.node.census import Census, Checksums, take_census
from dsrnode.node.numbering import Agreement, Evidence, has_open_width
from dsrnode.node.tickets import CONFIGURED, Ticket, describe_job, digest
from dsrnode.node.twins import Holders, holders_at, merge_holders, notes_on_twins
from dsrnode.topology.names import natural_key

IDLE, WAIT, RUN, STOP, REFUSE, UNREACHABLE, DISMISS = (
    *("idle", "wait", "run", "stop", "refuse", "unreachable", "dismiss"),
)
_NAMES_SHOWN = _VALUES_SHOWN = 4
_POWERS, _PRIME = (1, 2, 3), 2**31 - 1

# What all nodes must share: how a refusal calls it, and the remedy.
_FACTS = {
    "network": ("the network's name", "Give all nodes the same [network] name."),
    "size": ("the network's size", "Give all nodes the same [network] size."),
    "partition": ("the partition", "Give all nodes the same [data] partition."),
    "columns": ("the number of columns", "With rows split, every node needs all the columns."),
    "rows": ("the number of rows", "With columns split, every node needs all the rows."),
    "dropped": (
        "which rows have missing values (by checksum)",
        "With columns split, remove the same rows from every node's table.",
    ),
    "sides": ("the number of right-hand sides", "Give b as many columns at every node."),
    "b": ("the measurements (by checksum)", "With columns split, every node needs the same b."),
    "schedule": ("the length of the schedule", "Make all configs from one topology."),
    "job": ("the job", "Give all nodes the same [job] table."),
}

_Fact = dict[str, list[Any]]  # value -> [count, some holders]


def _merge_fact(left: _Fact, right: _Fact) -> _Fact:
    merged = dict(left)
    for value, (count, *holders) in right.items():
        if value in merged or len(merged) < _VALUES_SHOWN:
            known_count, *known = merged.get(value, [0])
            merged[value] = [known_count + count, *(known + holders)[:_NAMES_SHOWN]]
    return merged


def _merge_facts(left: list[_Fact], right: list[_Fact]) -> list[_Fact]:
    return list(map(_merge_fact, left, right))


def _add_terms(left: list[int], right: list[int]) -> list[int]:
    return list(map(operator.add, left, right))  # lengths differ if partitions do


def _up_to_two(left: list[str], right: list[str]) -> list[str]:
    return sorted({*left, *right})[:2]


def _merge_evidence(left: Evidence | None, right: Evidence | None) -> Evidence | None:
    return left.merge(right) if left and right else left or right


def _first_ticket(*entries: list[Any] | None) -> list[Any] | None:
    return min(filter(None, entries), key=lambda entry: entry[:2], default=None)


def _merged_by(merge: Callable[[Any, Any], Any]) -> Any:
    return field(metadata={"merge": merge})


@dataclass
class Statement:
    """What a node, or a subtree, reports."""

    facts: list[_Fact] = _merged_by(_merge_facts)  # in the order of `_FACTS`
    sizes: list[int] = _merged_by(add)  # rows, columns
    last_column: int = _merged_by(max)
    # With columns split: stopᵖ − startᵖ of the blocks, for each of the powers.
    tiling: list[int] = _merged_by(_add_terms)
    name_orders: list[str] = _merged_by(_up_to_two)  # checksums of the column names
    targets: list[str] = _merged_by(_up_to_two)  # checksums of the names of b's columns
    svmlight: Evidence | None = _merged_by(_merge_evidence)
    checksums: Checksums = _merged_by(Checksums.merge)
    shares: Holders = _merged_by(merge_holders)
    is_complex: bool = _merged_by(operator.or_)
    is_real_linear: bool = _merged_by(operator.or_)
    unplaced: bool = _merged_by(operator.or_)  # a block of columns does not say where it starts
    has_checkpoint: bool = _merged_by(operator.or_)
    unfinished: bool = _merged_by(operator.or_)  # holds a configured job and no outcome
    # Job id -> [STOP or REFUSE, reason].
    interrupts: dict[str, list[str]] = _merged_by(lambda left, right: right | left)
    data_version: int = _merged_by(operator.add)  # of a hash of each node's name and data
    # Rank, id, options, the holder's index, nodes it last ran with.
    ticket: list[Any] | None = _merged_by(_first_ticket)

    def to_wire(self) -> list[Any]:
        nested = {
            "svmlight": self.svmlight and [*vars(self.svmlight).values()],
            "checksums": self.checksums.to_wire(),
        }
        return [*(vars(self) | nested).values()]

    @classmethod
    def from_wire(cls, fields: list[Any]) -> Statement:
        raw: Any = cls(*fields)
        svmlight = raw.svmlight and Evidence(*raw.svmlight)
        nested = {"svmlight": svmlight, "checksums": Checksums.from_wire(raw.checksums)}
        return cls(**(vars(raw) | nested))

    def merge(self, other: Statement) -> Statement:
        merged = {
            item.name: item.metadata["merge"](getattr(self, item.name), getattr(other, item.name))
            for item in dataclasses.fields(self)
        }
        return Statement(**merged)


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
    targets_differ: bool = False
    first_index: int = 1  # of the svmlight files that do not show their own
    notes: list[str] = field(default_factory=list)
    is_real_linear: bool = False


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
    dropped_at = share.provenance.dropped_at
    facts = {
        "network": identity.network,
        "size": identity.size,
        "partition": share.partition,
        "columns": columns if by_rows and not has_open_width(share) else None,
        "rows": None if by_rows else rows,
        "dropped": None if by_rows or not len(dropped_at) else _checksum(*dropped_at.tolist()),
        "sides": b.shape[1] if b.ndim > 1 else "a single vector",
        "b": None if by_rows else digest((b + 0j).tobytes()),
        "schedule": len(identity.schedule),
        "job": configured and describe_job(configured.job),
    }
    entries: list[list[Any]] = [
        [
            [not (overdue or ticket.id in interrupts), not ticket.ran_with, *ticket.place],
            *(ticket.id, ticket.job.to_options(), network.tree.index, ticket.ran_with),
        ]
        for ticket, overdue in tickets
    ]
    names, start = share.column_names, share.first_column or 0
    targets = share.provenance.targets
    # The same numbers are other data for another target, or at another place in x.
    meaning = targets, share.first_column, share.provenance.numbering
    powers = () if by_rows else _POWERS
    return Statement(
        facts=[
            {} if facts[key] is None else {str(facts[key]): [1, identity.name]} for key in _FACTS
        ],
        sizes=[rows, columns],
        last_column=start + columns,
        tiling=[((start + columns) ** power - start**power) % _PRIME for power in powers],
        name_orders=[_checksum(*names)] if names and by_rows else [],
        targets=[_checksum(*map(loosely, targets))] if targets else [],
        svmlight=Evidence.of_node(identity.name, share),
        checksums=Checksums.of_node(identity),
        shares=holders_at(identity.name, share),
        is_complex=share.matrix.is_complex or b.dtype.kind == "c",
        is_real_linear=bool(share.matrix.traits.is_real_linear),
        unplaced=not by_rows and share.first_column is None,
        has_checkpoint=has_checkpoint,
        unfinished=configured is not None and configured.outcome is None,
        interrupts=interrupts,
        data_version=int(_checksum(identity.name, share.version, *meaning), 16),
        ticket=_first_ticket(*entries),
    )


async def roll_call(
    network: Network, identity: Identity, share: Share, own: Statement, troubles: dict[str, str]
) -> Verdict:
    def merge(left: list[Any], right: list[Any]) -> list[Any]:
        return Statement.from_wire(left).merge(Statement.from_wire(right)).to_wire()

    total = Statement.from_wire(await network.untyped.convergecast(own.to_wire(), merge))

    def judge(census: Census) -> list[Any]:
        verdict = _judge(total, identity, share.partition, network.size, census)
        return list(vars(dataclasses.replace(verdict, leader=identity.name)).values())

    is_whole = network.is_root and network.size >= identity.size
    can_judge = is_whole and not total.checksums.is_suspect
    verdict = await network.untyped.broadcast(judge(Census()) if can_judge else None)
    if verdict is None:
        census = await take_census(network, identity, troubles)
        verdict = await network.untyped.broadcast(judge(census) if network.is_root else None)
    return Verdict(*verdict)


def _checksum(*items: object) -> str:
    return digest("\0".join(map(str, items)).encode())


def _agree_on_columns(total: Statement) -> Agreement:
    """With rows split."""
    stated = dict(zip(_FACTS, total.facts, strict=True))["columns"]
    return (total.svmlight or Evidence()).agree(next(map(int, stated), None))


def _judge(
    total: Statement, identity: Identity, partition: str, count: int, census: Census
) -> Verdict:
    fault = (
        _disagreement(total.facts)
        or _shape_fault(total, identity, count, census)
        or census.fault(identity, total.checksums)
    )
    agreement = Agreement(first_index=1, columns=0, notes=[])
    try:
        agreement = _agree_on_columns(total)
    except InputError as error:
        unsettled = str(error)
    else:
        unsettled = ""
    absent = _describe_absence(identity.size, count, census)
    if total.ticket is None:
        return Verdict(IDLE, fault or absent or unsettled, census.missing)
    (is_patient, *_), job_id, options, holder_index, ran_with = total.ticket
    rows, columns = total.sizes
    if partition == "rows":
        columns = agreement.columns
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
    if unsettled and action in (RUN, STOP):  # while they wait, an absent site may yet settle it
        action, reason = REFUSE, unsettled
    # Blocks tile 0..n exactly when the ends, raised to any power, cancel as they telescope.
    is_tiled = total.tiling and not any(
        (term - columns**power) % _PRIME for power, term in zip(_POWERS, total.tiling, strict=True)
    )
    return Verdict(
        action=action,
        reason=reason,
        missing=census.missing,
        job_id=job_id,
        options=options,
        holder_index=holder_index,
        rows=rows,
        columns=columns,
        is_complex=total.is_complex,
        is_real_linear=total.is_real_linear,
        names_differ=len(total.name_orders) > 1,
        unplaced=total.unplaced,
        has_checkpoint=total.has_checkpoint,
        is_tiled=bool(is_tiled),
        data_version=total.data_version,
        targets_differ=len(total.targets) > 1,
        first_index=agreement.first_index,
        notes=[*notes_on_twins(total.shares, partition), *agreement.notes],
    )


def _disagreement(facts: list[_Fact]) -> str:
    for (subject, remedy), values in zip(_FACTS.values(), facts, strict=True):
        if len(values) > 1:
            camps = []
            for value, (count, *holders) in sorted(values.items(), key=lambda item: item[1][0]):
                others = f" and {count - len(holders)} more" if count > len(holders) else ""
                camps.append(f"{value!r} at {listing(sorted(holders, key=natural_key))}{others}")
            return f"Nodes disagree about {subject}: {'; '.join(camps)}. {remedy}"
    return ""


def _shape_fault(total: Statement, identity: Identity, count: int, census: Census) -> str:
    if count > identity.size:
        return f"{count} nodes answered, but [network] size is {identity.size}. Correct the size."
    if count < identity.size and not census.causes:
        return (
            f"The graph is disconnected: [network] size is {identity.size}, but the neighbours of "
            f"{listing(census.present)} are all among themselves. Add a link, or correct the size."
        )
    if count == identity.size and not all(total.sizes):
        return f"No node holds any {'columns' if total.sizes[0] else 'rows'}. Check [data]."
    return ""


def _describe_absence(size: int, count: int, census: Census) -> str:
    if count >= size:
        return ""
    unnamed = size - count - len(census.missing)
    beyond = f", and {unnamed} more beyond them" if unnamed > 0 else ""
    causes = "".join(f" {cause}." for cause in list(census.causes.values())[:_NAMES_SHOWN])
    return f"{count} of {size} nodes are here; missing: {listing(census.missing)}{beyond}.{causes}"
