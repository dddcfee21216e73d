"""What operators do to a network while it works: they replace data, and empty state directories."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from dsrnode.data.matrices.blocks import DenseBlock
from dsrnode.data.share import Share


@dataclass(frozen=True)
class DataChange:
    node: str
    at_s: float
    half_written_s: float  # for so long after `at_s`, the files cannot be read
    is_noticed: bool  # at once, rather than at the next roll call or result
    kind: str
    share: Share = field(repr=False)


@dataclass(frozen=True)
class EmptiedState:
    node: str
    at_s: float


def changed_share(share, kind, generator):
    matrix, b = np.array(share.matrix.entries), share.measurements
    if kind == "column":
        matrix[:, generator.integers(matrix.shape[1])] *= -1.5
    elif kind == "matrix":
        matrix += 0.1 * generator.standard_normal(matrix.shape)
    elif kind == "measurements":
        b = 1.5 * b + 0.1 * generator.standard_normal(b.shape)
    else:
        assert kind == "row"
        matrix = np.vstack([matrix, 0.3 * generator.standard_normal(matrix.shape[1])])
        b = np.concatenate([b, 0.3 * generator.standard_normal((1, *b.shape[1:]))])
    return dataclasses.replace(share, matrix=DenseBlock(matrix), measurements=b)
