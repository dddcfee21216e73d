"""Orthonormal bases in which a signal may be sparse."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsrnode.data.matrices.blocks import Block, MatrixFree
from dsrnode.errors import InputError, missing_extra
from dsrnode.problems.arrays import Array

_WAVELET, _EDGES = "db4", "periodization"
_MOST_AXES = 4


@dataclass(frozen=True)
class Basis:
    synthesise: Callable[[Array], Array]  # coefficients to signal
    analyse: Callable[[Array], Array]  # its inverse, and its adjoint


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


def make_basis(name: str, shape_text: str | None, size: int) -> Basis:
    shape = (size,) if shape_text is None else _parse_shape(shape_text, size)
    return _cosines(shape) if name == "dct" else _wavelets(shape)


def _parse_shape(text: str, size: int) -> tuple[int, ...]:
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


def _wavelets(shape: tuple[int, ...]) -> Basis:
    try:
        import pywt
    except ImportError:
        raise missing_extra("--basis wavelet", "wavelet") from None

    # The transform is orthonormal only while every side can be halved.
    halvings = min((side & -side).bit_length() - 1 for side in shape)
    levels = min(halvings, pywt.dwtn_max_level(shape, _WAVELET))
    if not levels:
        raise InputError(
            f"--basis wavelet needs even sides of at least 14, not {'x'.join(map(str, shape))}. "
            "Pad the signal, or use --basis dct."
        )

    def decompose(signal: Array) -> tuple[Array, object]:
        bands = pywt.wavedecn(signal.reshape(shape), _WAVELET, _EDGES, levels)
        coefficients, layout = pywt.coeffs_to_array(bands)
        return coefficients.ravel(), layout

    _, layout = decompose(np.zeros(shape))

    def synthesise(coefficients: Array) -> Array:
        bands = pywt.array_to_coeffs(coefficients.reshape(shape), layout)
        return np.ravel(pywt.waverecn(bands, _WAVELET, _EDGES))

    return Basis(synthesise, lambda signal: decompose(signal)[0])
