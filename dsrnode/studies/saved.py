"""Reads a result's JSON back, with its x, and checks all that is going to be used."""

from __future__ import annotations

from collections.abc import Iterator, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from dsrnode import files, limits
from dsrnode.data.checks import checked_vectors
from dsrnode.data.preparation.recipe import RECIPE_FORMAT, Recipe
from dsrnode.data.readers.formats import read_solution
from dsrnode.errors import InputError
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import OPTIONS, Job, field_name
from dsrnode.problems.result import ANSWERED, RESULT_FORMAT
from dsrnode.results.outputs import RESULT_FILE

_REMEDY = "Give the result.json that --out wrote, or what --json printed."


class Complex(msgspec.Struct):
    real: float
    imag: float


class CoefficientPath(msgspec.Struct):
    columns: list[int]
    values: list[list[float]]  # for each λ


class Details(msgspec.Struct):
    preparation: Recipe = Recipe()
    site_intercepts: dict[str, float | list[float]] = {}
    standard_errors: list[float | None] | None = None
    intercept_standard_error: float | None = None
    intervals: list[tuple[float | None, float | None]] | None = None
    lambdas: list[float] = []
    mean_errors: list[float | None] = []
    error_deviations: list[float | None] = []
    lambda_: float | None = msgspec.field(default=None, name="lambda")
    lambda_1se: float | None = None
    measure: str = "squared error"
    path: CoefficientPath | None = None


class SiteFigures(msgspec.Struct):
    rows: int | None = None
    rows_dropped: int = 0


class _Stamp(msgspec.Struct):
    status: str
    format: int = RESULT_FORMAT
    reason: str = ""


class Fields(msgspec.Struct):
    status: str
    problem: str
    method: str
    nonzeros: int
    nodes: int
    rounds: int
    bytes_sent: int
    objective: float | None = None
    residual: float | None = None
    gap: float | None = None
    missing: list[str] = []
    notes: list[str] = []
    intercept: float | Complex | list[float | Complex] | None = None
    first_column: int = 0
    details: Details = msgspec.field(default_factory=Details)
    per_node: dict[str, SiteFigures] = {}
    columns: list[str] | None = None
    rows: int | None = None
    rows_dropped: int | None = None
    job: dict[str, Any] = {}
    masked: bool = False
    coefficients: list[float | Complex] | None = None
    x_file: str | None = None


@dataclass(frozen=True, eq=False)
class Saved:
    path: Path
    fields: Fields
    job: Job | None  # without its arrays. None for a result that is too old to record it
    x: Array  # (columns,), or (columns, steps of a path or right-hand sides)

    @property
    def names(self) -> list[str]:
        first = self.fields.first_column
        return self.fields.columns or [*map(str, range(first, first + len(self.x)))]

    @property
    def loss(self) -> str | None:
        return self.job.loss if self.job else None

    @property
    def target(self) -> str | None:
        target = self.fields.job.get("target")
        return None if target is None else str(target)

    @property
    def outcome(self) -> str | None:
        """What the model predicts, such as "visits > 0"."""
        cut = self.job.positive_above if self.job else None
        return self.target if cut is None else f"{self.target or 'b'} > {cut:.15g}"

    @property
    def model(self) -> str:
        """Enough to tell one job's result from another's."""
        job, details = self.job, self.fields.details
        text = " ".join(filter(None, [self.loss, self.fields.problem]))
        text += f" of {self.outcome}" if self.outcome else ""
        if self.is_path:
            return f"{text}, at {len(details.lambdas):,} values of lambda"
        if details.lambda_ is not None:
            return f"{text}, lambda {details.lambda_:.6g}"
        for name in ("lambda", "alpha", "sigma", "sparsity"):
            if (value := getattr(job, field_name(name), None)) is not None:
                text += f", {name} {value:.6g}"
        return text

    @property
    def intercepts(self) -> Array | None:
        """For each column of x."""
        given = self.fields.intercept
        return None if given is None else _array(given if isinstance(given, list) else [given])

    @property
    def is_path(self) -> bool:
        return self.x.shape[1:] == (len(self.fields.details.lambdas),)


