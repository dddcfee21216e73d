"""Shorter forms for what is summed across the network."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

from dsrnode.problems.arrays import Array, Indices

EXACT = 0  # as a number of bits to keep of each real number; the others are 2 to 16
_RAW = -15  # deflate, without a header or checksum
SPARSE_ENTRIES = 1_000_000  # a sparse sum with more is given up


def pack(vector: Array, bits: int) -> Any:
    """`vector` as whole multiples of one unit."""
    if bits == EXACT:
        return vector
    parts = np.ascontiguousarray(vector).view(np.float64)
    largest = max(parts.max(initial=0.0), -parts.min(initial=0.0))
    if not 1e-290 < largest < np.inf:
        return None if largest == 0 else vector
    unit = float(largest) / (2 ** (bits - 1) - 1)
    scaled = parts * (1 / unit)
    multiples = np.rint(scaled, out=scaled).astype(np.int16 if bits > 8 else np.int8)
    if bits <= 8:  # small multiples are the common ones, and get the short codes
        coder = zlib.compressobj(wbits=_RAW, strategy=zlib.Z_HUFFMAN_ONLY)
        multiples = np.frombuffer(coder.compress(multiples.data) + coder.flush(), np.uint8)
    return [unit, multiples]


def unpack(packed: Any, like: Array) -> tuple[Array, float]:
    """The vector, and a bound on how far `pack` moved any entry."""
    if not isinstance(packed, list):
        return np.zeros_like(like) if packed is None else packed, 0.0
    unit, multiples = packed
    if multiples.dtype == np.uint8:
        coded = zlib.decompressobj(_RAW).decompress(multiples.data, 2 * len(like) + 1)
        multiples = np.frombuffer(coded, np.int8)
    vector = (unit * multiples).view(like.dtype)
    return vector, 0.71 * unit  # √½, for complex entries


def narrow(index: Indices) -> Array:
    return index.astype(np.min_scalar_type(index.max(initial=0)))


def add(left: Any, right: Any) -> Any:
    """The sum of arrays, or of sparse matrices as [values, columns, row starts]; None spreads."""
    if left is None or right is None:
        return None
    if not isinstance(left, list):
        return left + right
    total = _compressed(left) + _compressed(right)
    return [total.data, total.indices, total.indptr] if total.nnz <= SPARSE_ENTRIES else None


def _compressed(entries: list[Array]) -> Any:
    from scipy.sparse import csr_array

    return csr_array(tuple(entries), shape=(len(entries[2]) - 1,) * 2)


def sparse_hermitian(entries: list[Array]) -> Any:
    """L + Lᴴ, from the entries of L."""
    half = _compressed(entries)
    return half + half.T.conj()


def triangle(square: Array, top: int = 0) -> Array:
    """The half that determines a Hermitian matrix; without the diagonal if `top` is −1."""
    return np.asarray(square[np.tri(len(square), k=top, dtype=bool)])


def hermitian(half: Array, size: int, top: int = 0) -> Array:
    square = np.zeros((size, size), half.dtype)
    lower = np.tri(size, k=top, dtype=bool)
    square.T[lower] = half.conj()
    square[lower] = half
    return square
