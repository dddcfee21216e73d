"""The matrix-free problems' operators. Each real node runs this file, so it imports little."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

SAMPLED_SHARE = 0.3
_RICKER_HZ, _SAMPLE_S, _RICKER_HALF_WIDTH = 20, 0.004, 40


def scrambled_cosines(pixels: int, random: np.random.Generator | None = None) -> LinearOperator:
    """Flips the pixels' signs at random, and keeps a random share of their cosine transform."""
    random = random or np.random.default_rng(0)
    signs = random.choice([-1.0, 1.0], pixels)
    sampled = np.sort(random.choice(pixels, int(SAMPLED_SHARE * pixels), replace=False))

    def apply(image: Any) -> Any:
        return fft.dct(image.ravel() * signs, norm="ortho")[sampled]

    def adjoint(samples: Any) -> Any:
        spectrum = np.zeros(pixels)
        spectrum[sampled] = samples.ravel()
        return fft.idct(spectrum, norm="ortho") * signs

    return LinearOperator((len(sampled), pixels), apply, adjoint, dtype=float)


def ricker_convolution(samples: int) -> LinearOperator:
    """Blurs a seismic trace with a Ricker wavelet, which is symmetric and so its own adjoint."""
    times = _SAMPLE_S * np.arange(-_RICKER_HALF_WIDTH, _RICKER_HALF_WIDTH + 1)
    phase = (np.pi * _RICKER_HZ * times) ** 2
    wavelet = (1 - 2 * phase) * np.exp(-phase)

    def blur(trace: Any) -> Any:
        return np.convolve(trace.ravel(), wavelet, mode="same")

    return LinearOperator((samples, samples), blur, blur, dtype=float)


class Counted(LinearOperator):
    """Counts the products with an operator and with its adjoint, together."""

    def __init__(self, operator: LinearOperator) -> None:
        super().__init__(operator.dtype, operator.shape)
        self.operator, self.products = operator, 0

    def _matvec(self, x: Any) -> Any:
        self.products += 1
        return self.operator.matvec(x)

    def _rmatvec(self, y: Any) -> Any:
        self.products += 1
        return self.operator.rmatvec(y)
