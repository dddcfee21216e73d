"""Runs dsrnode as a user does. It imports nothing private, so it works with any release."""

import contextlib
import socket
import subprocess
import sys
import time
import urllib.request

PATIENCE_S = 90


def dsrnode(*arguments, exit_codes=(0,)):
    command = [sys.executable, "-P", "-m", "dsrnode", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode in exit_codes, done.stdout + done.stderr
    return done


@contextlib.contextmanager
def in_background(*arguments, log):
    command = [sys.executable, "-P", "-m", "dsrnode", *map(str, arguments)]
    with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield
        finally:
            process.terminate()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.1)
    return value


@contextlib.contextmanager
def free_ports(count):
    """They stay bound but do not listen, so a node may take them and the kernel will not."""
    with contextlib.ExitStack() as stack:
        holders = [stack.enter_context(socket.socket()) for _ in range(count)]
        for holder in holders:
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            holder.bind(("127.0.0.1", 0))
        yield [holder.getsockname()[1] for holder in holders]


def get(url):
    """The type and the text of a page, fetched through no proxy."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=PATIENCE_S) as reply:
        return reply.headers.get_content_type(), reply.read().decode()
