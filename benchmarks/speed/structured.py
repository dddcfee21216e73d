"""Groups, joint sparsity and total variation"""

from __future__ import annotations

import logging
import time
from typing import Any

import celer
import cvxpy
import numpy as np
import scipy.sparse
import spgl1
from skimage import data, transform
from sklearn.linear_model import MultiTaskLasso

import dsrnode
from benchmarks.report import table_of
from benchmarks.speed.bench import Bench, Run, timed
from benchmarks.speed.real import operators
from benchmarks.speed.real.comparison import Cells, Peer, Work, compare
from benchmarks.speed.real.time_limit import within
from dsrnode.problems.job import flag

_GROUP_SIZE, _SIDES = 10, 12
_NEIGHBOUR_CORRELATION = 0.5
_LAMBDA_SHARE = 0.1  # of the least λ at which x is 0
_MOST_ITERATIONS = 10**7  # so that a peer's tolerance ends its run
_PIXEL_NOISE, _PHOTOGRAPH_GAP = 0.01, 1e-3


def run(bench: Bench) -> str:
    rows = [_groups(bench), _joint_lasso(bench), _joint_bpdn(bench), _deblurring(bench)]
    for row in rows:
        del row["Products"]  # they are counted only for operators
    photographs = [_photograph(side) for side in ((16,) if bench.quick else (128, 256, 512))]
    return f"{table_of(rows)}\n\n{table_of([row for each in photographs for row in each])}"


def _groups(bench: Bench) -> Cells:
    matrix, b = _regression(bench, _GROUP_SIZE, sides=1)
    b, size = b[:, 0], np.sqrt(_GROUP_SIZE)
    lambda_ = _LAMBDA_SHARE * _lengths((matrix.T @ b).reshape(-1, _GROUP_SIZE)).max() / size

    def solve(tolerance: float) -> Run:
        alpha = lambda_ * size / len(b)
        peer = celer.GroupLasso(_GROUP_SIZE, alpha, tol=tolerance, fit_intercept=False)
        return timed(lambda: peer.fit(matrix, b).coef_)

    peer = Peer("celer", solve, lambda x: _lasso_gap(matrix, b, lambda_ * size, x, _GROUP_SIZE))
    groups = np.arange(matrix.shape[1]) // _GROUP_SIZE
    options = {"problem": "lasso", "lambda_": lambda_, "groups": groups}
    work = Work(f"lasso in groups of {_GROUP_SIZE}, {_size(matrix)}", options)
    return _compare(bench, "groups", work, matrix, b, [peer])


def _joint_lasso(bench: Bench) -> Cells:
    matrix, b = _regression(bench, 1, _SIDES)
    lambda_ = _LAMBDA_SHARE * _lengths(matrix.T @ b).max()

    def solve(tolerance: float) -> Run:
        limits = {"tol": tolerance, "max_iter": _MOST_ITERATIONS}
        peer = MultiTaskLasso(lambda_ / len(b), fit_intercept=False, **limits)
        return timed(lambda: peer.fit(matrix, b).coef_.T)

    peer = Peer("scikit-learn", solve, lambda x: _lasso_gap(matrix, b, lambda_, x, _SIDES))
    options = {"problem": "lasso", "lambda_": lambda_, "joint": True}
    work = Work(f"joint lasso, {_SIDES} right-hand sides, {_size(matrix)}", options)
    return _compare(bench, "joint", work, matrix, b, [peer])


def _joint_bpdn(bench: Bench) -> Cells:
    matrix, b = _regression(bench, 1, _SIDES)
    sigma = float(np.sqrt(b.size))

    def solve(tolerance: float) -> Run:
        logging.getLogger("spgl1").setLevel(logging.ERROR)
        limits = {"opt_tol": tolerance, "iter_lim": _MOST_ITERATIONS}
        return timed(lambda: spgl1.spg_mmv(matrix, b, sigma, **limits)[0])

    def gap(x: Any) -> float:
        residual = b - matrix @ x
        dual = residual / _lengths(matrix.T @ residual).max()
        bound = np.vdot(b, dual) - sigma * np.linalg.norm(dual)
        return float(max(1 - bound / _lengths(x).sum(), np.linalg.norm(residual) / sigma - 1))

    options = {"problem": "bpdn", "sigma": sigma, "joint": True}
    work = Work(f"joint bpdn, {_SIDES} right-hand sides, {_size(matrix)}", options)
    return _compare(bench, "joint", work, matrix, b, [Peer("spgl1", solve, gap, most_digits=9)])


