"""A signal's coefficients in the job's basis, as docs/models.md defines them."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job

# Going to the signal and back leaves this much, relative to the largest, in every coefficient.
_ROUNDING = 1e-13


def analyse(job: Job, signals: Array) -> Array:
    """Ψᴴ times each row. Ψ is orthonormal, so this serves for correlations too."""
    if job.basis is None:
        return signals
    shape = shape_of(job, signals.shape[1])
    transform = _cosines if job.basis == "dct" else partial(_wavelets, job.wavelet or "db4")
    return np.array([transform(signal.reshape(shape)).ravel() for signal in signals])


def shape_of(job: Job, size: int) -> list[int]:
    sides = [int(side) for side in re.findall(r"\d+", job.shape or str(size))]
    return [side for side in sides if side > 1] or [1]


def coefficients_of(job: Job, signals: Array) -> Array:
    """As `analyse`, with exact zeros where there is only rounding."""
    coefficients = analyse(job, signals)
    if job.basis is None:
        return coefficients
    if job.wavelet:  # some filters are tabulated to eleven digits, so Ψᴴ is only so near Ψ⁻¹
        shape = shape_of(job, signals.shape[1])
        back = [_from_wavelets(job.wavelet, each.reshape(shape)).ravel() for each in coefficients]
        coefficients = coefficients + analyse(job, signals - np.array(back))
    sizes = np.abs(coefficients)
    return np.where(sizes < _ROUNDING * sizes.max(axis=1, keepdims=True), 0, coefficients)


def _cosines(image: Array) -> Array:
    from scipy.fft import dctn

    return np.asarray(dctn(image, type=2, norm="ortho"))


def _wavelets(name: str, image: Array) -> Array:
    return np.asarray(_wavelet_array(name, image)[0])


def _from_wavelets(name: str, coefficients: Array) -> Array:
    import pywt

    bands = pywt.array_to_coeffs(coefficients, _wavelet_array(name, coefficients)[1])
    return np.asarray(pywt.waverecn(bands, name, mode="periodization"))


def _wavelet_array(name: str, image: Array) -> Any:
    """The coefficients, and where each band lies among them."""
    import pywt

    levels = pywt.dwtn_max_level(image.shape, name)
    while any(side % 2**levels for side in image.shape):
        levels -= 1
    return pywt.coeffs_to_array(pywt.wavedecn(image, name, mode="periodization", level=levels))
