"""One node to a state directory."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from dsrnode.errors import InputError

if sys.platform != "win32":
    import fcntl


@contextlib.contextmanager
def locked(state_dir: Path) -> Iterator[None]:
    """The lock is on the directory itself, so it needs no room and ends with the process.

    Where the directory cannot be made or locked, the node runs without.
    """
    with contextlib.ExitStack() as stack:
        try:
            if sys.platform != "win32":
                state_dir.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{state_dir}: another running node keeps its state here. "
                "If that is this node, it runs already. If not, give each its own [node] state_dir."
            ) from None
        except OSError:
            pass
        yield
