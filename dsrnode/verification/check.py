"""The rounds of the final check, on either partition.

With rows split, each node multiplies its rows by x and by y, and the root judges the sums: one
round. With columns split, one round sums A x and a second the columns' terms. An intercept or
standardising adds a round for the means when rows are split.
"""

from __future__ import annotations

import logging
import math
import zlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from dsrnode.collectives.network import Network
from dsrnode.collectives.untyped import add
from dsrnode.data.matrices.blocks import SINGLE_EPSILON, DenseBlock
from dsrnode.data.share import Share
from dsrnode.problems.arrays import Array, Indices
from dsrnode.problems.job import Job
from dsrnode.verification import transforms
from dsrnode.verification.claims import Claim, Finding
from dsrnode.verification.evidence import (
    EPSILON,
    PRODUCT_ERROR,
    ColumnPeaks,
    Columns,
    ColumnSums,
    RowSums,
    describe_columns,
    weigh_columns,
)
from dsrnode.verification.products import columns_of, products_of, written_out
from dsrnode.verification.verdicts import Evidence, judge

T = TypeVar("T")

_WRITTEN_OUT = 1 << 20  # entries: the largest operator whose columns are read one by one
_NUMBERS_PER_ROUND = 1 << 22  # a long path is checked in parts, each well within a message


class Compute(Protocol):
    def __call__(self, work: float, function: Callable[..., T], *arguments: Any) -> Awaitable[T]:
        """Call `function`, off the event loop if `work` is large."""


@dataclass(frozen=True, eq=False)
class Site:
    """All that the check is given of a node."""

    job: Job
    share: Share
    network: Network
    compute: Compute
    first_column: int = 0


class Checked(NamedTuple):
    findings: list[Finding]
    certificates: list[Array]  # for each claim, the dual vector of this node's rows


async def check(site: Site, claims: Sequence[Claim]) -> Checked:
    """Every node calls this with its part of the same claims."""
    job = site.job
    # The columns' norms cost a pass, and show what is mere rounding. Most proofs do without.
    has_free_columns = (job.weights is not None and not job.weights.all()) or (
        job.problem == "lasso" and not all(_lambda(job, claim, 1) for claim in claims)
    )
    rests_on_angles = job.problem == "ksparse" or any(c.status == "infeasible" for c in claims)
    with_norms = job.intercept or job.standardize or has_free_columns or rests_on_angles
    checked = await _check_in_parts(site, claims, with_norms)
    if not with_norms and any(finding.objection for finding in checked.findings):
        checked = await _check_in_parts(site, claims, with_norms=True)
    return checked


