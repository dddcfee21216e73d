"""A node on real sockets: from its config to its outcome."""

from __future__ import annotations

import asyncio
import contextlib
import faulthandler
import logging
import random
import signal
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dsrnode import files
from dsrnode.collectives.aggregate import prepare_messages
from dsrnode.config.identity import Identity
from dsrnode.config.node_file import Config
from dsrnode.daemon import local_address
from dsrnode.daemon.memory import peak_memory_bytes, reuse_freed_memory
from dsrnode.daemon.network_watch import NetworkWatch
from dsrnode.daemon.policy_watch import PolicyWatch
from dsrnode.daemon.service import Service
from dsrnode.daemon.source_files import SourceFiles
from dsrnode.daemon.state_lock import locked
from dsrnode.data.leeway import Leeway
from dsrnode.data.share import Share
from dsrnode.data.write import check_output, write_solution
from dsrnode.errors import InputError
from dsrnode.faults.injector import FaultInjector
from dsrnode.node.checkpoints.stores import FileCheckpointStore
from dsrnode.node.data_store import FixedOrigin, describe_failure
from dsrnode.node.facilities import Facilities, Progress
from dsrnode.node.job_queue import Outcome
from dsrnode.node.node import Node
from dsrnode.node.running.runner import import_for
from dsrnode.privacy.audit_log import AuditLog
from dsrnode.problems.job import Job
from dsrnode.problems.result import Result
from dsrnode.results.outputs import DUAL_FILE, write_result
from dsrnode.transport.keys import take_key
from dsrnode.transport.switchboard import Switchboard
from dsrnode.work_threads import run_in_thread

_STDERR = 2  # by number, as a progress display swaps sys.stderr for its own
# For clients to get their results, within the two seconds that a node has to stop in. One that
# misses its result finds it in the state directory.
_LAST_REPLIES_S = 0.4


@dataclass(frozen=True)
class Extras:
    """What a program that embeds or supervises a node may add to its config."""

    share: Share | None = None  # instead of the config's [data]
    on_progress: Callable[[int, dict[str, float]], None] = lambda iteration, measures: None
    injector: FaultInjector | None = None
    faults_epoch: float = 0.0  # the wall-clock time from which its faults are counted


