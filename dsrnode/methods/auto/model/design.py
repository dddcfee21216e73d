"""The matrix and measurements that `auto` solves with, and the way back to the user's x."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsrnode.collectives.aggregate import Sum, Term
from dsrnode.data.matrices.blocks import Block, DenseBlock, probed_squares
from dsrnode.data.matrices.each_side import EachSide
from dsrnode.data.matrices.views import Adjusted, SideBySide
from dsrnode.errors import InputError
from dsrnode.methods.auto.model.bases import Basis, InBasis, make_basis
from dsrnode.methods.auto.model.moments import Moments, centred, measure, over_rows
from dsrnode.methods.auto.model.refusals import agreed_loss, refuse_together
from dsrnode.methods.task import Task
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import TOTAL_VARIATION
from dsrnode.problems.losses.base import Loss

_WRITTEN_OUT = 1 << 20  # entries; up to here a dense copy is faster and more exact than a view
_COEFFICIENT_NOISE = 1e-13  # of the largest: what a transform leaves in a start's zeros
# Which columns count as constant rests on this one.
_TRANSFORM_NOISE = 16  # roundings: what a change of basis may leave of a constant column


class BasisColumnSquares(Term, frozen=True):
    """With an intercept and a basis: the squared norm of each centred column in that basis, over
    the node's rows, and how much of it may be rounding.
    """

    squares: Sum[Array]
    rounding: Sum[Array]


@dataclass(frozen=True, eq=False)
class Design:
    """`block` is (raw − means) Ψ diag(scales), where Ψ is the basis, if there is one."""

    raw: Block  # A
    block: Block
    measurements: Array  # rows × right-hand sides, less `offsets`
    scales: Array  # 0 for a column that the intercept makes needless
    weights: Array
    loss: Loss
    basis: Basis | None = None
    column_moments: Moments | None = None  # where A is centred
    side_moments: Moments | None = None  # where b is
    joint_sides: int = 0  # under `--joint`, the number of right-hand sides

    @property
    def offsets(self) -> Array:
        """What b adds to the intercept."""
        moments = self.side_moments
        return moments.means if moments else np.zeros(self.measurements.shape[1])

    @property
    def size(self) -> int:
        """Of a solver's x."""
        return self.block.shape[1] * (self.joint_sides or 1)

    def posed(self, side: int) -> tuple[Block, Array]:
        """The A and b that a solver sees. Under `--joint`, all sides are stacked into one."""
        if self.joint_sides:
            return EachSide(self.block, self.joint_sides), self.measurements.ravel()
        return self.block, np.ascontiguousarray(self.measurements[:, side])

    def signal(self, x: Array) -> Array:
        """The user's x for a solver's."""
        if self.joint_sides:
            return np.array([self._signal(each) for each in x.reshape(-1, self.joint_sides).T]).T
        return self._signal(x)

    def solution(self, signal: Array) -> Array:
        """The inverse of `signal`. Under `--joint`, a single x serves every side."""
        if self.joint_sides:
            signals = np.broadcast_to(signal.T, (self.joint_sides, len(signal)))
            return np.array([self._solution(each) for each in signals]).T.ravel()
        return self._solution(signal)

    def _signal(self, x: Array) -> Array:
        signal = np.asarray(self.scales * x[: len(self.scales)])
        if self.raw.traits.has_real_domain and not signal.imag.any():
            signal = signal.real.copy()
        return self.basis.synthesise(signal) if self.basis else signal

    def _solution(self, signal: Array) -> Array:
        signal = signal.real if self.raw.traits.has_real_domain else signal
        coefficients = self.basis.coefficients(signal) if self.basis else signal
        if self.basis:  # the transform's rounding would make every coefficient a nonzero
            coefficients[np.abs(coefficients) < _COEFFICIENT_NOISE * np.abs(coefficients).max()] = 0
        x = np.zeros(self.block.shape[1], self.measurements.dtype)
        x[: len(self.scales)] = coefficients / np.where(self.scales > 0, self.scales, np.inf)
        return x

    def intercept_term(self, x: Array) -> complex | Array:
        """What these columns add to the intercept, or under `--joint` to that of each side."""
        term: complex = 0.0 if self.joint_sides else x[len(self.scales) :].sum()
        return term - self.column_moments.means @ self.signal(x) if self.column_moments else term


