"""Orthonormal bases in which a signal may be sparse."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsrnode.data.matrices.blocks import Block, MatrixFree
from dsrnode.errors import InputError, missing_extra, suggest
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import DEFAULT_WAVELET, Job

_EDGES = "periodization"
_ORTHOGONAL_FAMILIES = "haar", "db", "sym", "coif"  # dmey is so only to about three digits
_MOST_AXES = 4


@dataclass(frozen=True)
class Basis:
    synthesise: Callable[[Array], Array]  # coefficients to signal
    analyse: Callable[[Array], Array]  # its adjoint

    def coefficients(self, signal: Array) -> Array:
        """The inverse. It is the adjoint, but for the symlets, whose filters have eleven digits."""
        first = self.analyse(signal)
        return np.asarray(first + self.analyse(signal - self.synthesise(first)))


class InBasis(MatrixFree):
    """A Ψ."""

    def __init__(self, block: Block, basis: Basis) -> None:
        self.block, self.basis = block, basis
        self.shape, self.is_complex = block.shape, block.is_complex
        self.traits = block.traits

    @property
    def work(self) -> int:
        return self.block.work + 100 * self.shape[1]

    def apply(self, x: Array) -> Array:
        return self.block.apply(self.basis.synthesise(x))

    def adjoint(self, r: Array) -> Array:
        return self.basis.analyse(self.block.adjoint(r))


def make_basis(job: Job, size: int) -> Basis:
    shape = parse_shape(job.shape, size)
    return (
        _cosines(shape) if job.basis == "dct" else _wavelets(job.wavelet or DEFAULT_WAVELET, shape)
    )


def parse_shape(text: str | None, size: int) -> tuple[int, ...]:
    """The sides that are longer than 1."""
    if text is None:
        return (size,)
    sides = [side.strip() for side in text.replace("×", "x").split("x")]
    if len(sides) > _MOST_AXES or not all(side.isdecimal() and len(side) < 12 for side in sides):
        raise InputError(f"--shape: {text!r} is not a shape. Write it like 64x64.")
    shape = tuple(map(int, sides))
    if math.prod(shape) != size:
        raise InputError(
            f"--shape {text} has {math.prod(shape)} entries, but A has {size} columns. "
            "Give the shape of the signal that A measures."
        )
    return tuple(side for side in shape if side > 1) or (1,)


def _cosines(shape: tuple[int, ...]) -> Basis:
    from scipy import fft

    return Basis(
        lambda coefficients: fft.idctn(coefficients.reshape(shape), norm="ortho").ravel(),
        lambda signal: fft.dctn(signal.reshape(shape), norm="ortho").ravel(),
    )


def _wavelets(name: str, shape: tuple[int, ...]) -> Basis:
    try:
        import pywt
    except ImportError:
        raise missing_extra("--basis wavelet", "wavelet") from None

    wavelet = _orthogonal_wavelet(name)
    # The transform is orthonormal only while every side can be halved.
    halvings = min((side & -side).bit_length() - 1 for side in shape)
    levels = min(halvings, pywt.dwtn_max_level(shape, wavelet))
    if not levels:
        raise InputError(
            f"--basis wavelet needs even sides of at least {2 * wavelet.dec_len - 2}, not "
            f"{'x'.join(map(str, shape))}. Pad the signal, or use a shorter --wavelet "
            "or --basis dct."
        )

    def decompose(signal: Array) -> tuple[Array, object]:
        bands = pywt.wavedecn(signal.reshape(shape), wavelet, _EDGES, levels)
        coefficients, layout = pywt.coeffs_to_array(bands)
        return coefficients.ravel(), layout

    _, layout = decompose(np.zeros(shape))

    def synthesise(coefficients: Array) -> Array:
        bands = pywt.array_to_coeffs(coefficients.reshape(shape), layout)
        return np.ravel(pywt.waverecn(bands, wavelet, _EDGES))

    return Basis(synthesise, lambda signal: decompose(signal)[0])


def _orthogonal_wavelet(name: str) -> Any:
    import pywt

    names = [each for family in _ORTHOGONAL_FAMILIES for each in pywt.wavelist(family)]
    if name in names:
        return pywt.Wavelet(name)
    if name in pywt.wavelist():
        raise InputError(
            f"--wavelet {name} is not orthogonal, and a basis must be. "
            "Use haar, or one of the families db, sym and coif, such as sym8."
        )
    raise InputError(f"--wavelet: unknown wavelet {name!r}. {suggest(name, names)}")