async def _check_in_parts(site: Site, claims: Sequence[Claim], with_norms: bool) -> Checked:
    by_rows = site.share.partition == "rows"
    length = site.share.matrix.shape[1 if by_rows else 0]  # the same at every node
    count = max(1, _NUMBERS_PER_ROUND // max(length, 1))
    findings, certificates = [], []
    for start in range(0, len(claims), count):
        batch = _Batch(site, claims[start : start + count], with_norms)
        await batch.centre()
        decided = await (batch.check_rows() if by_rows else batch.check_columns())
        found = [Finding(*fields) for fields in decided]
        findings += found
        with np.errstate(all="ignore"):
            certificates += [f.dual_scale * y for f, y in zip(found, batch.duals, strict=True)]
    return Checked(findings, certificates)


class _Batch:
    """Claims that are checked in the same rounds. Arrays have a row for each."""

    def __init__(self, site: Site, claims: Sequence[Claim], with_norms: bool) -> None:
        self.site, self.job, self.claims, self.with_norms = site, site.job, claims, with_norms
        self.block = site.share.matrix
        # 0 for stored entries. For an operator, the precision of its products.
        self.imprecision = self.block.precision if self.block.is_matrix_free else 0.0
        b = site.share.measurements
        self.sides = b[None] if b.ndim == 1 else b.T
        self.xs = np.array([claim.x for claim in claims])
        # ksparse claims nothing of the columns that it leaves out.
        self.used: Indices | None = None
        if self.job.problem == "ksparse" and not self.job.basis:
            self.used = np.flatnonzero(self.xs.any(axis=0))
            self.xs = self.xs[:, self.used]
        self.duals: list[Array] = []
        self.means: Array | None = None  # of the columns
        self.side_means: Array = np.zeros(len(self.sides))
        self.dual_means: Array = np.zeros(len(claims))

    async def centre(self) -> None:
        """Find the means that the job calls for. They need only be close: sums are about them."""
        if not (self.job.intercept or self.job.standardize):
            return
        rows, width = self.block.shape
        if self.block.is_matrix_free and width <= rows and rows * width <= _WRITTEN_OUT:
            # Only entries can be centred before they are multiplied.
            self.block = DenseBlock(await self._compute(columns_of, products_of(self.block)))
            self.imprecision *= self.imprecision > EPSILON
        terms = await self._compute(self._sums_for_means)
        if self.site.share.partition == "rows":
            terms = await self.site.network.untyped.sum(terms)
        count, *sums = terms
        self.means, side_means, dual_means = (total / max(count, 1) for total in sums)
        if self.job.intercept and not self.job.loss:
            self.side_means, self.dual_means = side_means, dual_means

    async def check_rows(self) -> list[Any]:
        def measure() -> list[Any]:
            products = products_of(self.block, self._shift, self.used)
            given = [claim.dual for claim in self.claims if claim.dual is not None]
            if len(given) == len(self.claims) and not self.job.loss:
                duals = np.array(given) - self.dual_means[:, None]
                images, correlations = products.both(self.xs, duals)
                row_sums = self._weigh_rows(images, self._shifted_xs())
            else:  # the dual vectors come from the images
                row_sums = self._weigh_rows(products.forward(self.xs), self._shifted_xs())
                correlations = products.adjoint(np.array(self.duals))
            checksum = zlib.crc32(self.xs.tobytes())
            return [row_sums, correlations, self._moments(), checksum, self.imprecision]

        def conclude(own: list[Any], total: list[Any]) -> list[Finding]:
            row_sums, correlations, moments, checksums, imprecisions = total
            imprecision = self._worst(imprecisions)
            rows = [RowSums(*sums) for sums in row_sums.tolist()]
            columns = self._weigh_columns(rows, correlations, moments, imprecision)
            findings = self._judge(rows, *columns, self._shifted_xs(), imprecision)
            if checksums != network.size * own[3]:
                return [each._replace(objection="the nodes hold different x") for each in findings]
            return findings

        network = self.site.network
        own = await self._compute(measure)
        total = await network.untyped.convergecast(own, add)
        findings = await self._compute(conclude, own, total) if network.is_root else None
        return list(await network.untyped.broadcast(findings))

    async def check_columns(self) -> list[Any]:
        network = self.site.network
        products = await self._compute(products_of, self.block, self._shift, self.used)
        own: list[Any] = [await self._compute(products.forward, self.xs), self._shifted_xs()]
        own.append(self.imprecision)
        images, shifted_xs, imprecisions = await network.untyped.sum(own)
        imprecision = self._worst(imprecisions)

        def measure() -> tuple[list[RowSums], list[Array]]:
            rows = [RowSums(*sums) for sums in self._weigh_rows(images, shifted_xs).tolist()]
            correlations = products.adjoint(np.array(self.duals))
            return rows, [*self._weigh_columns(rows, correlations, self._moments(), imprecision)]

        rows, terms = await self._compute(measure)
        return await network.untyped.decide(
            terms,
            lambda left, right: [left[0] + right[0], np.maximum(left[1], right[1])],
            lambda total: self._judge(rows, total[0], total[1], shifted_xs, imprecision),
        )

    @property
    def _shift(self) -> Array | None:
        return self.means if self.job.intercept else None

    def _worst(self, imprecisions: float) -> float:
        """The largest of the nodes' figures, from their sum. Each is 0, double's or single's."""
        if imprecisions > self.site.network.size * EPSILON:
            return SINGLE_EPSILON
        return EPSILON if imprecisions else 0.0

    def _shifted_xs(self) -> Array:
        """What centring the columns takes off each prediction."""
        return np.zeros(len(self.xs)) if self._shift is None else self.xs @ self._shift

    def _intercept(self, claim: Claim, shifted_x: complex) -> complex:
        best: complex = (self.side_means[claim.side] - shifted_x).item()
        return best if claim.intercept is None else claim.intercept

    def _sums_for_means(self) -> list[Any]:
        columns = products_of(self.block, columns=self.used).sums()
        duals = [0.0 if claim.dual is None else claim.dual.sum() for claim in self.claims]
        return [self.block.shape[0], columns, self.sides.sum(axis=1), np.array(duals)]

    def _moments(self) -> list[Array]:
        """The sums and squared norms of the columns, less their means if those are known."""
        if not self.with_norms:
            return []
        products = products_of(self.block, self.means, self.used)
        if self.job.basis:
            squares = products.estimated_squares(lambda rows: transforms.analyse(self.job, rows))
            return [np.zeros(1), squares]
        if self.job.standardize and not products.has_entries:
            products = written_out(products)
        return [np.zeros(1) if self.means is None else products.sums(), products.squares()]

    def _weigh_rows(self, images: Array, shifted_xs: Array) -> Array:
        """The `RowSums` of each claim. Also settles its dual vector."""
        sums = []
        for claim, image, shifted_x, dual_mean in zip(
            self.claims, images, shifted_xs, self.dual_means, strict=True
        ):
            raw, mean = self.sides[claim.side], self.side_means[claim.side]
            constant = self._intercept(claim, shifted_x) - mean + shifted_x  # what centring left
            if self.job.loss:
                start = self._loss(np.zeros(len(raw)), raw)[1]
                loss, residual = self._loss(image + constant, raw)
                dual = residual
            else:
                start = raw - mean
                best = start - image
                residual = best - constant
                loss = _inner(residual, residual) / 2
                dual = best if claim.dual is None else claim.dual - dual_mean
            self.duals.append(dual)
            sums.append(
                RowSums(
                    rows=len(raw),
                    uncentred_squares=_inner(raw, raw),
                    start_squares=_inner(start, start),
                    loss=loss,
                    residual_dual=_inner(residual, dual),
                    dual_squares=_inner(dual, dual),
                    dual_sum=dual.sum().real,
                    image_dual=_inner(image, dual),
                    image_squares=_inner(image, image),
                )
            )
        return np.array(sums, float)

    def _loss(self, predictions: Array, measurements: Array) -> tuple[float, Array]:
        """The job's loss, and minus its gradient. NaN if the user's code fails."""
        if self.job.loss == "logistic":
            signs = np.where(measurements > 0, 1.0, -1.0)
            value = np.logaddexp(0, -signs * predictions).sum()
            return float(value), signs / (1 + np.exp(signs * predictions))
        if not len(measurements):
            return 0.0, np.zeros(0)
        try:
            assert self.site.share.loss is not None
            value, gradient = self.site.share.loss(predictions.copy(), measurements)
            return float(value), -np.array(gradient, float).reshape(len(measurements))
        except Exception:
            logging.getLogger("dsrnode").debug("the loss failed", exc_info=True)
            return math.nan, np.full(len(measurements), np.nan)

    def _weigh_columns(
        self, rows: list[RowSums], correlations: Array, moments: list[Array], imprecision: float
    ) -> tuple[Array, Array]:
        """The `ColumnSums` and the `ColumnPeaks` of each claim."""
        job, count = self.job, rows[0].rows
        columns = self._describe_columns(count, moments, imprecision)
        weighed = [
            weigh_columns(
                job,
                columns,
                _lambda(job, claim, count) if job.problem == "lasso" else 1.0,
                x,
                own_correlations,
                math.sqrt(sums.dual_squares),
            )
            for claim, sums, x, own_correlations in zip(
                self.claims,
                rows,
                transforms.coefficients_of(job, self.xs),
                transforms.analyse(job, correlations),
                strict=True,
            )
        ]
        return np.array([sums for sums, _ in weighed]), np.array([peaks for _, peaks in weighed])

    def _describe_columns(self, rows: float, moments: list[Array], imprecision: float) -> Columns:
        width, first = self.xs.shape[1], self.site.first_column
        weights = np.ones(width) if self.job.weights is None else self.job.weights[first:][:width]
        if not moments:
            return Columns(weights)
        means = np.zeros(1) if self.means is None else self.means
        columns = describe_columns(self.job, weights, rows, means, *moments)
        if not (imprecision or self.job.basis) or not width:
            return columns
        # Operators and transforms err by a share of a column's size before it is centred, and
        # fast ones spread their errors over all columns.
        if self.job.basis and self.means is not None:
            means = transforms.analyse(self.job, self.means[None])[0]
        sizes = np.sqrt(moments[1] + rows * np.abs(means) ** 2)
        spread = np.sqrt(np.mean(moments[1])) if self.job.basis else np.median(sizes)
        errors = PRODUCT_ERROR * max(imprecision, EPSILON) * (sizes + spread)
        return replace(columns, errors=errors, is_absent=columns.is_absent & self.job.standardize)

    def _judge(
        self, rows: list[RowSums], sums: Array, peaks: Array, shifted_xs: Array, imprecision: float
    ) -> list[Finding]:
        findings = []
        for number, claim in enumerate(self.claims):
            evidence = Evidence(
                job=self.job,
                lambda_=_lambda(self.job, claim, rows[number].rows),
                intercept=self._intercept(claim, shifted_xs[number]),
                precision=max(imprecision, EPSILON),
                rows=rows[number],
                columns=ColumnSums(*sums[number].tolist()),
                peaks=ColumnPeaks(*peaks[number].tolist()),
            )
            findings.append(judge(claim.status, evidence, has_dual=claim.dual is not None))
        return findings

    async def _compute(self, function: Callable[..., T], *arguments: Any) -> T:
        def quietly() -> T:
            with np.errstate(all="ignore"):  # a method that diverged may hand over infinities
                return function(*arguments)

        return await self.site.compute(2 * self.block.work * len(self.claims), quietly)


def _lambda(job: Job, claim: Claim, rows: float) -> float:
    if claim.lambda_ is not None:
        return claim.lambda_
    return rows * job.alpha if job.alpha is not None else job.lambda_ or 0.0


def _inner(left: Array, right: Array) -> float:
    return float(np.vdot(left, right).real)
