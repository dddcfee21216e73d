"""Times adelie's path, in its own environment: python adelie_script.py PROBLEM.npz ANSWER.npz"""

import os
import sys
import time

import numpy as np


def main(problem_file: str, answer_file: str) -> None:
    import adelie

    problem = dict(np.load(problem_file))
    matrix, alphas = np.asfortranarray(problem["matrix"]), problem["alphas"]
    is_logistic, tolerance = bool(problem["is_logistic"]), float(problem["tolerance"])
    family = adelie.glm.binomial if is_logistic else adelie.glm.gaussian
    times = []
    for threads in (1, os.cpu_count() or 1):  # either may be the faster
        began_at = time.perf_counter()
        state = adelie.grpnet(
            matrix,
            family(problem["b"]),
            lmda_path=alphas,
            tol=tolerance,
            irls_tol=tolerance,
            max_iters=10**8,
            intercept=is_logistic,
            early_exit=False,
            n_threads=threads,
            progress_bar=False,
        )
        times.append(time.perf_counter() - began_at)
    x = np.zeros((matrix.shape[1], len(alphas)))  # steps that it gave up on stay 0, with their gap
    x[:, : state.betas.shape[0]] = state.betas.toarray().T
    if is_logistic:  # with the intercepts as a last row
        x = np.vstack([x, np.resize(state.intercepts, len(alphas))])
    np.savez(answer_file, x=x, seconds=min(times))


if __name__ == "__main__":
    main(*sys.argv[1:])
