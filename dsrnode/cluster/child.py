"""One node as the child of a supervisor."""

from __future__ import annotations

import contextlib
import json
import os
import random
import signal
import sys
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dsrnode import files
from dsrnode.cluster.progress import progress_display
from dsrnode.config.node_file import Config, read_config
from dsrnode.daemon.logs import configure_logs
from dsrnode.daemon.process import Extras, run_process
from dsrnode.errors import InputError
from dsrnode.faults.injector import FaultInjector
from dsrnode.faults.plan import Fault

ERROR_FILE = "error.txt"  # in the state directory; the supervisor prints one for all nodes
_ORPHAN_CHECK_S = 0.5  # how long a node may outlive a supervisor that was killed


@dataclass(frozen=True)
class Orders:
    """What a supervisor tells its children. It travels as JSON."""

    log_level: str = "warning"
    log_json: bool = False
    shows_progress: bool = False
    faults: list[dict[str, Any]] = field(default_factory=list)
    began_at: float = 0.0  # wall-clock time, from which faults are counted
    parent_pid: int = 0  # told, since a parent may die before its child can look

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @property
    def is_orphaned(self) -> bool:
        # Windows gives an orphan no new parent, and its launchers stand between the two.
        return os.name == "posix" and self.parent_pid not in (0, os.getppid())

    @property
    def plan(self) -> list[Fault]:
        return [Fault(**fault) for fault in self.faults]


def run_child(config: Config, orders: Orders) -> int:
    """Returns the exit code."""
    configure_logs(orders.log_level, as_json=orders.log_json)
    _end_with_parent(orders)
    injector = FaultInjector(orders.plan, random.Random()) if orders.faults else None
    try:
        with progress_display(config.job if orders.shows_progress else None) as show:
            extras = Extras(on_progress=show, injector=injector, faults_epoch=orders.began_at)
            result = run_process(config, extras)
    except InputError as error:
        try:
            files.write_text(config.state_dir / ERROR_FILE, str(error))
        except InputError:
            print(f"error: {error}", file=sys.stderr)
        return 2
    return 0 if result is None or result.ok else 1


def _end_with_parent(orders: Orders) -> None:
    """Leave no orphan, even if the parent is killed outright."""

    def watch() -> None:
        while not orders.is_orphaned:
            time.sleep(_ORPHAN_CHECK_S)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def exit_now(code: int) -> None:
    """Without waiting for a thread that is still deep in a product."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)


if __name__ == "__main__":
    exit_now(run_child(read_config(Path(sys.argv[1])), Orders(**json.loads(sys.stdin.read()))))
