"""Masked networks in memory, and simulated sites that have policies, keys and audit logs."""

import asyncio
import dataclasses
import logging

import zmq

from dsrnode.collectives.masked.network import MaskedNetwork
from dsrnode.collectives.masked.partners import agree_on_secrets
from dsrnode.config.identity import NetworkVersion
from dsrnode.data.load import dataset_from_arrays
from dsrnode.data.split import split
from dsrnode.link.codec import decode
from dsrnode.link.messages import code_of, read_message
from dsrnode.node.declarations import messages_between_nodes
from dsrnode.privacy.audit_log import AuditLog
from dsrnode.problems.job import Job
from dsrnode.simulation.recording import contents_of
from dsrnode.simulation.world import World
from dsrnode.topology import parse_topology
from tests.support.bench import InlineHost


async def masked(network):
    pairs = await agree_on_secrets(network, b"a test", keys=None)
    return MaskedNetwork(network, pairs, InlineHost().compute)


class Sites(World):
    """They serve. `policies` may be changed at any time, and `arrivals` has every message."""

    def __init__(self, A, b, topology, policies=(), *, has_file=False, audit_in=None, **settings):
        graph, partition = parse_topology(topology), settings.pop("partition", "rows")
        self.policies, self._audit_in, self._payloads = dict(policies), audit_in, []
        self.keys = {name: zmq.curve_keypair() for name in graph.names} if has_file else {}
        shares = split(dataset_from_arrays(A, b), partition, len(graph.names))
        job = settings.pop("job", None)
        super().__init__(graph, shares, job, on_message=self._note, **settings)

    def submit(self, name, **options):
        outcome = asyncio.get_running_loop().create_future()
        self.nodes[name].submit(Job.from_options(options), outcome.set_result)
        return outcome

    def sent_by(self, name):
        """Each message, with its receiver."""
        kinds = {code_of(kind): kind for kind in messages_between_nodes()}
        return [
            (receiver, read_message(value, kinds[value[0]]))
            for sender, receiver, payload in self._payloads
            if sender == name
            for value in contents_of(decode(payload))
        ]

    def kinds_sent_by(self, name):
        return {type(message).__name__ for _, message in self.sent_by(name)}

    def _note(self, *arrival):
        self._payloads.append(arrival)

    def _identity(self, name):
        public = {member: pair[0].decode() for member, pair in self.keys.items()}
        version = NetworkVersion("0000", public, "") if self.keys else None
        return dataclasses.replace(super()._identity(name), version=version)

    def _facilities(self, name):
        audit = None
        if self._audit_in:
            (self._audit_in / name).mkdir(exist_ok=True)
            audit = AuditLog(self._audit_in / name, logging.LoggerAdapter(logging.getLogger()))
        return dataclasses.replace(
            super()._facilities(name),
            policy=lambda: self.policies.get(name),
            secret_key=lambda: self.keys[name][1].decode(),
            audit=audit,
        )
