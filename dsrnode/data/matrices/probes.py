"""Finds out, from a few products, whether a user's operator is a linear map, and of what kind."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dsrnode.data.checks import check_magnitude
from dsrnode.data.matrices.blocks import SINGLE_EPSILON, Traits
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array

Product: TypeAlias = Callable[[Array], Array]

# These decide which operators are refused, so correctness rests on them.
# Relative errors. Past the first, products are not of double precision; past the second, not even
# long sums in single precision explain them.
_DOUBLE_ERROR, _MOST_NOISE = 1e-9, 1000 * SINGLE_EPSILON
_SINGLE_ERROR = 50 * SINGLE_EPSILON  # between two ways to compute one product
_NOISE_MARGIN = 10  # standard deviations
_MIXTURE = np.array([37.3, -61.9, 20.1])  # of the random probes; large, to show any clipping
_PROBE_MAGNITUDES = 0.5, 1.5  # about 1, and never near 0, which would hide a row or column of A


class Examined(NamedTuple):
    apply: Product
    adjoint: Product
    dtype: type
    traits: Traits


class _Probed(NamedTuple):
    """Products in one direction. The random probes come first, then the first and last entry."""

    probes: Array
    images: Array
    size: float  # the largest norm of a random probe's image
    noise: float  # how far the products are from linear, relative to their size


def examine(operator: Any, where: str) -> Examined:
    """Raises `InputError` unless `matvec` is linear, at least over the reals, and `rmatvec` is its
    adjoint, to the precision at which the two work.
    """
    rows, columns = map(int, operator.shape)
    declared = np.dtype(getattr(operator, "dtype", None) or np.float64)
    rng = np.random.default_rng(0)
    apply = _guarded(operator.matvec, rows, where)
    adjoint = _guarded(operator.rmatvec, columns, where)
    image = apply(rng.standard_normal(columns))
    check_magnitude(image, where)
    is_complex = declared.kind == "c" or np.iscomplexobj(image)
    has_real_domain = is_complex and _is_real(adjoint(_random(rng, rows, is_complex=True)))
    is_x_complex = is_complex and not has_real_domain
    forward = _probe(apply, columns, is_x_complex, rng, f"{where}: matvec")
    backward = _probe(adjoint, rows, is_complex, rng, f"{where}: rmatvec")
    if not is_x_complex:
        backward = backward._replace(images=backward.images.real)

    noise, mismatch = max(forward.noise, backward.noise), _mismatch(forward, backward)
    # Given doubles, an operator that is declared single often answers in double precision.
    is_declared_single = declared in (np.float32, np.complex64)
    is_single = noise > _DOUBLE_ERROR or (is_declared_single and mismatch > _DOUBLE_ERROR)
    allowed = max(_SINGLE_ERROR if is_single else _DOUBLE_ERROR, _NOISE_MARGIN * noise)
    if mismatch > allowed:
        raise InputError(
            f"{where}: rmatvec is not the adjoint of matvec: <Ax, y> and <x, Aᴴy> differ by "
            f"{mismatch:.1g} of their size, and rounding explains {allowed:.1g}. Check its scale "
            "(norm='ortho'), its conjugation, and what it does at the edges."
        )
    is_real_linear = has_real_domain
    if is_x_complex:
        turned = apply(1j * forward.probes[0]) - 1j * forward.images[0]
        is_real_linear = bool(np.linalg.norm(turned) > allowed * forward.size)
    return Examined(
        apply=(lambda x: operator.matvec(x.real.copy())) if has_real_domain else operator.matvec,
        adjoint=operator.rmatvec if is_x_complex else lambda y: np.real(operator.rmatvec(y)),
        dtype=np.complex128 if is_complex else np.float64,
        traits=Traits(
            precision=SINGLE_EPSILON if is_single else Traits().precision,
            is_real_linear=is_real_linear,
            has_real_domain=has_real_domain,
        ),
    )


def _guarded(function: Product, length: int, where: str) -> Product:
    def product(vector: Array) -> Array:
        # Copies, as a user's function may write to its argument or reuse its result.
        image = np.reshape(np.asarray(function(vector.copy())), length)
        if not np.isfinite(image).all():
            raise InputError(f"{where}: the operator's products hold NaN or infinity. Correct it.")
        return image.astype(np.result_type(image, np.float64))

    return product


def _random(rng: np.random.Generator, length: int, is_complex: bool) -> Array:
    real: Array = rng.uniform(*_PROBE_MAGNITUDES, length) * rng.choice([-1, 1], length)
    return real + 1j * _random(rng, length, is_complex=False) if is_complex else real


def _is_real(vector: Array) -> bool:
    return not np.iscomplexobj(vector) or bool(vector.any() and not vector.imag.any())


def _probe(
    product: Product, length: int, is_complex: bool, rng: np.random.Generator, name: str
) -> _Probed:
    random = np.array([_random(rng, length, is_complex) for _ in _MIXTURE])
    ends = np.zeros((2, length), random.dtype)
    ends[0, :1] = ends[1, -1:] = 1
    probes = np.concatenate([random, ends])
    images = np.array([product(probe) for probe in probes])
    size = float(np.linalg.norm(images[: len(random)], axis=1).max())
    unsteady = np.linalg.norm(product(random[0]) - images[0])
    if unsteady > _MOST_NOISE * size:
        raise InputError(
            f"{name} gave two different products for one vector. Draw anything random once, "
            "outside it, and keep no state between calls."
        )
    mixed = product(_MIXTURE @ random) - _MIXTURE @ images[: len(random)]
    curved = np.linalg.norm(mixed) / np.linalg.norm(_MIXTURE)
    if curved > _MOST_NOISE * size:
        raise InputError(
            f"{name} is not linear: the product of a sum is not the sum of the products. "
            "Take out any constant term, clipping, rounding or absolute value."
        )
    return _Probed(probes, images, size, float(max(unsteady, curved)) / (size or 1.0))


def _mismatch(forward: _Probed, backward: _Probed) -> float:
    """The largest |Re⟨Ax, y⟩ − Re⟨x, Aᴴy⟩| among pairs of probes, relative to its terms.

    Rounding errors meet a random probe's entries at random, so the scale is ‖Ax‖ times a typical
    entry of y, and not times ‖y‖. One wrong entry of A then shows, and at the ends even more.
    """
    difference = (
        forward.images @ backward.probes.conj().T - forward.probes @ backward.images.conj().T
    )
    scale = np.outer(_image_sizes(forward), _typical_entries(backward))
    scale += np.outer(_typical_entries(forward), _image_sizes(backward))
    relative = np.abs(difference.real) / np.where(scale > 0, scale, 1.0)
    relative[len(_MIXTURE) :, len(_MIXTURE) :] = 0  # two ends make no random pair
    return float(relative.max())


def _image_sizes(probed: _Probed) -> Array:
    sizes = np.linalg.norm(probed.images, axis=1)
    sizes[: len(_MIXTURE)] = probed.size  # one may be small by chance
    return np.asarray(sizes)


def _typical_entries(probed: _Probed) -> Array:
    at_ends = 1 / math.sqrt(probed.probes.shape[1] or 1)
    return np.where(np.arange(len(probed.probes)) < len(_MIXTURE), 1.0, at_ends)
