"""Runs every node of a directory as a process on this machine, and leaves none behind."""

from __future__ import annotations

import contextlib
import dataclasses
import gc
import json
import math
import os
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

from dsrnode import files
from dsrnode.cluster.child import ERROR_FILE, Orders, exit_now, run_child
from dsrnode.cluster.directories import read_network
from dsrnode.cluster.threads import can_fork
from dsrnode.collectives.aggregate import prepare_messages
from dsrnode.config.node_file import Config
from dsrnode.errors import InputError
from dsrnode.node.running.runner import import_for
from dsrnode.problems.job import Job

_CRASHED = 70  # an exit code that no result has
_BAD_INPUT = 2
_POLL_S = 0.01  # short beside the start of a node, so a fault plan's times are kept
_TERMINATE_S = 1.7  # before a node that was told to stop is killed, so all end within two seconds
_RELOAD: signal.Signals | None = getattr(signal, "SIGHUP", None)  # Windows has none


class _Process:
    """Forked where that is safe, since importing numpy once instead of per node saves seconds."""

    def __init__(self, config: Config, orders: Orders, *, forks: bool) -> None:
        self.exit_code: int | None = None
        self._spawned = None
        if forks:
            orders = dataclasses.replace(orders, parent_pid=os.getpid())
            self._pid = os.fork()
            if self._pid == 0:
                self._be_child(config, orders)
        else:
            command = [sys.executable, "-P", "-m", "dsrnode.cluster.child", str(config.path)]
            self._spawned = start_with_orders(command, orders)
            self._pid = self._spawned.pid

    @staticmethod
    def _be_child(config: Config, orders: Orders) -> None:
        code = _CRASHED
        try:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)
            code = run_child(config, orders)
        except BaseException:
            traceback.print_exc()
        finally:
            exit_now(code)

    def is_running(self) -> bool:
        if self._spawned:
            self.exit_code = self._spawned.poll()
        elif self.exit_code is None:
            pid, status = os.waitpid(self._pid, os.WNOHANG)
            self.exit_code = os.waitstatus_to_exitcode(status) if pid else None
        return self.exit_code is None

    def send(self, name: str) -> None:
        if self.is_running():
            os.kill(self._pid, getattr(signal, name, signal.SIGTERM))

    def kill(self) -> None:
        self.send("SIGKILL")
        while self.is_running():
            time.sleep(_POLL_S)


def start_with_orders(
    command: list[str], orders: Orders, environment: dict[str, str] | None = None
) -> subprocess.Popen[str]:
    process = subprocess.Popen(command, stdin=subprocess.PIPE, text=True, env=environment)
    assert process.stdin
    with contextlib.suppress(BrokenPipeError), process.stdin:
        process.stdin.write(dataclasses.replace(orders, parent_pid=os.getpid()).to_json())
    return process


class Supervisor:
    """Must own the main thread of a process that has no sockets to fork. It starts no thread.

    With `forwards_reloads`, SIGHUP goes on to the nodes. Otherwise it ends this process as usual.
    """

    def __init__(
        self, configs: list[Config], orders: Orders, *, forwards_reloads: bool = False
    ) -> None:
        self._configs = {config.identity.name: config for config in configs}
        self._orders = dataclasses.replace(orders, began_at=time.time())
        self._processes: dict[str, _Process] = {}
        self._reload_signal = _RELOAD if forwards_reloads else None
        self._is_reload_due = False
        self._is_stopping = False
        self._forks = False

    def run(self) -> dict[str, int | None]:
        """Until all nodes have ended, one meets bad input, or a signal comes. Gives exit codes."""
        for config in self._configs.values():
            with contextlib.suppress(OSError):
                (config.state_dir / ERROR_FILE).unlink()
            import_for(config.job or Job(), config.partition)  # once, before the forks
        prepare_messages()
        self._forks = can_fork()
        gc.freeze()  # or each child's collector would copy every page by touching it
        with self._noting_signals():
            try:
                for name in self._configs:
                    self._start(name)
                self._watch()
            finally:
                self._stop_all()
        return {name: process.exit_code for name, process in self._processes.items()}

    def _start(self, name: str) -> None:
        is_first = name == next(iter(self._configs))
        orders = (
            self._orders if is_first else dataclasses.replace(self._orders, shows_progress=False)
        )
        sys.stdout.flush()
        # The child inherits this, so a reload cannot kill it before it has its own handler.
        with _handling(self._reload_signal, signal.SIG_IGN):
            self._processes[name] = _Process(self._configs[name], orders, forks=self._forks)

    def _watch(self) -> None:
        agenda = sorted(self._agenda(), key=lambda entry: entry[0])
        crashed: set[str] = set()
        while not self._is_stopping and not self._orders.is_orphaned:
            while agenda and self._orders.began_at + agenda[0][0] <= time.time():
                _, action, name = agenda.pop(0)
                self._act(action, name, crashed)
            if self._is_reload_due:
                self._forward_reload()
            running = [name for name, process in self._processes.items() if process.is_running()]
            if not running and not any(name in crashed for _, _, name in agenda):
                return
            if any(process.exit_code == _BAD_INPUT for process in self._processes.values()):
                return
            time.sleep(_POLL_S)

    def _forward_reload(self) -> None:
        self._is_reload_due = False
        for process in self._processes.values():
            process.send("SIGHUP")

    def _agenda(self) -> Iterator[tuple[float, str, str]]:
        for fault in self._orders.plan:
            actions = {"crash": ("kill", "restart"), "pause": ("SIGSTOP", "SIGCONT")}.get(
                fault.kind
            )
            for name in fault.nodes if actions else ():
                assert actions
                yield fault.start_s, actions[0], name
                if fault.end_s < math.inf:
                    yield fault.end_s, actions[1], name

    def _act(self, action: str, name: str, crashed: set[str]) -> None:
        process = self._processes[name]
        if action == "kill" and process.is_running():
            process.kill()
            crashed.add(name)
        elif action == "restart" and name in crashed:
            crashed.remove(name)
            self._start(name)
        elif action.startswith("SIG"):
            process.send(action)

    def _stop_all(self) -> None:
        for process in self._processes.values():
            process.send("SIGTERM")
            process.send("SIGCONT")
        deadline = time.monotonic() + _TERMINATE_S
        for process in self._processes.values():
            while process.is_running() and time.monotonic() < deadline:
                time.sleep(_POLL_S)
            process.kill()

    @contextlib.contextmanager
    def _noting_signals(self) -> Iterator[None]:
        def note_stop(number: int, frame: object) -> None:
            self._is_stopping = True

        def note_reload(number: int, frame: object) -> None:
            self._is_reload_due = True

        with (
            _handling(signal.SIGINT, note_stop),
            _handling(signal.SIGTERM, note_stop),
            _handling(self._reload_signal, note_reload),
        ):
            yield


@contextlib.contextmanager
def _handling(number: int | None, handler: Callable[[int, object], None] | int) -> Iterator[None]:
    if number is None:
        yield
        return
    earlier = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, earlier)


def raise_first_error(configs: list[Config]) -> None:
    for config in configs:
        if (path := config.state_dir / ERROR_FILE).is_file():
            raise InputError(files.read_text(path))


if __name__ == "__main__":
    # A fresh process to fork from, for programs that may have threads of their own.
    Supervisor(read_network(Path(sys.argv[1])), Orders(**json.loads(sys.stdin.read()))).run()
