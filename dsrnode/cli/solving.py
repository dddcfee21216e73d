"""solve, simulate and compare: one job on data that is all on this machine."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsrnode.cli import reports
from dsrnode.cli.options import (
    FaultsFlag,
    JsonFlag,
    OutFlag,
    PartitionFlag,
    SeedFlag,
    TopologyFlag,
    with_flags,
)
from dsrnode.cluster.defaults import SIMULATED_DELAY_S
from dsrnode.cluster.threads import limit_threads, threads_per_node
from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.methods.registry import METHODS, find_method
from dsrnode.problems.job import DEFAULT_TOPOLOGY, OPTIONS, Job

if TYPE_CHECKING:
    from dsrnode.cluster.simulator import Simulator
    from dsrnode.problems.result import Result

DelayFlag = Annotated[float, typer.Option(help="Seconds that a frame takes on a link: one tick.")]
JitterFlag = Annotated[float, typer.Option(help="Up to this many seconds more, at random.")]
TruthFlag = Annotated[Path | None, typer.Option(help="The true x, for the observer alone.")]
StopFlag = Annotated[float | None, typer.Option(help="With --truth: stop at this relative error.")]


@with_flags
def solve(
    source: Source,
    *,
    topology: TopologyFlag = DEFAULT_TOPOLOGY,
    partition: PartitionFlag = "rows",
    options: dict[str, Any],
    out: OutFlag = None,
    as_json: JsonFlag = False,
    seed: SeedFlag = 0,
    faults: FaultsFlag = None,
) -> None:
    """Start real, encrypted nodes on this machine, solve, and stop them.

    \b
    dsrnode solve --matrix A.npy --measurements b.npy --topology ring:9 --out x.npy
    dsrnode solve --table data.csv --target y --problem lasso --alpha 0.1 --intercept
    """
    from dsrnode.topology import parse_topology

    graph = parse_topology(topology, seed)
    limit_threads(threads_per_node(len(graph.names)))

    from dsrnode.cluster.child import Orders
    from dsrnode.cluster.local import solve_with_processes
    from dsrnode.config.job_options import checked_job
    from dsrnode.faults.plan import read_faults

    job = checked_job(options, partition, out)
    plan = read_faults(faults, graph, seed)
    orders = Orders(shows_progress=True, faults=[vars(fault) for fault in plan])
    result = solve_with_processes(source, graph, partition, job, orders, may_fork=True)
    reports.finish(result, out, as_json)


@with_flags
def simulate(
    source: Source,
    *,
    topology: TopologyFlag = DEFAULT_TOPOLOGY,
    partition: PartitionFlag = "rows",
    options: dict[str, Any],
    out: OutFlag = None,
    as_json: JsonFlag = False,
    seed: SeedFlag = 0,
    faults: FaultsFlag = None,
    delay: DelayFlag = SIMULATED_DELAY_S,
    jitter: JitterFlag = 0.0,
    truth: TruthFlag = None,
    stop_at_error: StopFlag = None,
    trace: Annotated[Path | None, typer.Option(help="Save convergence here, for `plot`.")] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save each link's messages, for `messages`.")
    ] = None,
) -> None:
    """Run the same nodes on a virtual network and clock, repeatably."""
    from dsrnode.cluster.simulator import Simulator
    from dsrnode.config.job_options import checked_job
    from dsrnode.simulation.traces import write_traces
    from dsrnode.topology import parse_topology

    job = checked_job(options, partition, out)
    simulator = Simulator(
        parse_topology(topology, seed),
        partition,
        seed=seed,
        faults=faults,
        delay_s=delay,
        jitter_s=jitter,
        truth=truth,
        stop_at_error=stop_at_error,
        record=record,
    )
    (result,) = _simulate_each(simulator, source, [job])
    if trace:
        write_traces(trace, {job.method: result.trace})
    reports.finish(result, out, as_json)


@with_flags
def compare(
    source: Source,
    *,
    methods: Annotated[
        str | None, typer.Option(help="Names joined by commas (default: all for the problem).")
    ] = None,
    topology: TopologyFlag = DEFAULT_TOPOLOGY,
    partition: PartitionFlag = "rows",
    options: dict[str, Any],
    as_json: JsonFlag = False,
    seed: SeedFlag = 0,
    faults: FaultsFlag = None,
    delay: DelayFlag = SIMULATED_DELAY_S,
    jitter: JitterFlag = 0.0,
    truth: TruthFlag = None,
    stop_at_error: StopFlag = None,
    out: Annotated[Path, typer.Option("--out", "--plot", help="The plot.")] = Path("compare.png"),
) -> None:
    """Simulate several methods on one problem, into one table and one plot.

    Methods for different problems can be mixed: with --sparsity, diht solves ksparse while dadmm
    solves bp.
    """
    from dsrnode.cluster.simulator import Simulator
    from dsrnode.simulation.traces import check_plot, plot_traces
    from dsrnode.topology import parse_topology

    check_plot(out)
    jobs = _rival_jobs(methods, options, partition)
    simulator = Simulator(
        parse_topology(topology, seed),
        partition,
        seed=seed,
        faults=faults,
        delay_s=delay,
        jitter_s=jitter,
        truth=truth,
        stop_at_error=stop_at_error,
    )
    results = _simulate_each(simulator, source, jobs)
    plot_traces({result.method: result.trace for result in results}, out)
    if as_json:
        print(json.dumps([result.to_dict() for result in results], indent=1))
        return
    print(_comparison(results, has_truth=truth is not None))
    print(f"The plot is in {out}")


def _comparison(results: list[Result], *, has_truth: bool) -> str:
    words = ["method", "problem", "status"]
    figures = ["objective", "residual", "error"] if has_truth else ["objective", "residual"]
    counts = ["iterations", "rounds", "ticks", "messages", "values", "bytes_sent"]

    def cell(result: Result, name: str) -> str:
        value = getattr(result, name)
        if name in figures:
            return "-" if value is None else f"{value:.4g}"
        return f"{value:,}" if name in counts else str(value)

    names = words + figures + counts
    return reports.aligned([names] + [[cell(result, name) for name in names] for result in results])


def _rival_jobs(methods: str | None, options: dict[str, Any], partition: str) -> list[Job]:
    """A job per method, each with those of the options that apply to it."""
    from dsrnode.config.job_options import checked_job

    problem = options.get("problem", "ksparse" if "sparsity" in options else "bp")
    here = {method.name: method for method in METHODS if method.partition == partition}
    able = [name for name, method in here.items() if problem in method.problems]
    names = (methods or options.get("method") or ",".join(able)).split(",")
    jobs, used = [], {"method", "problem"}
    for name in dict.fromkeys(name.strip() for name in names):
        method = here.get(name) or find_method(Job(method=name), partition)
        own_problem = problem if problem in method.problems else method.problems[0]
        own = {
            key: value
            for key, value in options.items()
            if own_problem in OPTIONS[key].problems
            and (OPTIONS[key].universal or key in method.options)
        }
        used |= own.keys()
        jobs.append(checked_job(own | {"method": name, "problem": own_problem}, partition))
    if unused := sorted(options.keys() - used):
        raise InputError(f"None of these methods can honour {', '.join(unused)}. Leave that out.")
    return jobs


def _simulate_each(simulator: Simulator, source: Source, jobs: list[Job]) -> list[Result]:
    from dsrnode.cluster.progress import progress_display
    from dsrnode.daemon.logs import configure_logs
    from dsrnode.data.leeway import Leeway
    from dsrnode.data.load import load_dataset

    configure_logs("error")
    dataset = load_dataset(source, Leeway.of(jobs[0]))
    results = []
    for job in jobs:
        with progress_display(job) as show:
            results.append(simulator.run(dataset, job, show))
    return results
