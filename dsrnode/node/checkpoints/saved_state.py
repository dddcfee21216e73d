"""A checkpoint, what it was made for, and how well it suits the job and the data of today."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsrnode.data.share import Share
from dsrnode.methods.task import Task
from dsrnode.node.digests import describe_job, digest
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job

# Loose enough for another BLAS or thread count. Correctness does not rest on it, since a
# checkpoint of format 1 is only a starting point.
_FINGERPRINT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Setting:
    """What a checkpoint was made for."""

    job_key: str
    shape: str  # of the whole A, as "ROWSxCOLUMNS"
    layout: str  # what else gives the state's arrays their length and meaning at this node
    data_version: int  # of the whole network


def key_of(job: Job) -> str:
    """Jobs that differ only in how long they may take can share a checkpoint."""
    return describe_job(job, without=("timeout", "wait", "allow_missing", "max_iterations"))


def setting_of(task: Task, job_key: str, data_version: int) -> Setting:
    share = task.share
    layout = {
        "partition": share.partition,
        "first_column": task.first_column,
        "width": share.matrix.shape[1],
        "names": share.column_names,
        "right_hand_sides": share.measurements.shape[1:],
        "is_complex": bool(task.is_complex),
    }
    shape = f"{task.rows}x{task.columns}"
    return Setting(job_key, shape, digest(ascii(layout).encode()), data_version)


class Suitability(enum.IntEnum):
    """How a checkpoint suits a job, from best to worst."""

    SAME_DATA = 0
    FORMAT_1 = 1  # it suits this node's data, and does not name the others'
    OTHER_DATA = 2
    UNUSABLE = 3  # its entries may stand for other columns than the job's


@dataclass(frozen=True)
class SavedState:
    """A method's state, and what it was made for."""

    setting: Setting
    iteration: int
    state: dict[str, Any]
    fingerprint: Array | None = None  # format 1 has this in place of a layout and a data version

    def suitability(self, setting: Setting, own_fingerprint: Array | None) -> Suitability:
        if self.setting.shape != setting.shape:
            return Suitability.UNUSABLE
        if self.fingerprint is not None:
            assert own_fingerprint is not None
            # Each row is [number, its scale].
            change, scale = abs(self.fingerprint - own_fingerprint), abs(own_fingerprint[:, 1:])
            is_same = not (change > _FINGERPRINT_TOLERANCE * scale).any()
            return Suitability.FORMAT_1 if is_same else Suitability.UNUSABLE
        if self.setting.layout != setting.layout:
            return Suitability.UNUSABLE
        return Suitability.SAME_DATA if self.setting == setting else Suitability.OTHER_DATA


def fingerprint(share: Share) -> Array:
    """The few numbers by which format 1 knew a share. They show its layout, but not each change."""
    rows, columns = share.matrix.shape
    # Any irregular vectors would do, but files of format 1 were written with these.
    probe = np.cos(np.arange(rows) ** 1.5)
    image = share.matrix.apply(np.cos(np.arange(columns) ** 1.5))
    b = share.measurements
    pairs = [(np.sum(probe @ vector), np.linalg.norm(vector)) for vector in (image, b)]
    return np.array([(rows, rows), (columns, columns), *pairs], dtype=complex)
