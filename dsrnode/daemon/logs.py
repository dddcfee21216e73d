"""A node's log, as text or as one JSON object per line, on stderr."""

from __future__ import annotations

import contextlib
import datetime
import json
import logging
import sys

from dsrnode.errors import InputError, suggest

_LEVELS = ("debug", "info", "warning", "error")


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        node, message = getattr(record, "node", "dsrnode"), super().format(record)
        if not self._as_json:
            return f"{node}: {message}"
        time = datetime.datetime.fromtimestamp(record.created, datetime.UTC).isoformat()
        level = record.levelname.lower()
        return json.dumps({"time": time, "level": level, "node": node, "message": message})


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because a progress display swaps it for its own.
        with contextlib.suppress(OSError, ValueError):  # a node outlives its terminal
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()


def configure_logs(level: str = "info", *, as_json: bool = False) -> None:
    if level.lower() not in _LEVELS:
        raise InputError(f"--log-level: unknown level {level!r}. {suggest(level, _LEVELS)}")
    handler = _Handler()
    handler.setFormatter(_Formatter(as_json))
    logger = logging.getLogger("dsrnode")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(level.upper())
