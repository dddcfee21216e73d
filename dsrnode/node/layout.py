"""Lines up the nodes' columns, and turns a verdict into the task that a method is given."""

from __future__ import annotations

from typing import Any, NamedTuple

from dsrnode.collectives.network import Network
from dsrnode.data.share import Share
from dsrnode.data.split import reorder_columns
from dsrnode.errors import InputError
from dsrnode.methods.registry import METHODS, Method
from dsrnode.methods.task import Task
from dsrnode.node import numbering
from dsrnode.node.rollcall import Verdict
from dsrnode.node.targets import compare_targets
from dsrnode.problems.job import flag
from dsrnode.topology.names import natural_key


class LinedUp(NamedTuple):
    share: Share  # with the network's columns, in the network's order
    first_column: int
    notes: list[str]


async def line_up(network: Network, share: Share, verdict: Verdict) -> LinedUp:
    """This node's share as the job sees it."""
    notes = [*verdict.notes] if network.is_root else []
    notes += filter(None, [share.provenance.note])
    notes += numbering.guesses_about_block(network.name, share)
    if verdict.targets_differ:
        notes.append(await compare_targets(network, share))
    share = numbering.renumber(share, verdict.first_index, verdict.columns)
    if verdict.names_differ:
        share = await match_column_names(network, share)
    return LinedUp(share, await place_columns(network, share, verdict), notes)


async def match_column_names(network: Network, share: Share) -> Share:
    """The share with its columns in the order of the first node that has names for them."""
    own: list[Any] = [network.name, share.column_names]
    owner, names = await network.untyped.reduce(
        own, lambda a, b: min(a, b, key=lambda entry: (entry[1] is None, natural_key(entry[0])))
    )
    if share.column_names == names:
        return share
    if share.column_names is None:
        raise InputError(
            f"{network.name} has no column names, and the other nodes' orders differ. "
            "Give it a table with a header, or put all columns in one order."
        )
    try:
        return reorder_columns(share, names)
    except InputError as error:
        raise InputError(f"{network.name}, compared with {owner}: {error}") from None


async def place_columns(network: Network, share: Share, verdict: Verdict) -> int:
    """Where this node's block starts in x."""
    if share.partition == "rows":
        return 0
    width = share.matrix.shape[1]
    if verdict.unplaced or share.first_column is None:
        widths = await network.untyped.reduce({network.name: width}, lambda a, b: a | b)
        own_key = natural_key(network.name)
        return sum(width for name, width in widths.items() if natural_key(name) < own_key)
    if not verdict.missing and not verdict.is_tiled:
        await _refuse_overlap(network, share.first_column, share.first_column + width)
    return share.first_column


async def _refuse_overlap(network: Network, start: int, stop: int) -> None:
    own: list[list[Any]] = [[start, stop, network.name]]
    expected = 0
    for first, end, name in sorted(await network.untyped.reduce(own, lambda a, b: a + b)):
        if first != expected and end > first:
            raise InputError(
                f"{name} has [data] first_column = {first}, but the columns before it end at "
                f"{expected}. Blocks may neither overlap nor leave gaps."
            )
        expected = max(expected, end)
    raise InputError("A node without columns has a [data] first_column past the end. Set it to 0.")


def check_task(task: Task, method: Method, some_are_missing: bool) -> None:
    """Refuse what only the data shows to be impossible."""
    job = task.job
    if not method.general_data and (task.is_complex or task.share.measurements.ndim > 1):
        kind = "complex data" if task.is_complex else "several right-hand sides"
        raise InputError(f"{method.name} cannot take {kind}. Use --method auto.")
    if task.schedule and not method.follows_schedules:
        able = " or ".join(other.name for other in METHODS if other.follows_schedules)
        raise InputError(
            f"{method.name} needs links that always work both ways, and this topology has one-way "
            f"or scheduled ones. Use {able}, or a topology without them."
        )
    may_be_longer = some_are_missing and task.share.partition == "columns"
    for name, vector in (("weights", job.weights), ("warm_start", job.warm_start)):
        length = task.columns if vector is None else len(vector)
        if length < task.columns or (length > task.columns and not may_be_longer):
            raise InputError(
                f"{flag(name)} has {length} entries, but A has {task.columns} columns. "
                "Give one for each column."
            )
