"""The rounds of the final check, on either partition.

With rows split, each node multiplies its rows by x and by y, and the root judges the sums: one
round. Long vectors of correlations are rounded, and a second round fetches exactly any that come
too near their bounds. An intercept or standardising adds a round for the means.

With columns split, one round sums A x and a second the columns' terms.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xxhash

from dsrnode.collectives.network import Compute, Network
from dsrnode.collectives.rounding import EXACT, Errors, Rounded
from dsrnode.data.share import Share
from dsrnode.link.messages import narrow
from dsrnode.problems.arrays import EPSILON, Array, Indices
from dsrnode.problems.job import TOTAL_VARIATION, Job
from dsrnode.verification import transforms
from dsrnode.verification.claims import Claim, Finding
from dsrnode.verification.evidence import RowSums, doubtful_columns
from dsrnode.verification.measuring import Measurer, lambda_of, weight_of
from dsrnode.verification.messages import (
    CheckedColumns,
    CheckedImages,
    CheckedRows,
    DoubtfulColumns,
    ExactCorrelations,
    Findings,
)
from dsrnode.verification.other_losses import LossSums
from dsrnode.verification.verdicts import Evidence, judge

T = TypeVar("T")

# No verdict rests on these; they only save memory and bytes.
_NUMBERS_PER_ROUND = 1 << 22  # a long path is checked in parts, each well within a message
_FEW_COLUMNS = 500  # their correlations are not worth rounding
_BITS = {"time": 16, "bytes": 8}  # by `--optimize`: fewer bits make a second round likelier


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
    job = replace(site.job, intercept=True) if site.job.site_effects else site.job
    site = replace(site, job=job)
    # The columns' norms cost a pass, and show what is mere rounding. Most proofs do without.
    has_free_columns = job.weights is not None and not job.weights.all()
    has_free_columns |= not all(lambda_of(job, claim, rows=1) for claim in claims)
    with_norms = job.standardize or has_free_columns or _rests_on_angles(job, claims)
    checked = await _check_in_parts(site, claims, with_norms)
    if not with_norms and any(finding.objection for finding in checked.findings):
        checked = await _check_in_parts(site, claims, with_norms=True)
    return checked


def _rests_on_angles(job: Job, claims: Sequence[Claim]) -> bool:
    return job.problem == "ksparse" or any(claim.status == "infeasible" for claim in claims)


async def _check_in_parts(site: Site, claims: Sequence[Claim], with_norms: bool) -> Checked:
    by_rows = site.share.partition == "rows"
    length = site.share.matrix.shape[1 if by_rows else 0]  # the same at every node
    count = len(claims) if site.job.joint else max(1, _NUMBERS_PER_ROUND // max(length, 1))
    findings, certificates = [], []
    for start in range(0, len(claims), count):
        batch = (_ByRows if by_rows else _ByColumns)(
            site, claims[start : start + count], with_norms
        )
        found = (await batch.check()).findings
        findings += found
        with np.errstate(all="ignore"):
            certificates += [f.dual_scale * y for f, y in zip(found, batch.own.duals, strict=True)]
    return Checked(findings, certificates)


class _Batch:
    """Claims that are checked in the same rounds."""

    def __init__(self, site: Site, claims: Sequence[Claim], with_norms: bool) -> None:
        self.own = Measurer(site.job, site.share, site.first_column, claims)
        self.site, self.job, self.claims, self.with_norms = site, site.job, claims, with_norms
        self.needs_means = site.job.intercept or site.job.standardize

    def judge(
        self,
        rows: list[RowSums],
        losses: list[LossSums],
        columns: CheckedColumns,
        shifts: Array,
        imprecision: float,
    ) -> Findings:
        findings, own = [], self.own
        intercepts = [own.intercept(*pair) for pair in zip(self.claims, shifts, strict=True)]
        if self.job.site_effects:  # these are the root's own, and findings travel
            intercepts = [0.0] * len(intercepts)
        for number, (members, sums) in enumerate(zip(own.problems, own.pooled(rows), strict=True)):
            claim = self.claims[members.start]
            evidence = Evidence(
                job=self.job,
                lambda_=lambda_of(self.job, claim, weight_of(rows, losses)),
                intercept=math.hypot(*map(abs, intercepts[members])),
                precision=max(imprecision, EPSILON),
                rows=sums,
                columns=columns.sums[number],
                peaks=columns.peaks[number],
                loss=losses[number] if losses else None,
            )
            finding = judge(claim.status, evidence, has_dual=claim.dual is not None)
            findings += [finding._replace(intercept=each) for each in intercepts[members]]
        return Findings(findings)

    async def compute(self, function: Callable[..., T], *arguments: Any) -> T:
        def quietly() -> T:
            with np.errstate(all="ignore"):  # a method that diverged may hand over infinities
                return function(*arguments)

        return await self.site.compute(2 * self.own.block.work * len(self.claims), quietly)


class _ByRows(_Batch):
    _correlations: Array  # this node's part, in the job's basis
    _coefficients: Array
    _supports: list[Indices]  # where the correlations also travel exactly
    _checksum: int

    async def check(self) -> Findings:
        network = self.site.network
        if self.needs_means:
            self.own.take_means(await network.reduce(await self.compute(self.own.sum_for_means)))
        total = await network.gather(await self.compute(self._measure))
        word = await self.compute(self._first_word, total) if network.is_root else None
        word = await network.broadcast(word, Findings, DoubtfulColumns)
        if isinstance(word, Findings):
            return word
        pairs = zip(self._correlations, word.columns, strict=True)
        exact = await network.gather(ExactCorrelations([own[some] for own, some in pairs]))
        findings = None
        if network.is_root:
            findings = await self.compute(self._conclude, total, word.columns, exact.values)
        return await network.broadcast(findings, Findings)

    def _measure(self) -> CheckedRows:
        job, own = self.job, self.own
        products, duals = own.products(), own.given_duals()
        if duals is None:
            sums = own.weigh_rows(products.forward(own.xs), own.shifts())
            correlations = products.adjoint(np.array(own.duals))
        else:
            images, correlations = products.both(own.xs, duals)
            sums = own.weigh_rows(images, own.shifts())
        self._correlations = transforms.analyse(job, correlations)
        self._coefficients = transforms.coefficients_of(job, own.xs)
        # Under a basis, the last bits of a processor's transform could decide what is a nonzero.
        is_long = own.xs.shape[1] > _FEW_COLUMNS and self.site.network.size > 1
        is_transformed = job.basis or job.penalty == TOTAL_VARIATION
        is_rounded = is_long and not (is_transformed or _rests_on_angles(job, self.claims))
        bits = _BITS[job.optimize] if is_rounded else EXACT
        self._supports = [np.flatnonzero(x) for x in own.xs] if is_rounded else []
        self._checksum = xxhash.xxh32_intdigest(
            np.ascontiguousarray(own.xs).reshape(-1).view("u1").data
        )
        # A real block's correlations are complex if any other node's are.
        kind = np.result_type(self._correlations, own.xs)
        return CheckedRows(
            sums=sums,
            correlations=[
                Rounded(c, bits, Errors.WORST) for c in self._correlations.astype(kind, copy=False)
            ],
            on_support=[c[on] for c, on in zip(self._correlations, self._supports, strict=False)],
            checksum=self._checksum,
            moments=own.moments() if self.with_norms else None,
            has_operator=own.imprecision > 0,
            has_single_precision=own.imprecision > EPSILON,
            losses=own.loss_sums or None,
        )

    def _first_word(self, total: CheckedRows) -> Findings | DoubtfulColumns:
        if not self._supports:
            return self._conclude(total, [], [])
        weight = weight_of(total.sums, total.losses or [])
        columns = self.own.describe_columns(total.sums[0].rows, total.moments, total.imprecision)
        doubtful: list[Indices] = []
        for members in self.own.problems:
            lambda_ = lambda_of(self.job, self.claims[members.start], weight)
            xs = self.own.xs[members]
            found = doubtful_columns(self.job, columns, lambda_, xs, total.correlations[members])
            doubtful += [narrow(found)] * len(xs)
        return (
            DoubtfulColumns(doubtful) if any(map(len, doubtful)) else self._conclude(total, [], [])
        )

    def _conclude(
        self, total: CheckedRows, doubtful: list[Indices], exact: list[Array]
    ) -> Findings:
        correlations = np.array([rounded.total for rounded in total.correlations])
        for places, values in ((self._supports, total.on_support), (doubtful, exact)):
            for number, some in enumerate(places):
                correlations[number, some] = values[number]
        columns = self.own.describe_columns(total.sums[0].rows, total.moments, total.imprecision)
        rows, losses = total.sums, total.losses or []
        weight = weight_of(rows, losses)
        weighed = self.own.weigh_columns(columns, rows, weight, self._coefficients, correlations)
        found = self.judge(rows, losses, weighed, self.own.shifts(), total.imprecision)
        if total.checksum == self.site.network.size * self._checksum:
            return found
        objection = "the nodes hold different x"
        return Findings([finding._replace(objection=objection) for finding in found.findings])


class _ByColumns(_Batch):
    async def check(self) -> Findings:
        network, own = self.site.network, self.own
        if self.needs_means:
            own.take_means(await self.compute(own.sum_for_means))
        products = await self.compute(own.products)
        images = await self.compute(products.forward, own.xs)
        total = await network.reduce(CheckedImages(images, own.shifts(), own.imprecision))
        rows = await self.compute(own.weigh_rows, total.images, total.shifts)

        def measure() -> CheckedColumns:
            moments = own.moments() if self.with_norms else None
            columns = own.describe_columns(rows[0].rows, moments, total.imprecision)
            weight, duals = weight_of(rows, own.loss_sums), np.array(own.duals)
            return own.weigh_columns(columns, rows, weight, own.xs, products.adjoint(duals))

        def conclude(columns: CheckedColumns) -> Findings:
            return self.judge(rows, own.loss_sums, columns, total.shifts, total.imprecision)

        return await network.decide(await self.compute(measure), conclude, Findings)