async def make_design(task: Task) -> Design:
    job, share = task.job, task.share
    raw, (rows, width) = share.matrix, share.matrix.shape
    basis = await _agreed_basis(task)
    if raw.is_matrix_free and (job.intercept or not basis):
        raw = await _written_out(task, raw)
    design = Design(
        raw=raw,
        block=raw,
        measurements=_sides(task),
        scales=np.broadcast_to(1.0, width),
        weights=np.broadcast_to(1.0, width)
        if job.weights is None
        else own_entries(task, job.weights),
        basis=basis,
        loss=await agreed_loss(task),
        joint_sides=share.measurements.shape[1] if job.joint else 0,
    )
    if not job.intercept and not job.standardize:
        block = await _written_out(task, InBasis(raw, basis)) if basis else raw
        return replace(design, block=block)
    if job.standardize or task.is_complex:
        await refuse_together(task, _complaint(task, raw))
    every_row = np.ones(rows, bool)
    columns, sides = await measure(task, raw, design.measurements, every_row)
    if job.standardize:
        design = replace(design, scales=1 / np.where(columns.varies, columns.deviations, 1.0))
    if not job.intercept:
        return await on_rows(task, design, every_row)
    design = await _centred(task, design, columns, sides, every_row)
    if not design.loss.is_quadratic and (share.partition == "rows" or task.network.is_root):
        # Centring removes an intercept from least squares only. Here it is a column of ones.
        block = SideBySide([design.block, DenseBlock(np.ones((rows, 1)))])
        design = replace(design, block=block, weights=np.append(design.weights, 0.0))
    return design


async def restricted(task: Task, design: Design, used: Array) -> Design:
    """The design of the `used` rows: centred on them, and scaled like the whole."""
    if not task.job.intercept:
        return await on_rows(task, design, used)
    columns, sides = await measure(task, design.raw, _sides(task), used)
    return await _centred(task, design, columns, sides, used)


async def on_rows(task: Task, design: Design, used: Array) -> Design:
    """The design with its own means and scales, on the `used` rows. The others are zero."""
    block, columns, sides = design.raw, design.column_moments, _sides(task)
    no_means = np.zeros(block.shape[1])
    if columns:
        scales = columns.varies * 1.0 if design.basis else design.scales
        block = await task.host.compute(block.work, centred, block, columns, scales, used)
    if design.basis:
        block = Adjusted(InBasis(block, design.basis), no_means, design.scales, used)
    elif not columns:
        block = Adjusted(block, no_means, design.scales, used)
    if block.is_dense or block.is_matrix_free:
        block = await _written_out(task, block)
    sides = design.side_moments.centred(sides) if design.side_moments else sides
    return replace(design, block=block, measurements=used[:, None] * sides)


def has_separate_sides(task: Task) -> bool:
    """Whether each column of b is a problem of its own."""
    return task.share.measurements.ndim > 1 and not task.job.joint


def own_entries(task: Task, whole: Array) -> Array:
    """This node's entries of something that has one for each column of the network."""
    return whole[task.first_column : task.first_column + task.share.matrix.shape[1]]


async def _agreed_basis(task: Task) -> Basis | None:
    if task.job.basis is None:
        return None
    basis, complaint = None, ""
    try:
        basis = await task.host.compute(np.inf, make_basis, task.job, task.columns)
    except InputError as error:  # an extra may be missing at this node alone
        complaint = str(error)
    await refuse_together(task, complaint)
    return basis


def _sides(task: Task) -> Array:
    sides = task.share.measurements.astype(complex if task.is_complex else float, copy=False)
    return sides if sides.ndim > 1 else sides[:, None]


def _complaint(task: Task, raw: Block) -> str:
    if raw.traits.is_real_linear:
        option = "--intercept" if task.job.intercept else "--standardize"
        return (
            f"{option} needs the means of A's columns, and an operator that is linear only over "
            "the reals has none. Stack its real and imaginary parts into a real operator."
        )
    if task.job.standardize and raw.is_matrix_free:
        return "--standardize needs A's entries, and it is an operator. Scale it yourself."
    return ""


async def _centred(
    task: Task, design: Design, columns: Moments, sides: Moments, used: Array
) -> Design:
    side_moments = sides if design.loss.is_quadratic else None
    design = replace(design, column_moments=columns, side_moments=side_moments)
    if task.job.penalty == TOTAL_VARIATION:  # a pixel that A does not see follows its neighbours
        return await on_rows(task, design, used)
    if not design.basis:
        return await on_rows(task, replace(design, scales=design.scales * columns.varies), used)
    # A is centred before the change of basis, which would spread one offset over all columns.
    # Some of the new columns may be constant, as the first cosine is where rows have equal sums.
    basis, design = design.basis, await on_rows(task, design, used)
    block = design.block
    squares = await task.host.compute(
        4 * block.work, lambda: block.squares() if block.is_dense else probed_squares(block)
    )
    sizes = np.count_nonzero(used) * np.abs(basis.analyse(columns.means)) ** 2 + squares.mean()
    noise = (_TRANSFORM_NOISE * design.raw.precision) ** 2 * sizes
    total = await over_rows(task, BasisColumnSquares(squares, noise))
    varies = total.squares > total.rounding
    if varies.all():
        return design
    return await on_rows(task, replace(design, scales=design.scales * varies), used)


async def _written_out(task: Task, block: Block) -> Block:
    if block.shape[0] * block.shape[1] > _WRITTEN_OUT or block.traits.is_real_linear:
        return block
    work = block.work * (1 if block.is_dense else min(block.shape))
    written = DenseBlock(await task.host.compute(work, block.dense))
    written.traits = block.traits  # its entries are no more exact than the products were
    return written
