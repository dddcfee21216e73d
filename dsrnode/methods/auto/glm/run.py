"""The entry: from a job to its series of problems, and from their solutions to an answer."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsrnode.collectives.aggregate import Joined, Term
from dsrnode.data.matrices.blocks import spans
from dsrnode.methods.auto import tuning
from dsrnode.methods.auto.glm.by_reweighting import solve_by_reweighting
from dsrnode.methods.auto.glm.in_runs import solve_in_runs
from dsrnode.methods.auto.glm.ledger import Ledger, Solution
from dsrnode.methods.auto.glm.plan import Plan
from dsrnode.methods.auto.glm.sample import Intercept, Sample
from dsrnode.methods.auto.glm.set_up import Setting, set_up
from dsrnode.methods.auto.glm.uncertainty import add_uncertainty, has_uncertainty
from dsrnode.methods.auto.model.cross_validation import HeldOutErrors, HeldOutPredictions
from dsrnode.methods.auto.model.reporting import intercepts_of, signals_of
from dsrnode.methods.auto.model.selection import (
    Curve,
    describe_lambdas,
    describe_path,
    describe_selection,
)
from dsrnode.methods.task import Answer, Task
from dsrnode.problems.arrays import Array


class SiteIntercepts(Term, frozen=True):
    """With site effects and without masks: the node's name and its own intercept."""

    by_site: Joined[dict[str, float | list[float]]]


async def run(task: Task) -> Answer:
    job, setting = task.job, await set_up(task)
    plan, ledger = Plan(task, setting), Ledger(task, setting.design)
    # An operator's Hessian would cost a product for each column.
    has_hessians = task.share.partition == "rows" and not (task.has_operator or job.basis)
    if not (has_hessians and await solve_in_runs(task, plan, ledger)):
        await solve_by_reweighting(task, plan, ledger)
    assert plan.lambdas is not None
    steps = range(len(plan.lambdas))
    path, *on_folds = (
        [ledger.solutions[n, step] for step in steps] for n in range(len(setting.samples))
    )
    if not job.cv:
        answer = await _answer(task, setting, ledger, path)
        if job.path:
            answer.lambdas = plan.lambdas.tolist()
            answer.details |= describe_lambdas(plan.lambdas, plan.weight)
        elif answer.status == "optimal" and has_uncertainty(task):
            x = path[0].x(len(setting.norms))
            await add_uncertainty(
                task, answer, setting.design, setting.samples[0], x, path[0].intercept
            )
        return answer
    errors = await _held_out_errors(task, setting, on_folds)
    chosen = Curve.of(errors).chosen_step(job)
    answer = await _answer(
        task, setting, ledger, [path[chosen]], [s for fold in on_folds for s in fold]
    )
    assert setting.folds is not None
    answer.lambdas, answer.notes = [float(plan.lambdas[chosen])], setting.folds.notes
    measure = setting.samples[0].loss.measure
    answer.details |= describe_selection(job, plan.lambdas, errors, plan.weight, measure)
    answer.details |= describe_path(task, setting.design, (each.x(task.columns) for each in path))
    return answer


async def _answer(
    task: Task,
    setting: Setting,
    ledger: Ledger,
    solutions: list[Solution],
    on_folds: list[Solution] | None = None,
) -> Answer:
    """x has a column for each solution, if the job is a path."""
    job, sample, network = task.job, setting.samples[0], task.network
    which = slice(None) if job.path and not job.cv else 0
    xs = [each.x(len(setting.norms)) for each in solutions]
    failed = next(
        (each for each in [*solutions, *(on_folds or ())] if each.status != "optimal"), None
    )
    reason = (
        ""
        if failed is None
        else f"without fold {failed.series}, " * bool(failed.series) + failed.reason
    )
    answer = Answer(
        await signals_of(task, setting.design, xs, is_single=which == 0),
        "stopped" if failed else "optimal",
        ledger.iterations,
        reason,
        details={"passes": ledger.passes},
        statuses=[each.status for each in solutions],
    )
    if setting.has_intercept:
        work = sample.block.work * len(solutions) * job.site_effects
        own = await task.host.compute(work, _intercepts, task, setting, sample, solutions)
        answer.intercept = (await intercepts_of(task, setting.design, xs) + own)[which].tolist()
    if job.site_effects and job.masked:
        answer.own_details["site_intercepts"] = {network.name: answer.intercept}
    elif job.site_effects:
        by_site = (await network.gather(SiteIntercepts({network.name: answer.intercept}))).by_site
        answer.details["site_intercepts"] = dict(sorted(by_site.items()))
    return answer


def _intercepts(task: Task, setting: Setting, sample: Sample, solutions: list[Solution]) -> Array:
    """Those of the design. A site's own is in no solution, since solutions travel."""
    if not task.job.site_effects:
        return np.array([each.intercept for each in solutions])
    assert sample.intercept is Intercept.OWN
    found = [
        sample.best_intercepts(images + sample.offsets, np.full(len(images), setting.intercept))
        for images in _images(sample, solutions)
    ]
    return np.concatenate(found)


def _images(sample: Sample, solutions: list[Solution]) -> Iterator[Array]:
    """A x for a few solutions at a time."""
    block = sample.block
    used = np.unique(np.concatenate([each.places for each in solutions])).astype(np.intp)
    chosen = block if len(used) == block.shape[1] else block.columns(used)
    for run in spans(len(solutions), max(block.shape), tuning.RUN_ENTRIES):
        yield chosen.apply_each(np.array([each.x(block.shape[1])[used] for each in solutions[run]]))


async def _held_out_errors(task: Task, setting: Setting, on_folds: list[list[Solution]]) -> Array:
    """For each fold and λ: twice the mean excess on the rows that the fold holds out."""
    assert setting.folds is not None
    whole, of_row = setting.samples[0], setting.folds.of_row

    def predict(fold: int) -> HeldOutPredictions:
        images = _images(whole, on_folds[fold])
        return HeldOutPredictions(np.concatenate([some[:, of_row == fold] for some in images]))

    def score(fold: int, total: HeldOutPredictions) -> HeldOutErrors:
        is_held, training = of_row == fold, setting.samples[1 + fold]
        intercepts = _intercepts(task, setting, training, on_folds[fold])
        predictions = total.predictions + whole.offsets[is_held] + intercepts[:, None]
        excess, _ = whole.loss.excess_and_residuals(predictions, whole.measurements[is_held])
        return HeldOutErrors(2 * excess @ whole.weights[is_held])

    network, compute, folds = task.network, task.host.compute, range(len(on_folds))
    work = whole.block.work * len(on_folds[0])
    if task.share.partition == "rows":
        own = [await compute(work, score, n, await compute(work, predict, n)) for n in folds]
        totals = await network.reduce_all(own)
    else:
        summed = await network.gather_all([await compute(work, predict, n) for n in folds])
        scores = [
            await compute(work, score, *each) if network.is_root else None
            for each in enumerate(summed)
        ]
        totals = await network.broadcast_all(scores, [(HeldOutErrors,)] * len(folds))  # type: ignore[assignment]
    held_weights = setting.weights[0] - setting.weights[1:]
    return np.asarray(np.array([each.squares for each in totals]) / held_weights[:, None])
