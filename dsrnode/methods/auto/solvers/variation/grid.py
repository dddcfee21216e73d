"""The forward differences D of an image of any number of axes, without wrapping.

Images are flat vectors. A *field* has a row for each axis, with 0 where a pixel has no successor.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from dsrnode.problems.arrays import Array


class Grid:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, math.prod(shape)
        # Of DᵀD, whose eigenvectors are the cosines of the DCT-II.
        of_axes = [4 * np.sin(np.pi / 2 * np.arange(side) / side) ** 2 for side in shape]
        self.eigenvalues: Array = reduce(np.add.outer, of_axes)
        self._strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    def differences(self, image: Array) -> Array:
        field = np.empty((len(self.shape), self.size), image.dtype)
        for part, side, stride in zip(field, self.shape, self._strides, strict=True):
            np.subtract(image[stride:], image[:-stride], out=part[:-stride])
            part.reshape(-1, side, stride)[:, -1] = 0
        return field

    def transposed(self, field: Array) -> Array:
        """Dᵀ times a field."""
        image: Array = -field.sum(axis=0)
        for part, stride in zip(field, self._strides, strict=True):
            image[stride:] += part[:-stride]
        return image

    def filtered(self, image: Array, gains: Array) -> Array:
        """With each eigenvector's part multiplied by its gain."""
        from scipy import fft

        spectrum = gains * fft.dctn(image.reshape(self.shape), norm="ortho")
        return np.ravel(fft.idctn(spectrum, norm="ortho", overwrite_x=True))

    def least_flow(self, image: Array) -> Array:
        """The shortest field p for which Dᵀp is the image, less its mean."""
        gains = 1 / np.where(self.eigenvalues > 0, self.eigenvalues, np.inf)
        return self.differences(self.filtered(image, gains))


def lengths(field: Array) -> Array:
    """At each pixel."""
    return np.asarray(np.sqrt(np.einsum("ki,ki->i", field.conj(), field).real))
