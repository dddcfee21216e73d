"""A share's version: a hash of its numbers, which any change to them alters."""

from __future__ import annotations

import numpy as np
import xxhash

from dsrnode.data.blocks import Block, DenseBlock, SparseBlock
from dsrnode.problems.arrays import Array


def version_of(matrix: Block, measurements: Array) -> str:
    if isinstance(matrix, DenseBlock):
        arrays = [matrix.entries]
    elif isinstance(matrix, SparseBlock):
        arrays = [matrix.entries.data, matrix.entries.indices, matrix.entries.indptr]
    else:
        arrays = [matrix.apply(np.random.default_rng(0).standard_normal(matrix.shape[1]))]
    digest = xxhash.xxh3_128(repr(matrix.shape).encode())
    for array in (*arrays, measurements):
        digest.update(array.ravel("K").view(np.uint8).data)
    return digest.hexdigest()
