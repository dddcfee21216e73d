"""The demo command."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsrnode.cli import reports, watching
from dsrnode.cli.options import JsonFlag
from dsrnode.cluster.defaults import DEMO_NODES
from dsrnode.cluster.threads import limit_threads, threads_per_node

if TYPE_CHECKING:
    from dsrnode.cluster.night_sky import DemoProblem
    from dsrnode.data.source import Source
    from dsrnode.problems.result import Result


def demo(
    out: Annotated[Path, typer.Option(help="The picture to write.")] = Path("dsrnode-demo.png"),
    as_json: JsonFlag = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Open the live view, and stay until Ctrl-C.")
    ] = False,
) -> None:
    """Nine nodes recover a picture that none of them can see alone."""
    limit_threads(threads_per_node(DEMO_NODES))

    from dsrnode.cluster import night_sky
    from dsrnode.cluster.child import Orders
    from dsrnode.cluster.local import scratch_directory, solve_with_processes
    from dsrnode.problems.job import Job

    night_sky.check_picture_path(out)
    problem = night_sky.make_problem()
    print(problem.introduction, file=sys.stderr)
    with scratch_directory() as directory:
        source, orders = problem.write(directory), Orders(shows_progress=True)
        if watch:
            raise typer.Exit(_solve_on_show(problem, source, directory, out, as_json))
        result = solve_with_processes(
            source, problem.topology, "rows", Job(), orders, may_fork=True
        )
    raise typer.Exit(_report(problem, result, out, as_json))


def _solve_on_show(
    problem: DemoProblem, source: Source, directory: Path, out: Path, as_json: bool
) -> int:
    from dsrnode.cluster.background import serving_nodes
    from dsrnode.cluster.loops import run_on_own_loop
    from dsrnode.cluster.night_sky import HEIGHT, WIDTH
    from dsrnode.daemon import client
    from dsrnode.problems.job import Job

    code = 1
    with (
        watching.until_interrupted(),
        serving_nodes(directory, "demo", source, problem.topology) as configs,
        watching.live_view(configs, (HEIGHT, WIDTH), open_browser=True),
    ):
        result = run_on_own_loop(client.submit(configs[0], Job()))
        code = _report(problem, result, out, as_json)
        sys.stdout.flush()
        print(f"Give it more jobs: dsrnode submit --config {configs[0].path}", file=sys.stderr)
        watching.wait_forever()
    return code


def _report(problem: DemoProblem, result: Result, out: Path, as_json: bool) -> int:
    problem.judge(result, out)
    code = reports.show_result(result, None, as_json)
    if result.x is not None:
        print(f"The picture is in {out}", file=sys.stderr if as_json else sys.stdout)
    return code
