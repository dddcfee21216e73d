"""Several right-hand sides, a photograph and a deconvolution, against spgl1."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import logging
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pywt
import spgl1
from scipy.sparse.linalg import LinearOperator
from skimage import data, transform

from benchmarks.speed.bench import DSRNODE, Bench, Run, run_command, timed
from benchmarks.speed.real import operators
from benchmarks.speed.real.comparison import Cells, Peer, Work, compare, compare_on_arrays
from dsrnode.cluster.directories import free_addresses, write_network
from dsrnode.data.source import Source
from dsrnode.problems.job import Job
from dsrnode.topology import parse_topology

_PHOTOGRAPH_NOISE = 0.01
_PHOTOGRAPH_GAP = 1e-3
_SPGL1_ITERATIONS = 10**9  # so that its tolerance or the time limit ends its run
_NODE_CODE = """import runpy
def whole():
    return runpy.run_path({file!r})[{function!r}]({size})
"""


def right_hand_sides(bench: Bench) -> Cells:
    rows, columns, count = (52, 100, 2) if bench.quick else (513, 1000, 16)
    random = np.random.default_rng(0)
    matrix = random.standard_normal((rows, columns)) / np.sqrt(rows)
    truth = np.column_stack([_spikes(random, columns, columns // 25) for _ in range(count)])
    b = matrix @ truth

    def solve_each(tolerance: float) -> Run:
        return timed(lambda: [_spgl1(matrix, column, 0, tolerance) for column in b.T])

    def gap(answers: list[Any]) -> float:
        return max(_bp_gap(matrix, true_x, x) for true_x, x in zip(truth.T, answers, strict=True))

    work = Work(f"{count} right-hand sides, {rows} × {columns:,}, nine nodes", {}, "ring:9")
    return compare_on_arrays(bench, work, matrix, b, [Peer("spgl1", solve_each, gap)])


def photograph(bench: Bench) -> Cells:
    return _photograph(bench, side=16 if bench.quick else 128)


def large_photograph(bench: Bench) -> Cells:
    return _photograph(bench, side=32 if bench.quick else 512)


def deconvolution(bench: Bench) -> Cells:
    samples, count = (100, 2) if bench.quick else (1500, 50)
    operator = operators.ricker_convolution(samples)
    truth = _spikes(np.random.default_rng(0), samples, count)
    b = operator @ truth
    title = f"deconvolution of {count} spikes in {samples:,} samples, two nodes, columns split"
    solve = functools.partial(_counted_spgl1, operator, b, 0)
    peer = Peer("spgl1", solve, functools.partial(_bp_gap, operator, truth))
    work = Work(title, {}, topology="path:2", partition="columns")
    return _compare_on_operator(bench, work, operators.ricker_convolution, samples, b, peer)


def _photograph(bench: Bench, side: int) -> Cells:
    image = transform.resize(data.camera() / 255, (side, side), anti_aliasing=True).ravel()
    random = np.random.default_rng(0)
    operator = operators.scrambled_cosines(image.size, random)
    noise = _PHOTOGRAPH_NOISE * random.standard_normal(operator.shape[0])
    b, sigma = operator @ image + noise, float(np.linalg.norm(noise))
    in_wavelets = operator @ _wavelet_synthesis(side)
    peer = Peer(
        "spgl1",
        functools.partial(_counted_spgl1, in_wavelets, b, sigma),
        functools.partial(_bpdn_gap, in_wavelets, b, sigma),
    )
    title = f"a {side} × {side} photograph from {operators.SAMPLED_SHARE:.0%} of its measurements"
    options = {
        "problem": "bpdn",
        "sigma": sigma,
        "basis": "wavelet",
        "shape": f"{side}x{side}",
        "tolerance": _PHOTOGRAPH_GAP,
    }
    work = Work(f"{title}, two nodes", options, topology="path:2")
    return _compare_on_operator(bench, work, operators.scrambled_cosines, image.size, b, peer)


def _spikes(random: np.random.Generator, size: int, count: int) -> Any:
    x = np.zeros(size)
    x[random.choice(size, count, replace=False)] = random.standard_normal(count)
    return x


def _wavelet_synthesis(side: int) -> LinearOperator:
    """The basis of `--basis wavelet`, as a user of spgl1 would write it."""
    wavelet = {"wavelet": "db4", "mode": "periodization"}
    _, layout = pywt.coeffs_to_array(pywt.wavedecn(np.zeros((side, side)), **wavelet))

    def synthesise(coefficients: Any) -> Any:
        bands = pywt.array_to_coeffs(coefficients.reshape(side, side), layout)
        return pywt.waverecn(bands, **wavelet).ravel()

    def analyse(image: Any) -> Any:
        return pywt.coeffs_to_array(pywt.wavedecn(image.reshape(side, side), **wavelet))[0].ravel()

    return LinearOperator((side**2, side**2), synthesise, analyse, dtype=float)


def _compare_on_operator(
    bench: Bench, work: Work, build: Callable[[int], LinearOperator], size: int, b: Any, peer: Peer
) -> Cells:
    """Each node builds the whole operator by `build(size)`, and uses its own span of it."""
    operator, topology = build(size), parse_topology(work.topology)
    nodes = len(topology.names)
    length = operator.shape[0 if work.partition == "rows" else 1]
    edges = [length * node // nodes for node in range(nodes + 1)]
    job = Job.from_options({**work.options, "timeout": bench.limit_s})

    def on_real_nodes() -> Run:
        # A new directory each time, or a run would resume from the last one's checkpoint.
        with tempfile.TemporaryDirectory(dir=bench.directory) as scratch:
            code, b_file, network = (Path(scratch, name) for name in ("code.py", "b.npy", "net"))
            code.write_text(
                _NODE_CODE.format(file=operators.__file__, function=build.__name__, size=size)
            )
            np.save(b_file, b)
            sources = [
                Source(measurements=b_file, operator=f"{code}:whole", span=[start, stop])
                for start, stop in itertools.pairwise(edges)
            ]
            with free_addresses(nodes) as addresses:
                write_network(network, topology, work.partition, sources, addresses, job)
                command = [*DSRNODE, "up", network, "--json", "--log-level", "warning"]
                return run_command(command, may_stop=True)

    def on_slow_links() -> Run:
        counted = operators.Counted(operator)  # simulated nodes share it
        return dataclasses.replace(work.simulate(counted, b), products=counted.products // nodes)

    return compare(
        bench, work, on_real_nodes=on_real_nodes, on_slow_links=on_slow_links, peers=[peer]
    )


def _spgl1(matrix: Any, b: Any, sigma: float, tolerance: float) -> Any:
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    tolerances = {"opt_tol": tolerance, "bp_tol": tolerance, "ls_tol": tolerance}
    return spgl1.spgl1(matrix, b, sigma=sigma, iter_lim=_SPGL1_ITERATIONS, **tolerances)[0]


def _counted_spgl1(operator: LinearOperator, b: Any, sigma: float, tolerance: float) -> Run:
    counted = operators.Counted(operator)
    run = timed(lambda: _spgl1(counted, b, sigma, tolerance))
    return dataclasses.replace(run, products=counted.products)


def _bpdn_gap(operator: LinearOperator, b: Any, sigma: float, x: Any) -> float:
    """The relative duality gap, or the share by which the residual exceeds σ if that is more."""
    residual = b - operator @ x
    dual = residual / np.abs(operator.rmatvec(residual)).max()
    bound = b @ dual - sigma * np.linalg.norm(dual)
    return float(max(1 - bound / np.abs(x).sum(), np.linalg.norm(residual) / sigma - 1))


def _bp_gap(matrix: Any, truth: Any, x: Any) -> float:
    """The relative gap to the planted signal's norm, or the relative residual if that is more.

    An exact fit leaves no residual to make a dual point of. No dual bound can exceed the planted
    signal's norm, so this errs only in the peer's favour.
    """
    b = matrix @ truth
    misfit = np.linalg.norm(matrix @ x - b) / np.linalg.norm(b)
    return float(max(1 - np.abs(truth).sum() / np.abs(x).sum(), misfit))
