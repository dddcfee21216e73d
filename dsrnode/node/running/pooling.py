"""The first rounds of an attempt: the nodes' data, taken as one problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from dsrnode.collectives.network import Network
from dsrnode.config.identity import Identity
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.node.facilities import Facilities
from dsrnode.node.pins import Pins, pin_key
from dsrnode.node.rollcall.alignment import AlignedShare, align
from dsrnode.node.rollcall.holdings import Holdings
from dsrnode.node.rollcall.verdict import PooledData, Verdict
from dsrnode.node.running.host import compute_for
from dsrnode.problems.job import Job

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


async def pool(network: Network, own: Pooling) -> Pool:
    if not own.job.masked:
        return await _pool_plainly(network, own.share, own.job, own.verdict)
    from dsrnode.node.running.masked_pooling import pool_under_masks, set_up_masks

    job, verdict, identity = own.job, own.verdict, own.identity
    masked = await set_up_masks(network, verdict, identity, own.facilities.secret_key, own.compute)
    own.pins.keep(pin_key(verdict.job_id, job), job, verdict.sites, own.share.version)
    return await pool_under_masks(masked, own.share, job, verdict, identity, own.compute)


async def _pool_plainly(network: Network, share: Share, job: Job, verdict: Verdict) -> Pool:
    data = verdict.data
    if not data.is_counted:
        data = await network.decide(
            Holdings.of_node(network.name, share),
            lambda total: total.pooled(verdict.data, share.partition, network.size),
            PooledData,
        )
    if data.fault:
        raise InputError(data.fault)
    return Pool(network, data, await align(network, share, data, bool(verdict.missing)), job, {})
