"""Drifting signals, fresh solves of their frames, and simulated sites that are fed them."""

import asyncio

import numpy as np
from sklearn.linear_model import Lasso

from dsrnode.data.split import even_spans
from dsrnode.node.tracking.standing import Follower
from tests.support.masked import Sites

LAMBDA = 0.05


def drifting(rows=36, columns=60, nonzeros=4, frames=40, seed=0):
    """A, and a column of b for each frame. x drifts by 5%, and one nonzero moves in each."""
    random = np.random.default_rng(seed)
    A, x = random.standard_normal((rows, columns)) / np.sqrt(rows), np.zeros(columns)
    x[random.choice(columns, nonzeros, replace=False)] = random.standard_normal(nonzeros)
    sides = []
    for _ in range(frames):
        x *= 1 + 0.05 * random.standard_normal(columns)
        x[random.choice(np.flatnonzero(x))] = 0
        x[random.choice(np.flatnonzero(x == 0))] = random.standard_normal()
        sides.append(A @ x + 0.01 * random.standard_normal(rows))
    return A, np.array(sides).T


def fresh(A, b, lambda_=LAMBDA):
    """By scikit-learn, on the rows that have readings."""
    used = ~np.isnan(b)
    lasso = Lasso(lambda_ / used.sum(), fit_intercept=False, tol=1e-12, max_iter=10**6)
    return lasso.fit(A[used], b[used]).coef_


class Watch:
    """All that one follower is told."""

    def __init__(self, node, job_id=None):
        self.results, self.notices, self.endings = [], [], []
        node.follow(Follower(job_id, self.results.append, self.notices.append, self.endings.append))

    @property
    def frames(self):
        return [result.frame for result in self.results]


class Sensors(Sites):
    def __init__(self, A, B, topology="ring:4", **settings):
        super().__init__(A, np.zeros(len(A)), topology, **settings)
        self.A, self.B = A, B
        spans = even_spans(len(A), len(self.nodes))
        self.rows = {name: slice(*span) for name, span in zip(self.nodes, spans, strict=True)}

    def track(self, name="n0", **options):
        self.submit(name, **{"problem": "lasso", "lambda_": LAMBDA, "track": True} | options)
        return Watch(self.nodes[name], self.nodes[name].jobs.queue.standing.id)

    async def feed(self, frames, *, but=(), pause_s=1.0):
        for frame in frames:
            for name, node in self.nodes.items():
                if name not in but:
                    node.feed(frame, self.B[self.rows[name], frame % self.B.shape[1]])
            if pause_s:
                await asyncio.sleep(pause_s)

    def check(self, results):
        """Each is what a fresh solve gives on the readings of the sites that it names."""
        for result in results:
            b = self.B[:, result.frame % self.B.shape[1]].copy()
            for name in result.missing:
                b[self.rows[name]] = np.nan
            assert (result.status, result.rows) == ("optimal", np.isfinite(b).sum())
            np.testing.assert_allclose(result.x, fresh(self.A, b), atol=1e-5)
