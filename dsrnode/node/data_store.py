"""A node's share, read again whenever the place that it came from has changed."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from typing import Protocol

from dsrnode.data.share import Share
from dsrnode.errors import InputError


class Origin(Protocol):
    """Where a share comes from."""

    @property
    def is_read_in_place(self) -> bool:
        """Whether a change reaches the share that was read, as it does with a mapped file."""

    def has_changed(self) -> bool:
        """Since the latest read began. It is cheap to ask."""

    async def read(self) -> Share:
        """The data as it was at one moment, with its version worked out."""


class FixedOrigin:
    """A share that a program handed over."""

    is_read_in_place = False

    def __init__(self, share: Share) -> None:
        self._share = share

    def has_changed(self) -> bool:
        return False

    async def read(self) -> Share:
        return self._share


def describe_failure(error: Exception) -> str:
    """For this node's owner only: it may hold paths and cells."""
    return str(error) if isinstance(error, InputError) else f"cannot load its data: {error!r}"


class DataStore:
    def __init__(
        self,
        origin: Origin,
        on_mended: Callable[[], None],
        log: logging.LoggerAdapter[logging.Logger],
    ) -> None:
        self.origin = origin
        self.share: Share | None = None  # while there is a fault, only its description holds
        self.fault = ""  # why the latest read failed; it never leaves the node
        self.load_s = 0.0
        self.loaded_at = 0.0
        self._on_mended = on_mended
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._reading: asyncio.Task[None] | None = None

    @property
    def is_loading(self) -> bool:
        return self.share is None or self._reading is not None

    def hold(self, share: Share, load_s: float) -> None:
        self.share, self.load_s, self.loaded_at = share, load_s, self._loop.time()

    def reload(self) -> None:
        """Start to read again. No job may be using the share."""
        if not self.is_loading:
            self._reading = self._loop.create_task(self._read())

    async def refresh(self) -> None:
        """Afterwards the share is up to date, or there is a fault."""
        if self.fault or self.origin.has_changed():
            self.reload()
        if self._reading:
            await asyncio.shield(self._reading)  # a new wave must not start a long read over

    def close(self) -> None:
        if self._reading:
            self._reading.cancel()

    async def _read(self) -> None:
        began_at, earlier_fault = self._loop.time(), self.fault
        try:
            share = await self.origin.read()
        except Exception as error:
            self.fault = describe_failure(error)
            if self.fault != earlier_fault:
                self._log.error("jobs wait until the data is mended: %s", self.fault)
            return
        finally:
            self._reading = None
        self.fault = ""
        self.hold(share, self._loop.time() - began_at)
        if earlier_fault:
            self._on_mended()
        self._log.info("read the data again: %d × %d", *share.matrix.shape)
