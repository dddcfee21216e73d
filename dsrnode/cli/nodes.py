"""Commands that make, run and talk to long-lived nodes."""

from __future__ import annotations

import contextlib
import json
import sys
from collections.abc import Coroutine, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsrnode.cli import reports
from dsrnode.cli.options import (
    DEFAULT_CONFIG,
    AddressFlag,
    ConfigFlag,
    JsonFlag,
    LogJsonFlag,
    LogLevelFlag,
    OutFlag,
    PartitionFlag,
    SeedFlag,
    TopologyFlag,
    address_of,
    with_flags,
)
from dsrnode.cluster.defaults import BASE_PORT
from dsrnode.cluster.threads import limit_threads, threads_per_node
from dsrnode.config.key_names import as_config_keys
from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.problems.job import DEFAULT_TOPOLOGY

if TYPE_CHECKING:
    from dsrnode.config.node_file import Config
    from dsrnode.problems.result import Result

DirectoryArgument = Annotated[Path, typer.Argument(help="The network's directory.")]


@with_flags
def init(
    directory: DirectoryArgument,
    source: Source,
    *,
    topology: TopologyFlag = DEFAULT_TOPOLOGY,
    partition: PartitionFlag = "rows",
    base_port: Annotated[
        int, typer.Option(help="The first node's port; the rest follow.")
    ] = BASE_PORT,
    options: dict[str, Any],
    out: Annotated[str | None, typer.Option(help="The name of each node's x (x.npy).")] = None,
    seed: SeedFlag = 0,
) -> None:
    """Split data into one directory per node, with its config and key.

    With any job option the nodes run that job and exit. Without, they serve `submit`.
    """
    from dsrnode.cluster.directories import init_network
    from dsrnode.config.job_options import checked_job
    from dsrnode.data.load import check_partition
    from dsrnode.topology import parse_topology

    check_partition(partition)
    if out is not None and Path(out).name != out:
        raise InputError(f"--out {out}: each node writes in its own directory. Give just a name.")
    job = checked_job(options, partition, Path(out) if out else None) if options or out else None
    graph = parse_topology(topology, seed)
    init_network(directory, source, graph, partition, job, base_port=base_port, out=out or "x.npy")
    print(
        f"{len(graph.names)} nodes are in {directory}. Run them here with: dsrnode up {directory}"
    )


def start(
    config: ConfigFlag = DEFAULT_CONFIG,
    as_json: JsonFlag = False,
    log_level: LogLevelFlag = "info",
    log_json: LogJsonFlag = False,
) -> None:
    """Run one node: its config's [job] and exit, or serve until stopped."""
    from dsrnode.config.node_file import read_config

    run_node(read_config(config), as_json, log_level, log_json)


def run_node(config: Config, as_json: bool, log_level: str, log_json: bool) -> None:
    from dsrnode.cluster.child import exit_now
    from dsrnode.cluster.directories import threads_of
    from dsrnode.cluster.progress import progress_display
    from dsrnode.daemon.logs import configure_logs
    from dsrnode.daemon.process import Extras, run_process

    configure_logs(log_level, as_json=log_json)
    if threads := threads_of(config):
        limit_threads(threads)
    with _naming_config_keys(), progress_display(config.job) as show:
        result = run_process(config, Extras(on_progress=show))
    exit_now(0 if result is None else _show_configured(result, config.out, as_json))


@contextlib.contextmanager
def _naming_config_keys() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(as_config_keys(str(error))) from None


def _show_configured(result: Result, out: Path | None, as_json: bool) -> int:
    result.reason = as_config_keys(result.reason)
    return reports.show_result(result, out, as_json)


