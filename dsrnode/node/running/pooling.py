"""The first rounds of an attempt: the nodes' data, taken as one problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from dsrnode.collectives.network import Network
from dsrnode.config.identity import Identity
from dsrnode.config.policy import Policy
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.node.facilities import Facilities
from dsrnode.node.pins import Pins
from dsrnode.node.rollcall.alignment import AlignedShare, align
from dsrnode.node.rollcall.holdings import Holdings
from dsrnode.node.rollcall.verdict import PooledData, Verdict
from dsrnode.node.running.host import compute_for
from dsrnode.problems.job import PREPARING, Job

T = TypeVar("T")


class Pool(NamedTuple):
    network: Network  # for all that follows
    data: PooledData
    own: AlignedShare
    job: Job  # as the method is to see it
    details: dict[str, Any]  # for the result


@dataclass(frozen=True)
class Pooling:
    """What one node brings to it."""

    identity: Identity
    facilities: Facilities
    pins: Pins
    job: Job
    verdict: Verdict
    share: Share  # as it was loaded

    async def compute(self, work: float, function: Callable[..., T], *arguments: Any) -> T:
        return await compute_for(self.share, self.facilities, work, function, *arguments)

    @property
    def policy(self) -> Policy:
        try:
            return self.facilities.policy() or Policy()
        except InputError:  # whose text holds a path
            raise InputError(f"{self.identity.name} cannot read its [policy].") from None


async def pool(network: Network, own: Pooling) -> Pool:
    if not own.job.masked:
        data, aligned = await count_and_align(network, own)
        return await prepare(Pool(network, data, aligned, own.job, {}), own)
    from dsrnode.node.running.masked_pooling import align_under_masks, count_under_masks

    masked, data, aligned = await align_under_masks(network, own)
    prepared = await prepare(Pool(masked, data, aligned, own.job, {}), own)
    return prepared._replace(data=await count_under_masks(masked, prepared, own))


async def count_and_align(network: Network, own: Pooling) -> tuple[PooledData, AlignedShare]:
    """For a job without masks."""
    share, verdict, data = own.share, own.verdict, own.verdict.data
    if not data.is_counted:
        data = await network.decide(
            Holdings.of_node(network.name, share),
            lambda total: total.pooled(verdict.data, share.partition, network.size),
            PooledData,
        )
    if data.fault:
        raise InputError(data.fault)
    return data, await align(network, share, data, bool(verdict.missing))


async def prepare(pooled: Pool, own: Pooling) -> Pool:
    """With the table made into the job's matrix. Refuses one that the job leaves unfit for that."""
    network, data, aligned, job, _ = pooled
    share, is_asked = aligned.share, any(name in PREPARING for name in job.given())
    if not is_asked and not share.provenance.is_raw:
        return pooled
    from dsrnode.node.preparing import by_columns, by_rows, site_table

    if not is_asked:  # other sites may have nothing to prepare, so this must take no round
        await own.compute(share.matrix.work, site_table.require_plain, network.name, aligned, job)
        return pooled
    if share.partition == "rows":
        prepared = await by_rows.prepare(network, share, job, own.policy, own.compute)
    else:
        prepared = await by_columns.prepare(
            network, aligned, job, own.policy, own.compute, data.columns
        )
    notes = aligned.notes + (prepared.notes() if network.is_root else [])
    return Pool(
        network,
        replace(data, rows=prepared.rows or data.rows, columns=prepared.columns),
        AlignedShare(prepared.share, prepared.first_column, notes),
        prepared.job,
        {"preparation": prepared.recipe.to_plain()},
    )
