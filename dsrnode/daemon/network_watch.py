"""Sees a node's network file change, and checks the new one."""

from __future__ import annotations

import logging
import time

from dsrnode.config.network_file import read_network_file
from dsrnode.config.node_file import Config, in_network
from dsrnode.daemon.stamps import Stamp, rest_of_tick_s, stamp_of
from dsrnode.errors import InputError
from dsrnode.transport import descriptors
from dsrnode.transport.keys import find_key

_RETRY_S = 1.0  # for a file that was refused: the cause may lie elsewhere, as in a key's file


class NetworkWatch:
    def __init__(self, config: Config, log: logging.LoggerAdapter[logging.Logger]) -> None:
        self.latest = config  # with the last good file
        self.fault = ""  # why the file that is there now was refused
        self._log = log
        self._stamp: Stamp | None = None
        self._read_at = 0.0
        self._is_doubted = True  # the file may have changed since the config was read

    def doubt(self) -> None:
        """Read the file again, whatever its timestamps say."""
        self._is_doubted = True

    def look(self) -> None:
        """Cheap, unless the file has changed."""
        path, now = self.latest.network_file, time.monotonic()
        if path is None:
            return
        stamp = stamp_of(path)
        is_retry_due = self.fault and now > self._read_at + _RETRY_S
        if stamp == self._stamp and not self._is_doubted and not is_retry_due:
            return
        self._stamp, self._read_at = stamp, now
        self._is_doubted = bool(stamp and rest_of_tick_s(stamp))
        try:
            config = in_network(self.latest, read_network_file(path))
            find_key(config)
            descriptors.provide_for_node(len(config.neighbours))
        except InputError as error:
            self.refuse(str(error))
        else:
            self.latest, self.fault = config, ""

    def refuse(self, fault: str) -> None:
        if fault != self.fault:
            self._log.error("this node goes on with the network file that it has: %s", fault)
        self.fault = fault
