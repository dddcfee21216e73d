"""The rounds of a roll call: one if all is well, and two if it needs a census."""

from __future__ import annotations

from dsrnode.collectives.network import Network
from dsrnode.config.identity import Identity
from dsrnode.link.messages import Message
from dsrnode.node.rollcall.census import Census, take_census
from dsrnode.node.rollcall.judge import judge
from dsrnode.node.rollcall.statement import Statement
from dsrnode.node.rollcall.verdict import Verdict


class CensusCall(Message, frozen=True):
    """That the root needs the nodes' names before it can give a verdict."""


async def call_roll(
    network: Network, identity: Identity, partition: str, own: Statement, troubles: dict[str, str]
) -> Verdict:
    """`troubles` says, for each neighbour that is out of reach, why."""
    total = await network.gather(own)

    def verdict_given(census: Census) -> Verdict:
        return judge(total, identity, partition, network.size, census)

    reply: Message | None = None
    if network.is_root:
        needs_names = network.size < identity.size or total.members.is_suspect
        reply = CensusCall() if needs_names else verdict_given(Census())
    reply = await network.broadcast(reply, Verdict, CensusCall)
    if isinstance(reply, Verdict):
        return reply
    census = await take_census(network, identity, troubles)
    return await network.broadcast(verdict_given(census) if network.is_root else None, Verdict)
