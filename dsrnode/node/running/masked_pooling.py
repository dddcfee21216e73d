"""The first rounds of a masked attempt: the keys, and then the size and scale of the pooled data.

Only a masked job imports this, and `cryptography` with it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace
from zmq.utils import z85

from dsrnode.collectives.aggregate import AnyOf, Sum, Term
from dsrnode.collectives.masked.network import MaskedNetwork
from dsrnode.collectives.masked.partners import LastingKeys, agree_on_secrets
from dsrnode.collectives.masked.windows import Scales
from dsrnode.collectives.network import Compute, Network
from dsrnode.config.identity import Identity
from dsrnode.data.matrices.blocks import DenseBlock
from dsrnode.link.messages import Message
from dsrnode.node.digests import describe_job
from dsrnode.node.pins import pin_key
from dsrnode.node.rollcall.agenda import read_job
from dsrnode.node.rollcall.alignment import AlignedShare, align
from dsrnode.node.rollcall.data_shape import DataShape
from dsrnode.node.rollcall.verdict import PooledData, Verdict
from dsrnode.node.running.pooling import Pool, Pooling
from dsrnode.problems.arrays import Array

_HALF_VERSION = 1 << 24  # a hash goes in two halves, whose sums double precision holds exactly
_TRUSTED_RELAYS = (
    "The nodes have no network file, so the masks rest on trust that no relay changed a key. "
    "Set the sites up with `dsrnode site` and `dsrnode network` to have that checked."
)


class SizeAndScale(Term, frozen=True):
    """First in a masked job, after any preparation: the numbers of the node's rows and of those
    that it dropped, a hash and the kind of its data, and the squared norm of each column and of b.
    """

    rows: Sum[int]
    rows_dropped: Sum[int]
    version: Sum[tuple[int, int]]
    squares: Sum[Array]
    is_complex: AnyOf
    is_real_linear: AnyOf
    has_operator: AnyOf


class PooledScale(Message, frozen=True):
    """From those totals: the size, kind and hash of the pooled data, and the range of its norms."""

    data: PooledData
    scales: Scales


async def set_up_masks(
    network: Network,
    verdict: Verdict,
    identity: Identity,
    secret_key: Callable[[], str],
    compute: Compute,
) -> MaskedNetwork:
    """It returns only if every node has agreed to the job."""
    job = describe_job(read_job(verdict.options), without=())
    context = ascii((verdict.job_id, job, verdict.submission, verdict.sites, identity.fingerprint))
    keys = None
    if identity.version:
        keys = LastingKeys(_raw(secret_key()), lambda name: _raw_key_of(name, identity))
    return MaskedNetwork(network, await agree_on_secrets(network, context.encode(), keys), compute)


async def align_under_masks(
    network: Network, own: Pooling
) -> tuple[MaskedNetwork, PooledData, AlignedShare]:
    """Before any sum: one of unlike columns would show in its difference from others."""
    job, verdict, identity, share = own.job, own.verdict, own.identity, own.share
    masked = await set_up_masks(network, verdict, identity, own.facilities.secret_key, own.compute)
    own.pins.keep(pin_key(verdict.job_id, job), job, verdict.sites, share.version)
    known = replace(verdict.data, columns=share.matrix.shape[1])
    aligned = await align(masked, share, known, bool(verdict.missing))
    if masked.is_root and identity.version is None:
        aligned.notes.append(_TRUSTED_RELAYS)
    return masked, known, aligned


async def count_under_masks(network: MaskedNetwork, prepared: Pool, own: Pooling) -> PooledData:
    share, known, compute = prepared.own.share, prepared.data, own.compute
    shape, block = DataShape.of_node(network.name, own.share), share.matrix
    sides = DenseBlock(np.nan_to_num(share.measurements).reshape(block.shape[0], -1))
    term = SizeAndScale(
        rows=block.shape[0],
        rows_dropped=share.provenance.rows_dropped,
        version=divmod(shape.version, _HALF_VERSION),
        squares=np.concatenate([await compute(block.work, block.squares), sides.squares()]),
        is_complex=shape.is_complex,
        is_real_linear=shape.is_real_linear,
        has_operator=shape.has_operator,
    )
    pooled = await network.decide(term, lambda total: _pooled(total, known), PooledScale)
    network.learn_of_data(pooled.scales, is_complex=pooled.data.is_complex)
    return pooled.data


def _pooled(total: SizeAndScale, known: PooledData) -> PooledScale:
    data = replace(
        known,
        is_counted=True,
        rows=total.rows,
        rows_dropped=total.rows_dropped,
        version=total.version[0] * _HALF_VERSION + total.version[1],
        is_complex=total.is_complex,
        is_real_linear=total.is_real_linear,
        has_operator=total.has_operator,
    )
    return PooledScale(data, Scales.of_squares(total.squares))


def _raw_key_of(name: str, identity: Identity) -> bytes | None:
    key = identity.version and identity.version.keys.get(name)
    return _raw(key) if key else None


def _raw(key: str) -> bytes:
    raw: bytes = z85.decode(key.encode())
    return raw