def read_saved(path: Path) -> Saved:
    """Refuses a result that has no answer."""
    path = path / RESULT_FILE if path.is_dir() else path
    text = files.read_text(path, limits.TRACE_BYTES)
    try:
        stamp = msgspec.json.decode(text, type=_Stamp)
        if stamp.format > RESULT_FORMAT:
            raise InputError(f"{path}: has format {stamp.format}, which is newer. Upgrade dsrnode.")
        if stamp.status not in ANSWERED:
            raise InputError(
                f"{path}: its job ended as {stamp.status!r:.40}, with no answer to use. "
                f"{stamp.reason or 'Give the result of a job that was solved.'}"
            )
        fields = msgspec.json.decode(text, type=Fields)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not a result: {error}. {_REMEDY}") from None
    if fields.details.preparation.format != RECIPE_FORMAT:
        raise InputError(f"{path}: its preparation is of another release. Upgrade dsrnode.")
    saved = Saved(path, fields, _job_of(fields, path), _x_of(fields, path))
    for fault in _faults(saved):
        raise InputError(f"{path}: is damaged: {fault}. Run the job again.")
    return saved


def _job_of(fields: Fields, path: Path) -> Job | None:
    options = {
        key: value
        for key, value in fields.job.items()
        if field_name(key) in OPTIONS and not isinstance(value, dict)
    }
    try:
        return Job.from_options(options) if options else None
    except InputError as error:
        raise InputError(f"{path}: its job is not one of this release: {error}") from None


def _x_of(fields: Fields, path: Path) -> Array:
    if fields.coefficients is not None:
        x, where = _array(fields.coefficients), path
    elif fields.x_file is not None:
        where = path.parent / Path(fields.x_file).name
        x = checked_vectors(read_solution(where), str(where))
        x = x.ravel() if x.shape[1:] == (1,) else x
    else:
        raise InputError(f"{path}: does not hold x, or name its file. Run the job with --out.")
    # Under a basis or total variation, something else than x's own entries is counted.
    is_counted = not fields.job.get("basis") and fields.job.get("penalty") != "tv" and x.ndim == 1
    if is_counted and fields.job and np.count_nonzero(x) != fields.nonzeros:
        raise InputError(
            f"{where}: its x has {np.count_nonzero(x):,} nonzeros, and the job's had "
            f"{fields.nonzeros:,}. It is of another job, or one site's block of columns. "
            "Use the files that `submit` or `solve` wrote together."
        )
    return x


def _array(numbers: list[float | Complex]) -> Array:
    return np.array([complex(n.real, n.imag) if isinstance(n, Complex) else n for n in numbers])


def _faults(saved: Saved) -> Iterator[str]:
    details, columns, intercepts = saved.fields.details, len(saved.x), saved.intercepts
    steps, path = len(details.lambdas), details.path
    lengths: dict[str, tuple[Sized | None, int]] = {
        "columns": (saved.fields.columns, columns),
        "standard_errors": (details.standard_errors, columns),
        "intervals": (details.intervals, columns),
        "intercept": (intercepts, saved.x[0].size if columns else 0),
        "mean_errors": (details.mean_errors or None, steps),
        "error_deviations": (details.error_deviations or None, steps),
        "path": (path.values if path else None, steps),
    }
    for name, (values, length) in lengths.items():
        if values is not None and len(values) != length:
            yield f"{name} has {len(values):,} entries in place of {length:,}"
    if any(np.size(each) != saved.x[:1].size for each in details.site_intercepts.values()):
        yield "site_intercepts does not fit x"
    if not columns or len({*saved.names}) != columns:
        yield "its columns are none, or two have one name"
    if path and (
        {*map(len, path.values)} - {len(path.columns)} or {*path.columns} - {*range(columns)}
    ):
        yield "its path does not fit its columns"
    for category in details.preparation.categories:
        has_shares = category.shares is None or len(category.shares) == len(category.levels)
        if not category.levels or not has_shares:
            yield f"the levels of {category.column!r} do not fit their shares"
