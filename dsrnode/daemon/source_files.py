"""The files that a node's [data] names: reads them as one consistent set, and sees them change."""

from __future__ import annotations

import asyncio
import dataclasses
import logging
import stat
from collections.abc import Callable
from pathlib import Path

from dsrnode import files
from dsrnode.daemon.stamps import Stamp, rest_of_tick_s, stamp_of
from dsrnode.data.leeway import STRICT, Leeway
from dsrnode.data.load import load_share
from dsrnode.data.readers import mappings
from dsrnode.data.share import Share
from dsrnode.data.source import Source
from dsrnode.errors import InputError, listing
from dsrnode.node.digests import digest
from dsrnode.work_threads import run_in_thread

_WATCH_INTERVAL_S = 0.1  # also the time for which a writer of a mapped file usually waits
# Files are saved one after another, so a reload waits for a quiet moment, but not for ever.
_QUIET_S, _MOST_QUIET_WAITS = 0.3, 5
_READ_ATTEMPTS = 3  # at reading files that change meanwhile, before that counts as a fault


class SourceFiles:
    def __init__(
        self,
        source: Source,
        partition: str,
        log: logging.LoggerAdapter[logging.Logger],
        leeway: Leeway = STRICT,
    ) -> None:
        self._leeway = leeway
        self._source = source
        self._partition = partition
        self._log = log
        references = filter(None, (source.operator, source.loss))
        self._code = [Path(reference.rpartition(":")[0]) for reference in references]
        data = [value for value in vars(source).values() if isinstance(value, Path)]
        self._paths = [*data, *self._code]
        self._pipes = [path for path in self._paths if _is_pipe(path)]
        self._stamps: list[Stamp | None] | None = None  # from just before the latest read
        self._is_doubted = False
        self._mappings: list[mappings.Mapping] = []

    @property
    def is_read_in_place(self) -> bool:
        return bool(self._mappings)

    def has_changed(self) -> bool:
        return self._is_doubted or self._stamp() != self._stamps

    def doubt(self) -> None:
        """Count the files as changed, whatever their timestamps say."""
        if self._pipes:
            self._log.warning("%s cannot be read again, so the data stays", self._pipes[0])
        else:
            self._is_doubted = True

    async def read(self) -> Share:
        if self._stamps is not None:
            self.release()
            await self._wait_until_quiet()
            self._refuse_pipes()
        for _ in range(1 if self._pipes else _READ_ATTEMPTS):
            self.release()
            self._is_doubted, self._stamps = False, self._stamp()
            await asyncio.sleep(max(map(rest_of_tick_s, filter(None, self._stamps)), default=0))
            try:
                share = await run_in_thread(self._load)
            except Exception:
                if not self.has_changed():
                    self.release()
                    raise
            else:
                if not self.has_changed():
                    self._tell_of_unprotected_files()
                    return share
        self.release()
        raise InputError(
            f"{listing(map(str, self._paths))}: changed during each attempt to read. "
            "Write to another name, and rename each file when it is complete."
        )

    async def watch(self, check_data: Callable[[], None]) -> None:
        """`check_data` must stop all use of the share if the files have changed."""
        while True:
            await asyncio.sleep(_WATCH_INTERVAL_S)
            wanted = [mapping for mapping in self._mappings if mapping.has_waiting_writer()]
            self._is_doubted |= bool(wanted)
            check_data()
            for mapping in wanted:
                mapping.release()

    def release(self) -> None:
        """The share that was read last must not be used again."""
        while self._mappings:
            self._mappings.pop().release()

    def _load(self) -> Share:
        with mappings.kept_in(self._mappings):
            share = load_share(self._source, self._partition, self._leeway)
        share = dataclasses.replace(share, code_digest=self._digest_code())
        _ = share.version  # it reads all of A, which is best done in this thread
        return share

    def _digest_code(self) -> str:
        references = filter(None, (self._source.operator, self._source.loss))
        parts = [reference.rpartition(":")[2] for reference in references]  # the functions' names
        for path in self._code:
            try:
                parts.append(digest(path.read_bytes()))
            except OSError as error:
                raise files.unreadable(path, error) from None
        return " ".join(parts)

    def _stamp(self) -> list[Stamp | None]:
        return [stamp_of(path) for path in self._paths if path not in self._pipes]

    async def _wait_until_quiet(self) -> None:
        for _ in range(_MOST_QUIET_WAITS):
            before = self._stamp()
            await asyncio.sleep(_QUIET_S)
            if self._stamp() == before:
                return

    def _refuse_pipes(self) -> None:
        if pipes := self._pipes or [path for path in self._paths if _is_pipe(path)]:
            self._is_doubted, self._stamps = False, self._stamp()
            raise InputError(
                f"{pipes[0]}: is not a regular file, so the data cannot be read again now that "
                "it has changed. Restart the node."
            )

    def _tell_of_unprotected_files(self) -> None:
        for mapping in self._mappings:
            if not mapping.is_leased:
                self._log.info(
                    "%s is mapped without a lease: replace it by renaming, because writing over "
                    "it during a job can end this node with a bus error",
                    mapping.path,
                )


def _is_pipe(path: Path) -> bool:
    """Or a socket or a device: anything that can be read only once."""
    try:
        mode = path.stat().st_mode
    except (OSError, ValueError):
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))
