"""Short texts by which nodes compare things without sending them."""

from __future__ import annotations

import hashlib

import numpy as np

from dsrnode.problems.job import Job

# Two different things get the same digest once in 2⁴⁸ tries. Checkpoints on disk hold digests, so
# another length would make those unusable.
_DIGEST_BYTES = 6


def digest(content: bytes) -> str:
    """In hexadecimal."""
    return hashlib.blake2b(content, digest_size=_DIGEST_BYTES).hexdigest()


def digest_of_texts(*items: object) -> str:
    return digest("\0".join(map(str, items)).encode())


def describe_job(job: Job, *, without: tuple[str, ...]) -> str:
    """One line that is the same for jobs that differ only in these options."""
    options = {"problem": job.problem, **job.to_options()}
    return " ".join(
        f"{key}={digest(value.tobytes()) if isinstance(value, np.ndarray) else value}"
        for key, value in options.items()
        if key not in without
    )
