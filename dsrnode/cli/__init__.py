"""The `dsrnode` command. Only the command that is asked for is imported, so all start quickly."""

from __future__ import annotations

import gc
import importlib
import io
import os
import sys
from typing import Annotated, Any

import typer

import dsrnode
from dsrnode.errors import InputError

# At Python's own 700, collecting while the modules load takes a tenth of the start-up.
_OBJECTS_PER_COLLECTION = 20_000

# Command -> its module, and its line in the overview. The function has the command's name.
COMMANDS = {
    "demo": ("demo", "Watch nine nodes recover a picture."),
    "generate": ("tools", "Write a test problem."),
    "solve": ("solving", "Start real nodes here, solve, and stop them."),
    "simulate": ("solving", "Solve on a virtual network and clock."),
    "compare": ("solving", "Simulate several methods side by side."),
    "plot": ("tools", "Draw convergence traces."),
    "methods": ("tools", "List the methods."),
    "topology": ("tools", "Look at a network's graph."),
    "site": ("joining", "Make one site's directory and card."),
    "network": ("joining", "Join the sites' cards into a network."),
    "init": ("nodes", "Make a directory for each node."),
    "start": ("nodes", "Run one node."),
    "up": ("nodes", "Run every node of a directory here."),
    "submit": ("nodes", "Give a running network a job."),
    "status": ("nodes", "Show a running node's links and jobs."),
    "cancel": ("nodes", "Stop a job."),
    "approve": ("overseeing", "See and approve a job that waits for this site."),
    "audit": ("overseeing", "Show what this site was asked, and what it sent."),
    "messages": ("overseeing", "Show a recorded link's messages."),
    "feed": ("tracking", "Give a node its readings, frame by frame."),
    "follow": ("tracking", "Print a standing job's estimates, frame by frame."),
    "describe": ("studying", "Summarise each column over the sites."),
    "predict": ("studying", "Apply a saved result to new rows."),
    "report": ("studying", "Write a result as one page."),
    "keygen": ("nodes", "Make a node's key."),
    "watch": ("watching", "Show a running network in a browser."),
    "compose": ("deploying", "Write a Compose file."),
    "swarm": ("deploying", "Write a Docker Swarm stack."),
    "kubernetes": ("deploying", "Write Kubernetes manifests."),
    "systemd": ("deploying", "Print a systemd unit."),
    "rank": ("deploying", "Run one node under mpirun or srun."),
    "start-container": ("deploying", ""),  # hidden: the files written above call it
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dsrnode {dsrnode.__version__}")
        raise typer.Exit


def _main_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find the sparse x in Ax = b when the rows or columns of A are spread over many nodes.

    Start with `dsrnode demo`. Exit codes: 0 an answer, 1 no answer, 2 bad input.
    """


def make_app(arguments: list[str]) -> typer.Typer:
    plain: dict[str, Any] = {"add_completion": False, "rich_markup_mode": None}
    settings = {"help_option_names": ["-h", "--help"]}
    app = typer.Typer(
        pretty_exceptions_enable=False, no_args_is_help=True, context_settings=settings, **plain
    )
    app.callback()(_main_options)
    wanted = next((word for word in arguments if not word.startswith("-")), "")
    if wanted not in COMMANDS:
        for name, (_, summary) in COMMANDS.items():
            app.command(name, short_help=summary, hidden=not summary)(lambda: None)
        return app
    module_name, summary = COMMANDS[wanted]
    module = importlib.import_module(f"dsrnode.cli.{module_name}")
    if wanted == "topology":
        group = typer.Typer(help=summary, no_args_is_help=True, **plain)
        group.command()(module.show)
        app.add_typer(group, name=wanted)
    else:
        app.command(wanted)(getattr(module, wanted.replace("-", "_")))
    return app


def main() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale may lack the letters of a user's names
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        make_app(sys.argv[1:])(prog_name="dsrnode")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("error: this machine's memory cannot hold that. Use less data.", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
