import asyncio
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import dsrnode
from dsrnode.faults.plan import read_faults
from dsrnode.topology import parse_topology
from tests.support.problems import planted, relative_error

A, B, TRUTH = planted()
EXAMPLES = sorted((Path(__file__).parents[2] / "topologies" / "faults").glob("*.toml"))


def test_the_same_seed_gives_the_same_bits_and_counts():
    first, again, other = (
        dsrnode.simulate(A, B, topology="er:7:0.4", jitter=0.01, seed=seed) for seed in (1, 1, 2)
    )
    assert first.to_dict() == again.to_dict() != other.to_dict()
    assert first.x.tobytes() == again.x.tobytes() and first.trace == again.trace


def test_counts_add_up_and_time_follows_the_delay():
    quick, slow = (dsrnode.simulate(A, B, delay=delay) for delay in (0.001, 0.05))
    for count in ("messages", "values", "bytes_sent"):
        assert getattr(quick, count) == sum(node[count] for node in quick.per_node.values()) > 0
    assert slow.ticks == quick.ticks
    assert slow.seconds["solve"] == pytest.approx(50 * quick.seconds["solve"])


@pytest.mark.parametrize("partition", ["rows", "columns"])
def test_the_observer_records_the_error_and_changes_nothing(partition):
    blind = dsrnode.simulate(A, B, partition=partition)
    watched = dsrnode.simulate(A, B, partition=partition, truth=TRUTH)
    assert blind.x.tobytes() == watched.x.tobytes() and blind.error is None
    assert watched.error == pytest.approx(relative_error(watched.x, TRUTH))
    assert watched.trace[-1]["error"] < 1e-6


def test_a_run_that_the_observer_ends_claims_no_answer():
    job = {"problem": "ksparse", "sparsity": 3, "method": "diht"}
    result = dsrnode.simulate(A, B, truth=TRUTH, stop_at_error=1e-2, **job)
    assert result.status == "stopped"
    assert result.error <= 1e-2 < result.trace[-2]["error"]


@pytest.mark.parametrize("run", [dsrnode.simulate, dsrnode.solve])
def test_it_works_inside_a_running_loop(run):
    async def notebook_cell():
        return run(A, B, topology="path:2")

    assert relative_error(asyncio.run(notebook_cell()).x, TRUTH) < 1e-6


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_plan_disturbs_the_job_and_it_still_finishes(path):
    calm = dsrnode.simulate(A, B, topology="ring:9")
    result = dsrnode.simulate(A, B, topology="ring:9", faults=path)
    assert result.status == "optimal" and relative_error(result.x, TRUTH) < 1e-6
    assert result.bytes_sent > calm.bytes_sent


def test_random_faults_follow_the_seed(tmp_path):
    path = tmp_path / "faults.toml"
    path.write_text('[[fault]]\nkind = "cut"\nevery = 1\nuntil = 200\nduration = 0.5')
    ring = parse_topology("ring:5")
    plan = read_faults(path, ring, 1)
    assert plan == read_faults(path, ring, 1) != read_faults(path, ring, 2)
    assert 150 < len(plan) < 250 and {fault.link for fault in plan} == set(ring.links)
    assert all(math.isclose(fault.end_s - fault.start_s, 0.5) for fault in plan)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('kind = "los"', "Did you mean 'loss'"),
        ('kind = "loss"', "probability is missing"),
        ('kind = "loss"\nprobability = 20', "up to 1"),
        ('kind = "crash"\nnodes = ["n7"]', "unknown node 'n7'"),
        ('kind = "crash"\nprobability = 0.5', "unknown key 'probability'"),
        ('kind = "cut"\nlink = ["n0", "n2"]', "not a link"),
        ('kind = "pause"\nevery = 1e-9\nuntil = 1e9\nduration = 1', "more than 10000 faults"),
    ],
)
def test_a_bad_plan_is_refused_by_place(tmp_path, text, said):
    path = tmp_path / "faults.toml"
    path.write_text(f"[[fault]]\n{text}")
    with pytest.raises(dsrnode.InputError, match=rf"\[\[fault\]\] number 1: .*{said}"):
        dsrnode.simulate(A, B, faults=path)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"tolerence": 1e-3}, "Did you mean 'tolerance'"),
        ({"problem": "lasso"}, "^problem lasso needs lambda_, alpha, path or cv"),
        ({"problem": "lasso", "lamda": 1}, "Did you mean 'lambda_'"),
        ({"problem": "lasso", "lam": 1}, "Did you mean 'lambda_'"),
        ({"problem": "lasso", "lambda": -1}, "^lambda_ must be a number"),
        ({"max_iterations": "--path"}, "^max_iterations must be .*, not '--path'"),
        ({"sigma": 1.0}, "^sigma belongs to problem bpdn"),
        ({"problem": "ksparse", "weights": np.ones(60)}, "bp, lasso or bpdn, but"),
        ({"problem": "lasso", "lambda_": 1, "alpha": 1}, "Give one of them"),
        ({"problem": "ksparse", "sparsity": 2.5}, "whole number"),
        ({"weights": -np.ones(60)}, "at least 0"),
        ({"partition": "row"}, "Did you mean 'rows'"),
        ({"truth": np.ones(3)}, "has 3 entries"),
        ({"delay": 0}, "--delay"),
    ],
)
def test_bad_options_are_refused(options, said):
    with pytest.raises(dsrnode.InputError, match=said):
        dsrnode.simulate(A, B, **options)


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("scales", [(1e100, 1), (1e-200, 1), (1, 1e200), (1, 1e-200)])
def test_magnitudes_that_could_give_a_false_status_are_refused(kind, scales):
    with pytest.raises(dsrnode.InputError, match="Change the units"):
        dsrnode.simulate(kind(A * scales[0]), B * scales[1])


@pytest.mark.parametrize("scales", [(1e48, 1e48), (1e-48, 1e-48), (1e48, 1e-48), (1e-48, 1e48)])
def test_magnitudes_just_inside_the_limit_are_solved(scales):
    result = dsrnode.simulate(A * scales[0], B * scales[1], topology="path:2")
    assert result.status == "optimal"
    assert relative_error(result.x * scales[0] / scales[1], TRUTH) < 1e-6
