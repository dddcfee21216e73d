"""The two steps of docker/demo.sh that run inside the image, on the directory /demo."""

import sys
from pathlib import Path

import numpy as np

from dsrnode.cli.reports import summary
from dsrnode.cluster.directories import init_network, read_network
from dsrnode.cluster.local import read_result, scratch_directory
from dsrnode.cluster.night_sky import make_problem
from dsrnode.problems.job import Job
from dsrnode.results.merge import merge_results

NETWORK, PICTURE = Path("/demo/network"), Path("/demo/picture.png")
LARGEST_ERROR = 1e-6


def prepare(problem):
    with scratch_directory() as directory:
        job = Job(timeout=600)
        init_network(NETWORK, problem.write(directory), problem.topology, "rows", job)
    print(problem.introduction)


def verify(problem):
    results = {config.identity.name: read_result(config) for config in read_network(NETWORK)}
    merged = merge_results(results, Job(), "rows")
    problem.judge(merged, PICTURE)
    print(summary(merged))
    allowed = LARGEST_ERROR * np.linalg.norm(problem.truth)
    wrong = [
        name
        for name, result in results.items()
        if not (result and result.ok and np.linalg.norm(result.x - problem.truth) <= allowed)
    ]
    if wrong:
        sys.exit(f"Not verified: {', '.join(wrong)} did not recover the original.")
    print(f"Verified: all {len(results)} containers hold the original, to {LARGEST_ERROR:g}.")


if __name__ == "__main__":
    {"prepare": prepare, "verify": verify}[sys.argv[1]](make_problem())
