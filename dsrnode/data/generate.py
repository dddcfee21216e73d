"""Test problems with a known answer: Gaussian, and three from the Sparco collection."""

from __future__ import annotations

import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from dsrnode import limits
from dsrnode.data.checks import DOUBLE_BYTES, check_fits
from dsrnode.data.readers import npy
from dsrnode.errors import InputError, suggest
from dsrnode.problems.arrays import Array

_PIECE_ENTRIES = 2**20  # made and written at a time, so that A need not fit in memory
_COPIES_IN_QR = 3  # of the matrix, at once, while its rows are made orthonormal
_MOST_NOISE = 1e300  # more could overflow b
_LARGEST_SEED = 2**64 - 1
_DTYPES = ("float64", "float32")


def _normal_rows(random: Generator, rows: int, columns: int) -> Iterator[Array]:
    step = max(1, _PIECE_ENTRIES // columns)
    for start in range(0, rows, step):
        yield random.standard_normal((min(step, rows - start), columns))


def _scaled_rows(random: Generator, rows: int, columns: int) -> Iterator[Array]:
    for piece in _normal_rows(random, rows, columns):
        piece /= math.sqrt(rows)
        yield piece


def _orthonormal_rows(random: Generator, rows: int, columns: int) -> Iterator[Array]:
    yield np.linalg.qr(random.standard_normal((columns, rows)))[0].T


def _cosine_rows(random: Generator, rows: int, columns: int) -> Iterator[Array]:
    """Jittered samples of a signal, as a function of its orthonormal DCT-II coefficients."""
    edges = np.arange(rows + 1) * columns // rows
    times = random.integers(edges[:-1], edges[1:])  # one in each cell of a regular grid
    frequencies = np.arange(columns)
    scales = np.sqrt(np.where(frequencies == 0, 1, 2) / columns)
    for time in times:
        yield (scales * np.cos(np.pi * (time + 0.5) * frequencies / columns))[None]


def _normal_values(random: Generator, count: int) -> Array:
    return random.standard_normal(count)


def _signs(random: Generator, count: int) -> Array:
    return np.sign(random.standard_normal(count))


@dataclass(frozen=True)
class _Recipe:
    rows: int
    columns: int
    sparsity: int
    matrix: Callable[[Generator, int, int], Iterator[Array]]  # yields some rows at a time
    values: Callable[[Generator, int], Array]
    orthonormal: bool = False


# Rows, columns and nonzeros, as in the papers.
_RECIPES = {
    "gaussian": _Recipe(513, 1000, 40, _scaled_rows, _normal_values),
    "sparco7": _Recipe(600, 2560, 20, _orthonormal_rows, _signs, orthonormal=True),
    "sparco11": _Recipe(256, 1024, 32, _normal_rows, _normal_values),
    "sparco902": _Recipe(200, 1000, 3, _cosine_rows, _normal_values, orthonormal=True),
}
GENERATORS = tuple(_RECIPES)


def generate(
    name: str,
    *,
    rows: int | None = None,
    columns: int | None = None,
    sparsity: int | None = None,
    noise: float = 0.0,
    seed: int = 0,
) -> tuple[Array, Array, Array]:
    """(A, b, x_true), with b = A x_true plus Gaussian noise of standard deviation `noise`."""
    problem = _Problem(name, rows, columns, sparsity, noise, seed)
    check_fits(DOUBLE_BYTES * math.prod(problem.shape), name)
    matrix = np.empty(problem.shape)
    start = 0
    for piece in problem.pieces("float64"):
        matrix[start : start + len(piece)] = piece
        start += len(piece)
    return matrix, problem.measurements, problem.signal


def write_problem(
    name: str,
    directory: Path,
    *,
    rows: int | None = None,
    columns: int | None = None,
    sparsity: int | None = None,
    noise: float = 0.0,
    seed: int = 0,
    dtype: str = "float64",
) -> None:
    """Write the numbers of `generate` as A.npy, b.npy and x_true.npy, a few rows at a time."""
    if dtype not in _DTYPES:
        raise InputError(f"--dtype: unknown value {dtype!r}. {suggest(dtype, _DTYPES)}")
    problem = _Problem(name, rows, columns, sparsity, noise, seed)
    directory = Path(directory)
    needed = math.prod(problem.shape) * np.dtype(dtype).itemsize
    places = (directory, *directory.absolute().parents)
    free = shutil.disk_usage(next(place for place in places if place.exists())).free
    if needed > free:
        raise InputError(
            f"{directory}: A needs {needed:,} bytes and {free:,} are free. "
            "Choose a smaller size or another place."
        )
    npy.write_rows(directory / "A.npy", problem.shape, dtype, problem.pieces(dtype))
    npy.write(directory / "b.npy", problem.measurements)
    npy.write(directory / "x_true.npy", problem.signal)


class _Problem:
    def __init__(
        self,
        name: str,
        rows: int | None,
        columns: int | None,
        sparsity: int | None,
        noise: float,
        seed: int,
    ) -> None:
        if name not in _RECIPES:
            raise InputError(f"unknown problem {name!r}. {suggest(name, GENERATORS)}")
        self._recipe = recipe = _RECIPES[name]
        # What is not given keeps its proportion to the columns.
        columns = _whole("columns", columns, recipe.columns, 1, limits.COLUMNS)
        scale = columns / recipe.columns
        most_rows = columns if recipe.orthonormal else limits.COLUMNS
        rows = _whole("rows", rows, max(1, round(recipe.rows * scale)), 1, most_rows)
        sparsity = _whole("sparsity", sparsity, max(1, round(recipe.sparsity * scale)), 0, columns)
        if not 0 <= noise < _MOST_NOISE:
            raise InputError(f"--noise must be a number of at least 0, not {noise!r}.")
        if recipe.matrix is _orthonormal_rows:
            check_fits(_COPIES_IN_QR * DOUBLE_BYTES * rows * columns, name)
        streams = np.random.default_rng(_whole("seed", seed, 0, 0, _LARGEST_SEED)).spawn(3)
        self._matrix_stream, signal_stream, noise_stream = streams
        self.shape = rows, columns
        self.signal = np.zeros(columns)
        self._support = signal_stream.choice(columns, sparsity, replace=False)
        self.signal[self._support] = recipe.values(signal_stream, sparsity)
        self.measurements = noise * noise_stream.standard_normal(rows)

    def pieces(self, dtype: str) -> Iterator[Array]:
        """The rows of A. `measurements` is complete once the last has been taken."""
        start = 0
        for exact in self._recipe.matrix(self._matrix_stream, *self.shape):
            piece = exact.astype(dtype, copy=False)  # b must match the entries as they are stored
            products = piece[:, self._support] * self.signal[self._support]
            self.measurements[start : start + len(piece)] += products.sum(axis=1)
            start += len(piece)
            yield piece


def _whole(name: str, value: int | None, default: int, least: int, most: int) -> int:
    if value is None:
        return default
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"--{name} must be a whole number from {least} to {most:,}, not {value}.")
    return int(value)
