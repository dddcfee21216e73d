import logging
import os
import signal

# Tests run side by side, and each may start several nodes; idle BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests send it to.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests wait for a timeout or a container."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture(autouse=True)
def _own_log():
    """A command that runs in this process takes over the log, which would hide it from caplog."""
    log = logging.getLogger("dsrnode")
    handlers, propagate, level = [*log.handlers], log.propagate, log.level
    yield
    log.handlers, log.propagate = handlers, propagate
    log.setLevel(level)
