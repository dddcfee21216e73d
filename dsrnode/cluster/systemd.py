"""One node as a systemd service."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path

from dsrnode.config.node_file import Config
from dsrnode.errors import InputError
from dsrnode.transport.keys import read_key_file

_UNIT = """\
[Unit]
Description=dsrnode {name}
Wants=network-online.target
After=network-online.target

[Service]
Type=exec
User={user}
Group={group}
ExecStart={python} -P -m dsrnode start --config {config}
ExecReload=/bin/sh -c 'kill -HUP $MAINPID'
Restart=on-failure
RestartSec=2
# Starting again cures neither bad input (2) nor a job that has no answer (1).
RestartPreventExitStatus={final_codes}
NoNewPrivileges=yes
PrivateDevices=yes
ProtectSystem=strict
ReadWritePaths={writable}

[Install]
WantedBy=multi-user.target
"""


def unit_text(config: Config) -> str:
    """For this machine: it names this Python, and runs as the owner of the node's key."""
    read_key_file(config.secret_key_file)
    owner = config.secret_key_file.stat()
    written = [config.state_dir, *([config.out.parent] if config.out else [])]
    return _UNIT.format(
        name=config.identity.name,
        user=owner.st_uid,
        group=owner.st_gid,
        python=_quoted(Path(sys.executable)),
        config=_quoted(config.path.resolve()).replace("$", "$$"),
        final_codes="1 2" if config.job else "2",
        writable=" ".join(dict.fromkeys(_quoted(_existing(path)) for path in written)),
    )


def _existing(directory: Path) -> Path:
    """The directory, or the one in which the node will make it."""
    full = directory.resolve()
    return next(path for path in (full, *full.parents) if path.is_dir())


def _quoted(path: Path) -> str:
    text = os.fspath(path)
    if not text.isprintable():
        raise InputError(f"{text!r}: a unit cannot name a path with such characters. Rename it.")
    return '"' + re.sub(r'(["\\])', r"\\\1", text).replace("%", "%%") + '"'
