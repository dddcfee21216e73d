"""A signal's coefficients in the job's basis, as docs/models.md defines them."""

from __future__ import annotations

import re

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job

# Going to the signal and back leaves this much, relative to the largest, in every coefficient.
_ROUNDING = 1e-13


def analyse(job: Job, signals: Array) -> Array:
    """Ψᴴ times each row. Ψ is orthonormal, so this serves for correlations too."""
    if job.basis is None:
        return signals
    sides = [int(side) for side in re.findall(r"\d+", job.shape or str(signals.shape[1]))]
    shape = [side for side in sides if side > 1] or [1]
    transform = _cosines if job.basis == "dct" else _wavelets
    return np.array([transform(signal.reshape(shape)).ravel() for signal in signals])


def coefficients_of(job: Job, signals: Array) -> Array:
    """As `analyse`, with exact zeros where there is only rounding."""
    coefficients = analyse(job, signals)
    if job.basis is None:
        return coefficients
    sizes = np.abs(coefficients)
    return np.where(sizes < _ROUNDING * sizes.max(axis=1, keepdims=True), 0, coefficients)


def _cosines(image: Array) -> Array:
    from scipy.fft import dctn

    return np.asarray(dctn(image, type=2, norm="ortho"))


def _wavelets(image: Array) -> Array:
    import pywt

    levels = pywt.dwtn_max_level(image.shape, "db4")
    while any(side % 2**levels for side in image.shape):
        levels -= 1
    bands = pywt.wavedecn(image, "db4", mode="periodization", level=levels)
    return np.asarray(pywt.coeffs_to_array(bands)[0])
