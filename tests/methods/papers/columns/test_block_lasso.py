import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dsrnode.data.matrices.blocks import DenseBlock
from dsrnode.methods.papers.columns.block_lasso import BlockLasso, column_sizes


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 8), st.integers(0, 20), st.integers(-6, 1), st.booleans(), st.integers(0, 99))
def test_warm_solves_meet_the_optimality_conditions(rows, columns, exponent, repeats, seed):
    random = np.random.default_rng(seed)
    A, lambda_ = random.standard_normal((rows, columns)), 10.0**exponent
    if repeats:
        A = np.hstack([A, -A, 0 * A, A / 2])
    lasso = BlockLasso(DenseBlock(A), column_sizes(DenseBlock(A)))
    for target in random.standard_normal((3, rows)):
        before = lasso.y
        change = lasso.minimise(target - A @ before, lambda_)
        assert np.allclose(change, A @ (lasso.y - before), atol=1e-10)
        pull, used = A.T @ (target - A @ lasso.y), lasso.y != 0
        assert (np.abs(pull) <= lambda_ + 1e-9).all()
        assert np.allclose(pull[used], lambda_ * np.sign(lasso.y[used]), rtol=0, atol=1e-9)