def up(
    directory: DirectoryArgument,
    as_json: JsonFlag = False,
    log_level: LogLevelFlag = "info",
    log_json: LogJsonFlag = False,
) -> None:
    """Run every node of a directory on this machine."""
    limit_threads(threads_per_node(len(list(directory.glob("*/node.toml")))))

    from dsrnode.cluster.child import Orders
    from dsrnode.cluster.directories import read_network
    from dsrnode.cluster.local import read_result
    from dsrnode.cluster.supervisor import Supervisor, raise_first_error
    from dsrnode.daemon.logs import configure_logs
    from dsrnode.results.merge import merge_results

    configure_logs(log_level, as_json=log_json)
    configs = read_network(directory)
    orders = Orders(log_level, log_json, shows_progress=True)
    codes = Supervisor(configs, orders, forwards_reloads=True).run()
    with _naming_config_keys():
        raise_first_error(configs)
    job = next((config.job for config in configs if config.job), None)
    if job is not None:
        # A node that was killed wrote nothing now, and its files are those of an earlier run.
        results = {
            c.identity.name: read_result(c) if codes[c.identity.name] in (0, 1) else None
            for c in configs
            if c.job
        }
        result = merge_results(results, job, configs[0].partition)
        out = directory / "*" / next(config.out.name for config in configs if config.out)
        raise typer.Exit(_show_configured(result, out, as_json))


@with_flags
def submit(
    *,
    config: ConfigFlag = DEFAULT_CONFIG,
    options: dict[str, Any],
    out: OutFlag = None,
    as_json: JsonFlag = False,
    address: AddressFlag = None,
) -> None:
    """Give a running network a job through this node. Ctrl-C cancels the job.

    With --track the job stands: it solves each frame that `dsrnode feed` brings, and this prints a
    JSON line for each.
    """
    from dsrnode.cluster.loops import run_on_own_loop
    from dsrnode.cluster.progress import progress_display
    from dsrnode.config.job_options import checked_job
    from dsrnode.config.node_file import read_own_config
    from dsrnode.daemon import client

    node = read_own_config(config)
    job = checked_job(options, node.partition, out)
    if job.track:
        from dsrnode.cli.tracking import show_frames

        show_frames(node, address_of(address), out, job)
    with progress_display(job) as show:
        result = run_on_own_loop(client.submit(node, job, address_of(address), show, _say_waiting))
    reports.finish(result, out, as_json)


def _say_waiting(reason: str) -> None:
    print(f"waiting: {reports.printable(reason)}", file=sys.stderr)


def status(
    config: ConfigFlag = DEFAULT_CONFIG, as_json: JsonFlag = False, address: AddressFlag = None
) -> None:
    """Show a running node's links, tree and jobs. Exits 1 if the node does not answer."""
    from dsrnode.config.node_file import read_own_config
    from dsrnode.daemon import client
    from dsrnode.problems.result import to_plain

    state = ask_node(client.status(read_own_config(config), address_of(address)))
    print(json.dumps(to_plain(state), indent=1) if as_json else reports.describe_status(state))


def cancel(
    job: Annotated[str | None, typer.Argument(help="A job's id, from `status`.")] = None,
    config: ConfigFlag = DEFAULT_CONFIG,
    address: AddressFlag = None,
) -> None:
    """Stop the running job, or one that waits at this node."""
    from dsrnode.config.node_file import read_own_config
    from dsrnode.daemon import client

    job_id = ask_node(client.cancel(read_own_config(config), job, address_of(address)))
    print(f"Job {job_id} is cancelled.")


def keygen(
    out: Annotated[Path, typer.Option(help="The secret key's file.")] = Path("node.key"),
    show: Annotated[
        bool, typer.Option("--show", help="Use the key that is already there.")
    ] = False,
) -> None:
    """Make a node's secret key, and print the public key to give to its neighbours."""
    from dsrnode.transport.keys import create_key_file, read_key_file

    print((read_key_file(out) if show else create_key_file(out)).public)
    if not show:
        print(f"That is the public key. The secret one is in {out}: keep it here.", file=sys.stderr)


def ask_node(request: Coroutine[Any, Any, Any]) -> Any:
    from dsrnode.cluster.loops import run_on_own_loop
    from dsrnode.daemon import client

    try:
        return run_on_own_loop(request)
    except client.UnreachableError as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