class Daemon:
    def __init__(self, config: Config, extras: Extras) -> None:
        self._config = config
        self._extras = extras
        self._loop = asyncio.get_running_loop()
        self._outcome: Outcome | None = None
        log = logging.LoggerAdapter(logging.getLogger("dsrnode"), {"node": config.identity.name})
        self._files = SourceFiles(config.source, config.partition, log, Leeway.of(config.job))
        self._network = NetworkWatch(config, log)
        facilities = Facilities(
            FixedOrigin(extras.share) if extras.share else self._files,
            FileCheckpointStore(config.state_dir / "checkpoint"),
            FileCheckpointStore(config.state_dir / "membership"),
            FileCheckpointStore(config.state_dir / "masked_jobs"),
            network_files=self,
            secret_key=lambda: self._keys.secret,
            policy=PolicyWatch(config, log).latest,
            audit=AuditLog(config.state_dir, log),
            on_waiting=lambda job_id, reason: self._service.show_waiting(job_id, reason),
            on_progress=self._show_progress,
            on_result=self._keep_served_result,
        )
        self.node = Node(config.identity, self, facilities, random.SystemRandom())

    async def run(self) -> Result | None:
        """The result of the configured job, or None from a serving node that was stopped."""
        config = self._config
        if config.out:
            check_output(config.out)
        is_masked = bool(config.policy and config.policy.require_masked)
        import_for(
            config.job or Job(masked=is_masked and config.partition == "rows"), config.partition
        )
        prepare_messages()
        async with contextlib.AsyncExitStack() as stack:
            self._open_sockets(stack)
            stack.enter_context(locked(config.state_dir))
            stack.enter_context(local_address.published(config, self._sockets.listener.address))
            stack.callback(self._files.release)
            if config.metrics:
                from dsrnode.daemon.metrics import serve_metrics

                stack.callback(serve_metrics(self.node, config))
            stack.push_async_callback(self._leave)
            if config.job:
                self.node.submit(config.job, self._keep_outcome, configured=True)
            loading = asyncio.create_task(self._load())
            stack.callback(loading.cancel)
            watching = asyncio.create_task(self._files.watch(self._check_files))
            stack.callback(watching.cancel)
            await self.node.finished.wait()
        if isinstance(self._outcome, InputError):
            raise self._outcome
        return self._outcome

    def stop_on_signals(self) -> None:
        def handle(number: int, frame: object) -> None:
            reason = f"{self._config.identity.name} was stopped by {signal.Signals(number).name}."
            self._loop.call_soon_threadsafe(self.node.stop, reason)

        for number in (signal.SIGINT, signal.SIGTERM):
            try:
                self._loop.add_signal_handler(number, handle, number, None)
            except NotImplementedError:  # Windows
                signal.signal(number, handle)

    def reload_on_signal(self) -> None:
        def reload() -> None:
            self._files.doubt()
            self._network.doubt()
            self.node.reload()

        if hasattr(signal, "SIGHUP"):
            self._loop.add_signal_handler(signal.SIGHUP, reload)

    # The node's wire

    def transmit(self, peer: str, frame: bytes) -> None:
        injector = self._extras.injector
        if injector is None:
            self._sockets.transmit(peer, frame)
            return
        now = time.time() - self._extras.faults_epoch
        for delay_s in injector.delays(self._config.identity.name, peer, now):
            self._loop.call_later(delay_s, self._sockets.transmit, peer, frame)

    def trouble(self, peer: str) -> str:
        return self._sockets.trouble(peer)

    # The node's network files

    @property
    def fault(self) -> str:
        return self._network.fault

    def latest(self) -> Identity:
        self._network.look()
        return self._network.latest.identity

    @contextlib.contextmanager
    def taking_up(self) -> Iterator[None]:
        config = self._network.latest
        try:
            keys = take_key(config)
        except InputError as error:
            self._network.latest = self._config
            self._network.refuse(str(error))
            raise
        yield
        self._config, self._keys = config, keys
        self._sockets.reconfigure(config, keys)

    # Starting and stopping

    def _open_sockets(self, stack: contextlib.AsyncExitStack) -> None:
        config, overlay = self._config, self.node.overlay
        keys = self._keys = take_key(config)
        for peer in config.neighbours:
            if peer.public_key == keys.public:
                raise InputError(
                    f"{config.path}: the public_key of {peer.name} is this node's own. "
                    f"Run `dsrnode keygen --show` at {peer.name} and copy what it prints."
                )
        self._service: Service = Service(
            self.node, config, lambda client, frame: self._sockets.listener.reply(client, frame)
        )
        self._sockets: Switchboard = Switchboard(
            config,
            keys,
            overlay.connections,
            dropped=overlay.traffic.dropped,
            from_client=self._service.frame_received,
            log=self.node.log,
        )
        stack.push_async_callback(self._sockets.close)
        self.node.log.info(
            f"listening on {config.listen}" if config.listen else "dialling out only"
        )
        if fingerprint := config.identity.fingerprint:
            self.node.log.info("the network file's fingerprint is %s", fingerprint)

    def _check_files(self) -> None:
        self.node.check_data()
        self.node.check_network_file()

    async def _load(self) -> None:
        config, began_at = self._config, self._loop.time()
        try:
            share = await self.node.data.origin.read()
            await run_in_thread(getattr, share, "version")
        except Exception as error:
            self._outcome = InputError(f"{config.identity.name}: {describe_failure(error)}")
            self.node.finished.set()
            return
        if not self.node.finished.is_set():
            self.node.start(share, self._loop.time() - began_at)

    async def _leave(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LAST_REPLIES_S):
                await self._service.drain()
        self._service.close()
        await self.node.leave()

    def _show_progress(self, progress: Progress) -> None:
        self._extras.on_progress(progress.iteration, progress.measures)
        self._service.show_progress(progress)

    def _keep_outcome(self, outcome: Outcome) -> None:
        self._outcome = outcome
        if isinstance(outcome, Result):
            try:
                self._write(outcome)
            except InputError as error:
                self._outcome = InputError(f"{self._config.identity.name}: {error}")

    def _keep_served_result(self, result: Result) -> None:
        if self._config.job is None:
            self.node.log.info("a job ended: %s", f"{result.status}. {result.reason}".strip())
            try:
                if result.status == "described":  # which must not set the last answer aside
                    path = self._config.state_dir / "description.json"
                    files.write_text(path, result.to_json() + "\n")
                else:
                    self._write(result)
            except InputError as error:
                self.node.log.warning("%s", error)

    def _write(self, result: Result) -> None:
        config = self._config
        own = result.per_node.setdefault(config.identity.name, {})
        own["peak_memory_bytes"] = peak_memory_bytes()
        write_result(result, config.out or config.state_dir / "x.npy")
        try:
            if result.dual is not None:
                write_solution(config.state_dir / DUAL_FILE, result.dual)
            elif result.ok:
                (config.state_dir / DUAL_FILE).unlink(missing_ok=True)
        except (InputError, OSError) as error:
            self.node.log.warning("the certificate was not saved: %s", error)


def run_process(config: Config, extras: Extras) -> Result | None:
    """Be the node of `config`, as the main job of this process."""

    async def main() -> Result | None:
        daemon = Daemon(config, extras)
        daemon.stop_on_signals()
        daemon.reload_on_signal()
        try:
            return await daemon.run()
        finally:  # the loop closes this pipe before it lets go of the signals
            signal.set_wakeup_fd(-1)

    # A mapped file that has no lease can still be cut short. That death must leave a trace.
    faulthandler.enable(_STDERR)
    reuse_freed_memory()
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(main())
