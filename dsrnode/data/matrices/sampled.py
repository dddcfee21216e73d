"""Some rows of the orthonormal Fourier or cosine transform, applied by fast transforms."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsrnode.problems.arrays import Array, Indices


def sampled_transform(kind: str, shape: tuple[int, ...], indices: Indices) -> Any:
    """`kind` is fourier or dct. x, and the transform that `indices` picks from, go row by row."""
    import scipy.fft
    from scipy.sparse.linalg import LinearOperator

    is_fourier, size = kind == "fourier", math.prod(shape)
    dtype = np.complex128 if is_fourier else np.float64
    forward, inverse = (
        (scipy.fft.fftn, scipy.fft.ifftn) if is_fourier else (scipy.fft.dctn, scipy.fft.idctn)
    )
    has_repeats = len(np.unique(indices)) < len(indices)

    def apply(x: Array) -> Any:
        return forward(x.reshape(shape), norm="ortho").ravel()[indices]

    def adjoint(r: Array) -> Any:
        spectrum = np.zeros(size, np.result_type(dtype, r))
        if has_repeats:
            np.add.at(spectrum, indices, r.ravel())
        else:
            spectrum[indices] = r.ravel()
        return inverse(spectrum.reshape(shape), norm="ortho", overwrite_x=True).ravel()

    return LinearOperator((len(indices), size), apply, adjoint, dtype=dtype)
