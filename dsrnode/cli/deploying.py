"""Commands that hand a network's directory to Compose, Swarm, Kubernetes, systemd or MPI."""

from __future__ import annotations

import contextlib
import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from dsrnode import files
from dsrnode.cli.nodes import DirectoryArgument, run_node
from dsrnode.cli.options import DEFAULT_CONFIG, ConfigFlag, JsonFlag, LogJsonFlag, LogLevelFlag
from dsrnode.cluster.stop_code import MARK_STOP_VARIABLE, continue_as_child
from dsrnode.cluster.threads import limit_threads
from dsrnode.errors import InputError

DEFAULT_IMAGE = "dsrnode"
ImageFlag = Annotated[str, typer.Option(help="The image, as docker/build.sh makes it.")]
UserFlag = Annotated[
    str | None,
    typer.Option(metavar="UID:GID", help="Default: the keys' owner, or 10001:0 if that is root."),
]
DataRootFlag = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="Where the hosts keep the directory (default: as here)."),
]
PinFlag = Annotated[
    bool, typer.Option("--pin", help="Run each node on the host labelled dsrnode.SERVICE=true.")
]


def compose(
    directory: DirectoryArgument,
    isolate: Annotated[
        bool, typer.Option("--isolate", help="A network per link: only neighbours can meet.")
    ] = False,
    publish: Annotated[
        bool, typer.Option("--publish", help="Open the nodes' ports on this machine's loopback.")
    ] = False,
    image: ImageFlag = DEFAULT_IMAGE,
    user: UserFlag = None,
) -> None:
    """Write DIR/docker-compose.yml: one container per node."""
    from dsrnode.cluster.compose import COMPOSE_FILE, compose_text
    from dsrnode.cluster.containers import admit_image_user, plan_containers

    containers = plan_containers(directory, user)
    text = compose_text(directory, containers, image, isolate=isolate, publish=publish)
    admit_image_user(containers)
    _write(directory / COMPOSE_FILE, text, "docker compose -f {} up --remove-orphans")


def swarm(
    directory: DirectoryArgument,
    data_root: DataRootFlag = None,
    pin: PinFlag = False,
    image: ImageFlag = DEFAULT_IMAGE,
    user: UserFlag = None,
) -> None:
    """Write DIR/docker-stack.yml for Docker Swarm."""
    from dsrnode.cluster.containers import admit_image_user, mounted_from, plan_containers
    from dsrnode.cluster.swarm import STACK_FILE, stack_text

    containers = plan_containers(directory, user)
    text = stack_text(containers, image, mounted_from(directory, data_root), pin=pin)
    admit_image_user(containers)
    _write(directory / STACK_FILE, text, f"docker stack deploy --prune -c {{}} {_label(directory)}")


def kubernetes(
    directory: DirectoryArgument,
    claim: Annotated[
        str | None, typer.Option(help="A PersistentVolumeClaim that holds what DIR holds.")
    ] = None,
    data_root: DataRootFlag = None,
    pin: PinFlag = False,
    image: ImageFlag = DEFAULT_IMAGE,
    user: UserFlag = None,
) -> None:
    """Write DIR/kubernetes.yml, with the keys as Secrets."""
    from dsrnode.cluster.containers import admit_image_user, mounted_from, plan_containers
    from dsrnode.cluster.kubernetes import MANIFEST_FILE, manifest_text, removal_command

    if claim is not None and data_root is not None:
        raise InputError("--claim and --data-root both say where the shares are. Give one.")
    network = _label(directory)
    containers = plan_containers(directory, user, prefix=f"{network}-")
    storage = mounted_from(directory, data_root) if claim is None else claim
    text = manifest_text(network, containers, image, storage, pin=pin)
    admit_image_user(containers)
    command = f"{removal_command(network)} && kubectl apply -f {{}}"
    _write(directory / MANIFEST_FILE, text, command, private=True)


def systemd(config: ConfigFlag = DEFAULT_CONFIG) -> None:
    """Print a systemd unit that runs one node on this machine."""
    from dsrnode.cluster.systemd import unit_text
    from dsrnode.config.node_file import read_own_config

    print(unit_text(read_own_config(config)), end="")


def rank(
    directory: DirectoryArgument,
    host_suffix: Annotated[
        str, typer.Option(help="Added to each host's name to choose a network, such as -ib.")
    ] = "",
    as_json: JsonFlag = False,
    log_level: LogLevelFlag = "info",
    log_json: LogJsonFlag = False,
) -> None:
    """Under mpirun or srun: be the node of DIR that has this rank."""
    from dsrnode.cluster.launchers import find_rank, threads_of_rank

    own = find_rank(os.environ)
    limit_threads(threads_of_rank(os.environ))

    from dsrnode.cluster import ranks

    with (
        ranks.among_ranks(ranks.config_of(directory, own), own, host_suffix) as config,
        Path(os.devnull).open("w") as nowhere,
        contextlib.redirect_stdout(nowhere) if own.number else contextlib.nullcontext(),
    ):
        run_node(config, as_json, log_level, log_json)


def start_container(
    neighbour: Annotated[list[str] | None, typer.Option(metavar="NAME=ADDRESS")] = None,
    log_level: Annotated[str, typer.Option(envvar="DSRNODE_LOG_LEVEL")] = "info",
    log_json: Annotated[bool, typer.Option("--log-json", envvar="DSRNODE_LOG_JSON")] = False,
    mark_stop: Annotated[
        bool,
        typer.Option(
            "--mark-stop", envvar=MARK_STOP_VARIABLE, help="Exit 143, not 1, after SIGTERM."
        ),
    ] = False,
) -> None:
    """What the files of compose, swarm and kubernetes run: `start`, with their addresses."""
    if mark_stop:
        continue_as_child()  # before numpy starts its threads

    from dsrnode.cluster.containers import inside_container
    from dsrnode.config.node_file import read_config

    config = inside_container(read_config(DEFAULT_CONFIG), neighbour or [])
    run_node(config, False, log_level, log_json)


def _label(directory: Path) -> str:
    from dsrnode.cluster.containers import dns_label

    return dns_label(directory.resolve().name)


def _write(path: Path, text: str, command: str, *, private: bool = False) -> None:
    files.write_text(path, text, private=private)
    print(f"{path} is written. Start it with: {command.format(shlex.quote(str(path)))}")
