"""One row: a job on real nodes, the same job on slow links, and its peers at the same gap."""

from __future__ import annotations

import dataclasses
import functools
import math
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import dsrnode
from benchmarks.speed.bench import DSRNODE, MB, Bench, Run, ratio, run_command
from benchmarks.speed.real.time_limit import within
from dsrnode.problems.job import Job, flag

DELAY_S = 0.05
_VIRTUAL_TIMEOUT_S = 1e6  # so that only the limit in real time ends a simulation
_WARM_UP_BELOW_S = 1.0  # a shorter call is made twice, as the first pays for imports and the fork
_FINEST_DIGITS = 0.25  # a peer's tolerance is found to a quarter of a decade

Cells = dict[str, str]


@dataclass(frozen=True)
class Work:
    """A job and its network. `options` are the job's, as Python spells them."""

    title: str
    options: Mapping[str, Any]
    topology: str = "ring:4"
    partition: str = "rows"

    @property
    def tolerance(self) -> float:
        return Job.from_options(self.options).tolerance

    def simulate(self, matrix: Any, b: Any) -> Run:
        """Its `seconds` are those spent on the links, since computing takes no virtual time."""
        result = dsrnode.simulate(
            matrix,
            b,
            topology=self.topology,
            partition=self.partition,
            delay=DELAY_S,
            timeout=_VIRTUAL_TIMEOUT_S,
            **self.options,
        )
        return Run(result.seconds["solve"], result=result.to_dict())


@dataclass(frozen=True)
class Peer:
    """A central solver. `gap` measures its answer, since each means its own thing by tolerance."""

    name: str
    solve: Callable[[float], Run]  # at this tolerance
    gap: Callable[[Any], float]
    most_digits: int = 14  # of its tolerance


def compare_on_arrays(
    bench: Bench, work: Work, matrix: Any, b: Any, peers: Sequence[Peer]
) -> Cells:
    flags: list[object] = ["--topology", work.topology, "--partition", work.partition]
    for name, value in {**work.options, "timeout": bench.limit_s}.items():
        flags += [flag(name)] if value is True else [flag(name), value]
    with tempfile.TemporaryDirectory(dir=bench.directory) as directory:
        matrix_file, b_file = Path(directory, "A.npy"), Path(directory, "b.npy")
        np.save(matrix_file, matrix)
        np.save(b_file, b)
        command = [*DSRNODE, "solve", "--matrix", matrix_file, "--measurements", b_file, *flags]
        return compare(
            bench,
            work,
            on_real_nodes=lambda: run_command([*command, "--json"], may_stop=True),
            on_slow_links=lambda: work.simulate(matrix, b),
            peers=peers,
        )


def compare(
    bench: Bench,
    work: Work,
    *,
    on_real_nodes: Callable[[], Run],
    on_slow_links: Callable[[], Run],
    peers: Sequence[Peer],
) -> Cells:
    ours = on_real_nodes()
    sides = {"dsrnode": on_real_nodes} if _is_solved(ours) else {}
    outcomes = {}
    for peer in peers:
        tolerance, outcomes[peer.name] = _loosest_tolerance(bench, peer, work.tolerance)
        if tolerance is not None:
            sides[peer.name] = functools.partial(_run_peer, bench, peer, tolerance)
    runs = bench.alternate(sides)
    ours = runs.pop("dsrnode", ours)
    slow = within(bench.limit_s, on_slow_links)

    best = min(runs.values(), key=lambda run: run.seconds, default=None)
    is_compared = best is not None and _is_solved(ours)
    gap = ours.result["gap"]
    peer_cells = [
        f"{name}: {seconds_cell(bench, runs[name])} ({outcome})"
        if name in runs
        else f"{name}: {outcome}"
        for name, outcome in outcomes.items()
    ]
    products = {"dsrnode": slow.products} | {name: run.products for name, run in runs.items()}
    return {
        "Work": work.title,
        "dsrnode, s": _job_cell(bench, ours) + ("" if gap is None else f" (gap {gap:.0e})"),
        "Central solver, s": "; ".join(peer_cells),
        "Speed-up": ratio(best.seconds, ours.seconds) if is_compared else "",
        "Rounds": ("" if _is_solved(ours) else "over ") + f"{ours.result['rounds']:,}",
        f"On {1000 * DELAY_S:.0f} ms links, s": _job_cell(bench, slow),
        "Sent, MB": f"{ours.result['bytes_sent'] / MB:.2f}",
        "Products": "; ".join(f"{name}: {count:,}" for name, count in products.items() if count),
    }


def seconds_cell(bench: Bench, run: Run) -> str:
    return f"{run.seconds:.2f}" if math.isfinite(run.seconds) else _unfinished(bench)


def _unfinished(bench: Bench) -> str:
    return f"not finished in {bench.limit_s:g} s"


def _is_solved(run: Run) -> bool:
    return run.result.get("status") == "optimal"


def _job_cell(bench: Bench, run: Run) -> str:
    if run.result and not _is_solved(run):
        return f"not finished: `{run.result['status']}` after {run.seconds:.0f}"
    return seconds_cell(bench, run)


def _run_peer(bench: Bench, peer: Peer, tolerance: float) -> Run:
    def measure() -> Run:
        warnings.simplefilter("ignore")  # whether it converged is measured here
        run = peer.solve(tolerance)
        if run.seconds < _WARM_UP_BELOW_S:
            run = peer.solve(tolerance)
        return dataclasses.replace(run, x=None, result={"gap": peer.gap(run.x)})

    return within(bench.limit_s, measure)


def _loosest_tolerance(bench: Bench, peer: Peer, wanted_gap: float) -> tuple[float | None, str]:
    """The peer's loosest tolerance that gives the wanted gap, if any does, and what it gave."""

    def gap_at(digits: float) -> float | None:
        return _run_peer(bench, peer, 10.0**-digits).result.get("gap")

    least_gap, too_few, enough = math.inf, 0.0, 1.0
    while (gap := gap_at(enough)) is not None and not gap <= wanted_gap:
        least_gap = min(least_gap, gap)
        if enough >= peer.most_digits:
            return None, f"reaches only a gap of {least_gap:.0e}"
        # Half the digits that the gap lacks: a longer stride could pass the time limit needlessly.
        stride = max(math.log10(min(1.0, gap) / wanted_gap) // 2, 1)
        too_few, enough = enough, min(enough + stride, peer.most_digits)
    if gap is None:
        return None, _unfinished(bench)
    while enough - too_few > _FINEST_DIGITS:
        middle = (too_few + enough) / 2
        if (looser := gap_at(middle)) is not None and looser <= wanted_gap:
            enough, gap = middle, looser
        else:
            too_few = middle
    return 10.0**-enough, f"gap {gap:.0e}"
