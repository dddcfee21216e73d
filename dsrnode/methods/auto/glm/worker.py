"""Rows split, with a loss: a node's part of the sums for the root's trials."""

from __future__ import annotations

import numpy as np

from dsrnode.collectives.rounding import Errors, Rounded
from dsrnode.data.matrices.blocks import Block, spans
from dsrnode.link.shapes import expect_indices
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.glm.gap import RowFigures
from dsrnode.methods.auto.glm.messages import HessianRequest, Trials, TrialSums
from dsrnode.methods.auto.glm.sample import Intercept, Sample
from dsrnode.methods.auto.glm.set_up import Setting
from dsrnode.methods.auto.glm.weighted import weighted_gram
from dsrnode.methods.auto.operators.hermitian import lower_half
from dsrnode.problems.arrays import Array, Indices

FIGURES = len(RowFigures._fields)


def lengths_of(norms: Array, columns: Indices, intercept: Intercept, rows: int) -> Array:
    """Of a Hessian's columns. A common intercept is its last."""
    return np.append(norms[columns], [rows**0.5] * (intercept is Intercept.COMMON))


def own_hessian(sample: Sample, block: Block, curvatures: Array) -> Array:
    """With a common intercept as its last column. One of the node's own is eliminated."""
    gram = weighted_gram(block, curvatures, with_ones=sample.intercept is not Intercept.NONE)
    if sample.intercept is not Intercept.OWN:
        return gram
    coupling = gram[-1, :-1]
    return np.asarray(gram[:-1, :-1] - np.outer(coupling, coupling / (gram[-1, -1] or 1.0)))


class Worker:
    def __init__(self, setting: Setting, rows: int) -> None:
        self._setting, self._rows = setting, rows
        # Where the search for each series' own intercept begins.
        self._intercepts = [setting.intercept] * len(setting.samples)

    def work_of(self, asked: list[Trials]) -> float:
        """About how many multiplications `answer` takes."""
        block = self._setting.design.block
        trials = sum(len(each.xs) for each in asked)
        entries = sum(len(request.places) ** 2 for each in asked for request in each.hessians)
        return block.work * trials + block.shape[0] * (
            tuning.LOSS_WORK * trials + entries / tuning.GRAM_SPEED
        )

    def answer(self, asked: list[Trials]) -> list[TrialSums]:
        return [self._sums(each) for each in asked]

    def _sums(self, trials: Trials) -> TrialSums:
        sample = self._setting.samples[trials.series]
        rows, width = sample.block.shape
        columns = expect_indices(trials.columns, width)
        chosen = sample.block if len(columns) == width else sample.block.columns(columns)
        figures = np.empty((len(trials.xs), FIGURES + len(columns)))
        examined = {each.trial for each in trials.hessians} | {each.trial for each in trials.probes}
        predictions: dict[int, Array] = {}
        passes: list[Array] = []
        for run in spans(len(trials.xs), rows, tuning.RUN_ENTRIES):
            duals = chosen.apply_each(trials.xs[run])  # each row is an image until it is fitted
            for part in spans(len(duals), rows, tuning.FITTED_ENTRIES):
                numbers = range(len(trials.xs))[run][part]
                fitted = sample.fit(duals[part], self._starts(trials)[run][part])
                duals[part], figures[numbers, 0] = fitted.duals, fitted.losses
                predictions |= {
                    n: fitted.predictions[n - numbers[0]] for n in {*numbers} & examined
                }
                self._intercepts[trials.series] = float(fitted.intercepts[-1])
            figures[run, 1] = duals.sum(axis=1) * (sample.intercept is Intercept.COMMON)
            figures[run, 2] = np.einsum("ij,ij->i", duals, duals)
            figures[run, FIGURES:] = chosen.adjoint_each(duals)
            if wanted := [n - run.start for n in trials.passes if run.start <= n < run.stop]:
                passes += [*sample.block.adjoint_each(duals[wanted])]
        return TrialSums(
            figures=figures,
            passes=[Rounded(each, trials.pass_bits, Errors.WORST) for each in passes],
            hessians=[
                self._hessian(sample, chosen, columns, request, predictions[request.trial])
                for request in trials.hessians
            ],
            probes=[
                sample.probe(chosen.apply(each.step) + each.intercept_step, predictions[each.trial])
                for each in trials.probes
            ],
        )

    def _starts(self, trials: Trials) -> Array:
        if self._setting.samples[0].intercept is Intercept.OWN:
            return np.full(len(trials.xs), self._intercepts[trials.series])
        return trials.intercepts

    def _hessian(
        self,
        sample: Sample,
        chosen: Block,
        columns: Indices,
        request: HessianRequest,
        predictions: Array,
    ) -> Rounded:
        places = expect_indices(request.places, len(columns))
        block = chosen if len(places) == len(columns) else chosen.columns(places)
        matrix = own_hessian(sample, block, sample.curvatures(predictions, request.damping))
        lengths = lengths_of(self._setting.norms, columns[places], sample.intercept, self._rows)
        lengths[lengths == 0] = 1
        half = lower_half(matrix / np.outer(lengths, lengths), with_diagonal=True)
        return Rounded(half, request.bits, Errors.TYPICAL)