def _deblurring(bench: Bench) -> Cells:
    side, lambda_ = 12 if bench.quick else 96, 0.002
    line = scipy.sparse.diags_array([1.0, 4, 6, 4, 1], offsets=range(-2, 3), shape=(side, side))
    matrix = scipy.sparse.kron(line / 16, line / 16, format="csr")
    b = matrix @ _camera(side) + _PIXEL_NOISE * np.random.default_rng(0).standard_normal(side**2)
    step = scipy.sparse.eye_array(side, k=1) - scipy.sparse.diags_array([1.0] * (side - 1) + [0])
    same = scipy.sparse.eye_array(side)
    x = cvxpy.Variable(side**2)
    slopes = cvxpy.vstack([scipy.sparse.kron(*pair) @ x for pair in ((step, same), (same, step))])
    goal = cvxpy.sum_squares(matrix @ x - b) / 2 + lambda_ * cvxpy.norm(slopes, axis=0).sum()

    def solve(tolerance: float) -> Run:
        problem = cvxpy.Problem(cvxpy.Minimize(goal))
        problem.solve("CLARABEL", tol_gap_abs=0, tol_gap_rel=tolerance, tol_feas=tolerance)
        return Run(problem.solver_stats.solve_time, goal.value)

    # The peer's gap is its true distance from the optimum, which errs only in its favour.
    least = within(bench.limit_s, lambda: solve(1e-10)).x
    peer = Peer("Clarabel", solve, lambda objective: 1 - least / objective, most_digits=9)
    options = {"problem": "lasso", "lambda_": lambda_, "penalty": "tv", "shape": f"{side}x{side}"}
    work = Work(f"total variation, a blurred {side} × {side} photograph", options)
    return _compare(bench, "blurred", work, matrix, b, [peer])


def _photograph(side: int) -> list[dict[str, object]]:
    """From 30% of its scrambled cosines, on two simulated nodes."""
    image, random = _camera(side), np.random.default_rng(0)
    operator = operators.scrambled_cosines(image.size, random)
    noise = _PIXEL_NOISE * random.standard_normal(operator.shape[0])
    job = {"problem": "bpdn", "sigma": np.linalg.norm(noise), "tolerance": _PHOTOGRAPH_GAP}
    rows = []
    for model in ({"basis": "wavelet"}, {"basis": "wavelet", "wavelet": "haar"}, {"penalty": "tv"}):
        began_at = time.process_time()
        result = dsrnode.simulate(
            operator,
            operator @ image + noise,
            topology="path:2",
            shape=f"{side}x{side}",
            **job,
            **model,
        )
        assert result.status == "optimal" and result.x is not None, result.reason
        rows.append(
            {
                "Photograph": f"{side} × {side}",
                "Model": "`"
                + " ".join(f"{flag(name)} {word}" for name, word in model.items())
                + "`",
                "PSNR, dB": f"{-10 * np.log10(np.mean((result.x - image) ** 2)):.1f}",
                "Rounds": result.rounds,
                "Processor, s": f"{time.process_time() - began_at:.1f}",
            }
        )
    return rows


def _compare(bench: Bench, name: str, work: Work, matrix: Any, b: Any, peers: list[Peer]) -> Cells:
    problem = bench.saved(name, matrix, b, truth=np.zeros(0))
    flags: list[object] = ["--topology", work.topology]
    for option, value in work.options.items():
        if isinstance(value, np.ndarray):
            np.save(problem.directory / f"{option}.npy", value)
            flags += [flag(option), problem.directory / f"{option}.npy"]
        else:
            flags += [flag(option)] if value is True else [flag(option), value]
    return compare(
        bench,
        work,
        on_real_nodes=problem.solver(*flags),
        on_slow_links=lambda: work.simulate(matrix, b),
        peers=peers,
    )


def _regression(bench: Bench, group_size: int, sides: int) -> tuple[Any, Any]:
    """1% of the groups are in use, and the noise has variance 1."""
    rows, columns = (40, 1000) if bench.quick else (1000, 10_000)
    random = np.random.default_rng(0)
    matrix = random.standard_normal((columns, rows)).T
    for column in range(1, columns):
        matrix[:, column] *= np.sqrt(1 - _NEIGHBOUR_CORRELATION**2)
        matrix[:, column] += _NEIGHBOUR_CORRELATION * matrix[:, column - 1]
    count = columns // group_size
    is_used = np.repeat(random.permutation(count) < count // 100, group_size)
    truth = is_used[:, None] * random.standard_normal((columns, sides))
    return matrix, matrix @ truth + random.standard_normal((rows, sides))


def _lasso_gap(matrix: Any, b: Any, bound: float, x: Any, size: int) -> float:
    """For the penalty `bound` times the lengths of the runs of `size` entries of x."""
    residual = b - matrix @ x
    objective = np.sum(residual**2) / 2 + bound * _lengths(x.reshape(-1, size)).sum()
    dual = residual / max(_lengths((matrix.T @ residual).reshape(-1, size)).max() / bound, 1)
    return float(1 - (np.vdot(b, dual) - np.sum(dual**2) / 2) / objective)


def _lengths(rows: Any) -> Any:
    return np.linalg.norm(rows, axis=1)


def _camera(side: int) -> Any:
    return transform.resize(data.camera() / 255, (side, side), anti_aliasing=True).ravel()


def _size(matrix: Any) -> str:
    return "{:,} × {:,}".format(*matrix.shape)
