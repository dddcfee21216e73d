"""Lets a cluster tell a node that was stopped from one whose job has no answer: both exit 1."""

from __future__ import annotations

import os
import signal

MARK_STOP_VARIABLE = "DSRNODE_MARK_STOP"
_SIGNALLED = 128  # plus the signal's number, as shells and container engines have it
_NO_ANSWER = 1


def continue_as_child() -> None:
    """Returns only in a child. The parent passes signals on to it, and exits as it does.

    But if the child has no answer after SIGTERM, the parent exits 143.
    """
    awaited = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGCHLD}
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    child = os.fork()
    if child == 0:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
        return
    was_stopped = False
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        if (number := signal.sigwait(awaited)) != signal.SIGCHLD:
            os.kill(child, number)
            was_stopped |= number == signal.SIGTERM
    code = os.waitstatus_to_exitcode(ended[1])
    if was_stopped and code == _NO_ANSWER:
        code = -signal.SIGTERM
    os._exit(code if code >= 0 else _SIGNALLED - code)
