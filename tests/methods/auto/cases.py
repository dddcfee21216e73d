"""Problems that are hard in one way each."""

import numpy as np

from tests.methods.auto.harness import gaussian


def _easy(A, x, rng):
    return A, A @ x


def _dense_answer(A, x, rng):
    return A, rng.standard_normal(len(A))


def _at_the_threshold(A, x, rng):
    x[rng.choice(len(x), min(len(x), len(A) // 4), replace=False)] = 1.0
    return A, A @ x


def _correlated(A, x, rng):
    for column in range(1, A.shape[1]):
        A[:, column] = 0.95 * A[:, column - 1] + 0.3 * A[:, column]
    return A, A @ x


def _common_factor(A, x, rng):
    A += 5 * rng.standard_normal((len(A), 1)) / np.sqrt(len(A))
    return A, A @ x


def _duplicate_columns(A, x, rng):
    half = A.shape[1] // 2
    A[:, half : 2 * half] = A[:, :half] * rng.choice([-1, 1], half)
    return A, A @ x


def _duplicate_rows(A, x, rng):
    half = len(A) // 2
    A[half : 2 * half] = A[:half]
    return A, A @ x


def _tall(A, x, rng):
    A = A[:, : max(1, len(A) // 2)]
    return A, A @ rng.standard_normal(A.shape[1])


def _inconsistent(A, x, rng):
    return A[:, : max(1, len(A) // 2)], rng.standard_normal(len(A))


def _contradicting_rows(A, x, rng):
    A[-1] = A[0]
    b = A @ x
    b[-1] += 0.01
    return A, b


def _zero_b(A, x, rng):
    return A, np.zeros(len(A))


def _zero_columns(A, x, rng):
    A[:, ::3] = 0
    return A, A @ x


def _small_integers(A, x, rng):
    A = rng.integers(-1, 2, A.shape).astype(float)
    return A, A @ np.sign(x)


def _huge_matrix(A, x, rng):
    return 1e8 * A, 1e-8 * (A @ x)


def _tiny_matrix(A, x, rng):
    return 1e-8 * A, 1e8 * (A @ x)


def _spread_columns(A, x, rng):
    A *= 10 ** rng.uniform(-3, 3, A.shape[1])
    return A, A @ x


def _tall_and_spread(A, x, rng):
    return _tall(_spread_columns(A, x, rng)[0], x, rng)


def _five_decades(A, x, rng):
    return A, A @ (np.sign(x) * 10 ** rng.uniform(-5, 0, len(x)))


CASES = {name[1:]: build for name, build in list(globals().items()) if name[0] == "_" != name[1]}


def hard_case(name, seed, rows=24, columns=60):
    A, _, x = gaussian(rows, columns, min(columns, rows // 6 + 1), seed)
    return CASES[name](A, x, np.random.default_rng(seed + 1))
