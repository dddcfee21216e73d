"""The first rounds of an attempt without masks: the nodes' data, taken as one problem."""

from __future__ import annotations

from typing import NamedTuple

from dsrnode.collectives.network import Network
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.node.rollcall.alignment import AlignedShare, align
from dsrnode.node.rollcall.holdings import Holdings
from dsrnode.node.rollcall.verdict import PooledData, Verdict


class Pool(NamedTuple):
    network: Network  # for all that follows
    data: PooledData
    own: AlignedShare


async def pool_plainly(network: Network, share: Share, verdict: Verdict) -> Pool:
    data = verdict.data
    if not data.is_counted:
        data = await network.decide(
            Holdings.of_node(network.name, share),
            lambda total: total.pooled(verdict.data, share.partition, network.size),
            PooledData,
        )
    if data.fault:
        raise InputError(data.fault)
    return Pool(network, data, await align(network, share, data, bool(verdict.missing)))
