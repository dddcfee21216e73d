"""The union of the nodes' sets of texts, as a sum, so that masks can hide who has which.

It is an invertible Bloom lookup table (Goodrich and Mitzenmacher). Each text is cut into pieces of
one length, and a node adds each piece, times a random weight, to three cells that its hash chooses,
modulo a prime. A cell of the total that holds a single piece gives it away, whoever added it. The
root takes that piece out of its other two cells, and so on until the table is empty. The weights
hide how many nodes had it.
"""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Iterable, Iterator

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.collectives.network import Compute, Network
from dsrnode.link.messages import Message
from dsrnode.problems.arrays import Array

_PRIME = 2**31 - 1
# The total is not taken modulo the prime until the root has it, so its size would count the nodes
# that added to a cell. A random multiple drowns that. With the most nodes, it stays below 2⁵³.
_MULTIPLES = 256
_HASHES = 3
_CELLS_PER_HASH = (100, 1000, 10_000)  # tried in turn; each holds about twice as many pieces
_WORD_BYTES = 3  # so that a word is below the prime
_ID_BYTES, _TEXT_BYTES, _CHECK_BYTES = 6, 22, 6
_PIECE_BYTES = _ID_BYTES + 2 + _TEXT_BYTES  # with the piece's place in its text, and its length
_WORDS = 1 + (_PIECE_BYTES + _CHECK_BYTES) // _WORD_BYTES  # the first is the weight
_WORK_PER_CELL = 50_000  # in multiplications, to tell whether to leave the event loop


class LevelNames(Term, frozen=True):
    """With `--categorical`: the names of the node's levels, less those that have fewer rows than
    its policy allows, hashed into a table. The total shows all the names, but not whose they are.
    """

    cells: Sum[Array]


class PooledLevels(Message, frozen=True):
    """The names of the levels that any site has named, each with its column's position."""

    texts: list[str] | None  # None if the table was too small to give them


async def union(network: Network, texts: Iterable[str], compute: Compute) -> list[str] | None:
    """Sorted. None if there are too many."""
    pieces = [piece for text in {*texts} for piece in _pieces(text)]
    for cells in _CELLS_PER_HASH:
        work = _WORK_PER_CELL * cells
        total = await network.gather(LevelNames(await compute(work, _table_of, pieces, cells)))
        found = PooledLevels(await compute(work, _read, total.cells)) if network.is_root else None
        if (pooled := (await network.broadcast(found, PooledLevels)).texts) is not None:
            return pooled
    return None


def _pieces(text: str) -> Iterator[bytes]:
    raw = text.encode(errors="replace")
    identity = hashlib.blake2b(raw, digest_size=_ID_BYTES).digest()
    for place, start in enumerate(range(0, len(raw), _TEXT_BYTES)):
        part = raw[start : start + _TEXT_BYTES]
        yield identity + bytes([place, len(part)]) + part.ljust(_TEXT_BYTES, b"\0")


def _entry(piece: bytes, cells: int) -> tuple[Array, list[int]]:
    """What a piece of weight 1 adds, and to which cells."""
    digest = hashlib.blake2b(piece).digest()
    raw = piece + digest[-_CHECK_BYTES:]
    words = [int.from_bytes(raw[at : at + _WORD_BYTES]) for at in range(0, len(raw), _WORD_BYTES)]
    places = [k * cells + int.from_bytes(digest[8 * k : 8 * k + 8]) % cells for k in range(_HASHES)]
    return np.array([1, *words], np.int64), places


def _table_of(pieces: list[bytes], cells: int) -> Array:
    table = np.zeros((_HASHES * cells, _WORDS), np.int64)
    for piece in pieces:
        words, places = _entry(piece, cells)
        table[places] = (table[places] + (1 + secrets.randbelow(_PRIME - 1)) * words) % _PRIME
    noise = np.random.default_rng(secrets.randbits(128)).integers(_MULTIPLES, size=table.shape)
    return np.asarray(table + _PRIME * noise)


def _read(total: Array) -> list[str] | None:
    table, cells = total.astype(np.int64) % _PRIME, len(total) // _HASHES
    pieces: set[bytes] = set()
    waiting = np.flatnonzero(table[:, 0]).tolist()
    while waiting:
        cell = waiting.pop()
        piece = _sole_piece(table[cell], cells)
        if piece is not None and piece not in pieces:
            pieces.add(piece)
            _, places = _entry(piece, cells)
            table[places] = (table[places] - table[cell]) % _PRIME
            waiting += places
    if table.any():
        return None
    texts: dict[bytes, bytes] = {}
    for piece in sorted(pieces):
        identity, length, part = piece[:_ID_BYTES], piece[_ID_BYTES + 1], piece[_ID_BYTES + 2 :]
        texts[identity] = texts.get(identity, b"") + part[:length]
    return sorted(raw.decode(errors="replace") for raw in texts.values())


def _sole_piece(cell: Array, cells: int) -> bytes | None:
    if not cell[0]:
        return None
    words = cell * pow(int(cell[0]), -1, _PRIME) % _PRIME
    if words.max() >= 256**_WORD_BYTES:
        return None
    piece = b"".join(word.to_bytes(_WORD_BYTES) for word in words[1:].tolist())[:_PIECE_BYTES]
    return piece if np.array_equal(_entry(piece, cells)[0], words) else None
