"""A node's block of A, behind the few operations that methods need."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsrnode.data.matrices.blocks.base import (
    SINGLE_EPSILON,
    Block,
    Deviations,
    Selection,
    Traits,
    spans,
)
from dsrnode.data.matrices.blocks.dense import DenseBlock, single_product
from dsrnode.data.matrices.blocks.matrix_free import (
    MatrixFree,
    OperatorBlock,
    estimated_squares,
    probed_squares,
)
from dsrnode.data.matrices.blocks.sparse import SparseBlock

__all__ = [
    "SINGLE_EPSILON",
    "Block",
    "DenseBlock",
    "Deviations",
    "MatrixFree",
    "OperatorBlock",
    "Selection",
    "SparseBlock",
    "Traits",
    "as_block",
    "estimated_squares",
    "probed_squares",
    "single_product",
    "spans",
]


def as_block(matrix: Any) -> Block:
    """The block for a checked array, scipy sparse matrix or linear operator."""
    if isinstance(matrix, Block):
        return matrix
    if isinstance(matrix, np.ndarray):
        return DenseBlock(matrix)
    return OperatorBlock(matrix) if hasattr(matrix, "rmatvec") else SparseBlock(matrix)
