"""The demo command."""

from __future__ import annotations

import asyncio
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsrnode.cli import reports, watching
from dsrnode.cli.nodes import ask_node
from dsrnode.cli.options import JsonFlag
from dsrnode.cli.tracking import frame_line, say, show_ending
from dsrnode.cluster.defaults import DEMO_NODES
from dsrnode.cluster.threads import limit_threads, threads_per_node
from dsrnode.errors import InputError

if TYPE_CHECKING:
    from dsrnode.cluster.night_sky import DemoProblem
    from dsrnode.config.node_file import Config
    from dsrnode.data.source import Source
    from dsrnode.problems.result import Result

_PICTURE = Path("dsrnode-demo.png")
_FRAMES_PER_LINE = 5  # one a second


def demo(
    out: Annotated[Path, typer.Option(help="The picture to write.")] = _PICTURE,
    as_json: JsonFlag = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Open the live view, and stay until Ctrl-C.")
    ] = False,
    track: Annotated[
        bool, typer.Option("--track", help="Follow a moving source in the live view, until Ctrl-C.")
    ] = False,
) -> None:
    """Nine nodes recover a picture that none of them can see alone."""
    limit_threads(threads_per_node(DEMO_NODES))
    if track and out != _PICTURE:
        raise InputError(
            "--track shows its frames in the live view, and writes no picture. Drop --out."
        )
    if track:
        raise typer.Exit(_track_on_show(as_json))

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


def _track_on_show(as_json: bool) -> int:
    from dsrnode.cluster import sensor_field
    from dsrnode.cluster.background import serving_nodes
    from dsrnode.cluster.local import scratch_directory
    from dsrnode.daemon import tracking_client

    field = sensor_field.make_field()
    print(field.introduction, file=sys.stderr)

    async def track(configs: list[Config]) -> Result:
        def show(result: Result) -> None:
            if as_json or result.details["solved"] % _FRAMES_PER_LINE == 1:
                print(frame_line(result) if as_json else _describe_frame(result), flush=True)

        feeding = asyncio.create_task(field.feed(configs, notify=lambda text: None))
        try:
            return await tracking_client.follow(configs[0], None, show, say, sensor_field.JOB)
        finally:
            feeding.cancel()

    with (
        watching.until_interrupted(),
        scratch_directory() as directory,
        serving_nodes(
            directory, "demo", field.write(directory), field.topology, field.faults
        ) as configs,
        watching.live_view(
            configs, (sensor_field.SIDE,) * 2, open_browser=True, sensors=field.sensors_by_node
        ),
    ):
        return show_ending(ask_node(track(configs)))
    return 0


def _describe_frame(result: Result) -> str:
    from dsrnode.cluster.sensor_field import located, source_at

    assert result.x is not None and result.frame is not None
    place, truth = located(result.x), source_at(result.frame)
    found = "nothing is found"
    if place is not None:
        error = math.dist(place, truth)
        found = f"the source is at ({place[0]:.1f}, {place[1]:.1f}), {error:.1f} cells off"
    without = f", without {', '.join(result.missing)}" if result.missing else ""
    return f"frame {result.frame}: {result.status} in {result.rounds} rounds{without}; {found}"


def _report(problem: DemoProblem, result: Result, out: Path, as_json: bool) -> int:
    problem.judge(result, out)
    code = reports.show_result(result, None, as_json)
    if result.x is not None:
        print(f"The picture is in {out}", file=sys.stderr if as_json else sys.stdout)
    return code
