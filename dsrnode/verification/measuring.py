"""One node's arithmetic for a batch of claims. Arrays have a row for each claim."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsrnode.data.matrices.blocks import DenseBlock
from dsrnode.data.share import Share
from dsrnode.problems.arrays import EPSILON, Array, Indices, inner
from dsrnode.problems.job import TOTAL_VARIATION, Job
from dsrnode.verification import transforms
from dsrnode.verification.claims import Claim
from dsrnode.verification.definitions import evaluate_loss
from dsrnode.verification.evidence import (
    PRODUCT_ERROR,
    Columns,
    Moments,
    RowSums,
    describe_columns,
    weigh_columns,
)
from dsrnode.verification.grouping import groups_of
from dsrnode.verification.messages import CheckedColumns, CheckedMeans
from dsrnode.verification.other_losses import LossSums, OwnRows
from dsrnode.verification.products import Products, columns_of, products_of, written_out
from dsrnode.verification.variation import weigh_variation

_WRITTEN_OUT = 1 << 20  # entries: the largest operator whose columns are read one by one


class Measurer:
    def __init__(self, job: Job, share: Share, first_column: int, claims: Sequence[Claim]) -> None:
        self.job, self.claims = job, claims
        # The claims that make up each problem. Under --joint, all right-hand sides are one.
        size = len(claims) if job.joint else 1
        self.problems = [slice(at, at + size) for at in range(0, len(claims), size)]
        self.block = share.matrix
        # 0 for stored entries. For an operator, the precision of its products.
        self.imprecision = self.block.precision if self.block.is_matrix_free else 0.0
        self.xs = np.array([claim.x for claim in claims])
        self.duals: list[Array] = []  # set by `weigh_rows`
        self.loss_sums: list[LossSums] = []  # by that too, for the lasso with another loss
        self._share, self._first_column = share, first_column
        self._sides = np.atleast_2d(share.measurements.T)
        # ksparse claims nothing of the columns that it leaves out.
        self._used: Indices | None = None
        if job.problem == "ksparse" and not job.basis:
            self._used = np.flatnonzero(self.xs.any(axis=0))
            self.xs = self.xs[:, self._used]
        self._means: Array | None = None  # of the columns
        self._side_means: Array = np.zeros(len(self._sides))
        self._dual_means: Array = np.zeros(len(claims))

    def sum_for_means(self) -> CheckedMeans:
        rows, width = self.block.shape
        if self.block.is_matrix_free and width <= rows and rows * width <= _WRITTEN_OUT:
            # Only entries can be centred before they are multiplied.
            self.block = DenseBlock(columns_of(products_of(self.block)))
            self.imprecision = self.imprecision if self.imprecision > EPSILON else 0.0
        columns = products_of(self.block, columns=self._used).sums()
        duals = [0.0 if claim.dual is None else claim.dual.sum() for claim in self.claims]
        return CheckedMeans(rows, columns, self._sides.sum(axis=1), np.array(duals))

    def take_means(self, total: CheckedMeans) -> None:
        """They need only be close, since all later sums are taken about them."""
        rows = max(total.rows, 1)
        self._means = total.columns / rows
        if self.job.intercept and not (self.job.loss or self.job.is_glm):
            self._side_means, self._dual_means = total.sides / rows, total.duals / rows

    def products(self) -> Products:
        return products_of(self.block, self._means if self.job.intercept else None, self._used)

    def shifts(self) -> Array:
        """What centring the columns takes off each prediction."""
        is_centred = self.job.intercept and self._means is not None
        return np.asarray(self.xs @ self._means) if is_centred else np.zeros(len(self.xs))

    def intercept(self, claim: Claim, shift: complex) -> complex:
        best: complex = (self._side_means[claim.side] - shift).item()
        return best if claim.intercept is None else claim.intercept

    def given_duals(self) -> Array | None:
        """Centred. None if any must come from its residual."""
        given = [claim.dual for claim in self.claims if claim.dual is not None]
        if len(given) < len(self.claims) or self.job.loss or self.job.is_glm:
            return None
        return np.asarray(np.array(given) - self._dual_means[:, None])

    def moments(self) -> Moments:
        """Of the columns, less their means if those are known."""
        products = products_of(self.block, self._means, self._used)
        if self.job.basis:
            squares = products.estimated_squares(lambda rows: transforms.analyse(self.job, rows))
            return Moments(np.zeros(1), squares)
        if self.job.standardize and not products.has_entries:
            products = written_out(products)
        moments = Moments(
            np.zeros(1) if self._means is None else products.sums(), products.squares()
        )
        if (weights := self._share.row_weights) is None or not self.job.standardize:
            return moments
        sums = products.adjoint(weights[None])[0]
        totals = np.full(len(sums), weights.sum())
        return moments._replace(weighted=np.array([totals, sums, products.squares(weights)]))

    def weigh_rows(self, images: Array, shifts: Array) -> list[RowSums]:
        """From the centred A x. It also settles each claim's dual vector."""
        job, sums, self.duals = self.job, [], []
        if job.is_glm:
            own = OwnRows(job, self._share)
            for claim, image, shift in zip(self.claims, images, shifts, strict=True):
                row_sums, loss_sums, dual = own.weigh(
                    image, self.intercept(claim, shift).real, shift
                )
                sums.append(row_sums)
                self.loss_sums.append(loss_sums)
                self.duals.append(dual)
            return sums
        for claim, image, shift, dual_mean in zip(
            self.claims, images, shifts, self._dual_means, strict=True
        ):
            raw, mean = self._sides[claim.side], self._side_means[claim.side]
            constant = self.intercept(claim, shift) - mean + shift  # what centring left of it
            if job.loss:
                _, start = evaluate_loss(job, self._share.loss, np.zeros(len(raw)), raw)
                loss, residual = evaluate_loss(job, self._share.loss, image + constant, raw)
                dual = residual
            else:
                start = raw - mean
                centred_residual = start - image
                residual = centred_residual - constant
                loss = inner(residual, residual) / 2
                dual = centred_residual if claim.dual is None else claim.dual - dual_mean
            self.duals.append(dual)
            sums.append(
                RowSums(
                    rows=len(raw),
                    uncentred_squares=inner(raw, raw),
                    start_squares=inner(start, start),
                    loss=loss,
                    residual_dual=inner(residual, dual),
                    dual_squares=inner(dual, dual),
                    dual_sum=float(dual.sum().real),
                    image_dual=inner(image, dual),
                    image_squares=inner(image, image),
                )
            )
        return sums

    def pooled(self, rows: list[RowSums]) -> list[RowSums]:
        """From the sums of each claim to those of each problem."""
        totals = [RowSums._make(map(sum, zip(*rows[some], strict=True))) for some in self.problems]
        return [total._replace(rows=rows[0].rows) for total in totals]

    def describe_columns(self, rows: int, moments: Moments | None, imprecision: float) -> Columns:
        """`moments` and `imprecision` are those of all the rows."""
        columns = self._describe_each(rows, moments, imprecision)
        return replace(columns, groups=groups_of(self.job, self._first_column, columns.weights))

    def _describe_each(self, rows: int, moments: Moments | None, imprecision: float) -> Columns:
        job, width = self.job, self.xs.shape[1]
        weights = (
            np.ones(width) if job.weights is None else job.weights[self._first_column :][:width]
        )
        if moments is None:
            return Columns(weights)
        means = np.zeros(1) if self._means is None else self._means
        columns = describe_columns(job, weights, rows, means, moments)
        if not (imprecision or job.basis) or not width:
            return columns
        # Operators and transforms err by a share of a column's size before it is centred, and
        # fast ones spread their errors over all columns.
        if job.basis and self._means is not None:
            means = transforms.analyse(job, self._means[None])[0]
        sizes = np.sqrt(moments.squares + rows * np.abs(means) ** 2)
        spread = np.sqrt(np.mean(moments.squares)) if job.basis else np.median(sizes)
        errors = PRODUCT_ERROR * max(imprecision, EPSILON) * (sizes + spread)
        return replace(columns, errors=errors, is_absent=columns.is_absent & job.standardize)

    def weigh_columns(
        self,
        columns: Columns,
        rows: list[RowSums],
        weight: float,
        coefficients: Array,
        correlations: Array,
    ) -> CheckedColumns:
        """For each problem. `coefficients` and `correlations` are in the job's basis."""
        job, weighed = self.job, []
        for members, sums in zip(self.problems, self.pooled(rows), strict=True):
            claim, dual_norm = self.claims[members.start], math.sqrt(sums.dual_squares)
            which = members if job.joint else members.start
            x, own = coefficients[which], correlations[which]
            lambda_ = lambda_of(job, claim, weight)
            if job.penalty == TOTAL_VARIATION:
                weighed.append(
                    weigh_variation(job, columns, lambda_, x, own, dual_norm, claim.flow)
                )
            else:
                weighed.append(weigh_columns(job, columns, lambda_, x, own, dual_norm))
        return CheckedColumns([sums for sums, _ in weighed], [peaks for _, peaks in weighed])


def lambda_of(job: Job, claim: Claim, rows: float) -> float:
    """The weight of the penalty and the ridge together. A constrained problem's is 1.

    `rows` is their number, or the sum of their weights.
    """
    if job.problem != "lasso":
        return 1.0
    if claim.lambda_ is not None:
        return claim.lambda_
    return rows * job.alpha if job.alpha is not None else job.lambda_ or 0.0


def weight_of(rows: list[RowSums], losses: list[LossSums]) -> float:
    return losses[0].weight if losses else rows[0].rows
