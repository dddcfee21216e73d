"""A share's version: a hash that any change to its numbers, names or code alters.

Equal versions mean equal data. The reverse need not hold: the same matrix in another storage order
has another version, which costs a checkpoint's finished steps and nothing else.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xxhash

from dsrnode.data.matrices.blocks import Block, DenseBlock, SparseBlock, spans
from dsrnode.problems.arrays import Array

_STRIP_ENTRIES = 1 << 16  # of the copies by which a scattered array is read; they stay in cache


def version_of(
    matrix: Block, measurements: Array, column_names: list[str] | None, code_digest: str
) -> str:
    storage = matrix.entries.format if isinstance(matrix, SparseBlock) else ""
    digest = xxhash.xxh3_128(ascii((matrix.shape, storage, column_names, code_digest)).encode())
    for array in (measurements, *_arrays_of(matrix)):
        # Bytes mean nothing without their type, shape and order.
        is_by_columns = array.flags.f_contiguous and not array.flags.c_contiguous
        digest.update(ascii((array.dtype.str, array.shape, is_by_columns)).encode())
        for piece in _contiguous_pieces(array.T if is_by_columns else array):
            digest.update(piece.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _arrays_of(matrix: Block) -> list[Array]:
    rows, columns = matrix.shape
    if not rows or not columns:
        return [np.empty(0, matrix.dtype)]
    if isinstance(matrix, DenseBlock):
        return [matrix.entries]
    if isinstance(matrix, SparseBlock):
        return [matrix.entries.data, matrix.entries.indices, matrix.entries.indptr]
    # Both products, bit for bit: what a huge column hides in the one shows in the other.
    generator = np.random.default_rng(0)

    def probe(length: int) -> Array:
        real, imaginary = generator.standard_normal((2, length))
        return np.asarray(real + 1j * imaginary if matrix.is_complex else real)

    return [matrix.apply(probe(columns)), matrix.adjoint(probe(rows))]


def _contiguous_pieces(array: Array) -> Iterator[Array]:
    if array.flags.c_contiguous:
        yield array
        return
    for span in spans(len(array), array[0].size, _STRIP_ENTRIES):
        yield np.ascontiguousarray(array[span])
