"""CURVE key pairs, and the file that holds a node's secret key."""

from __future__ import annotations

import os
import stat
import struct
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from dsrnode import files
from dsrnode.config.node_file import KEY_PATTERN
from dsrnode.errors import InputError

_HEADER = "# dsrnode secret key, format 1"
# Any access by others, and writing by the group. The group may read: that is how Kubernetes hands a
# secret to a user other than root.
_UNSAFE_PERMISSIONS = stat.S_IRWXO | stat.S_IWGRP


@dataclass(frozen=True)
class KeyPair:
    public: str
    secret: str = field(repr=False)


def is_key(text: str) -> bool:
    try:
        return bool(KEY_PATTERN.fullmatch(text) and z85.decode(text.encode()))
    except struct.error:  # five characters can spell more than four bytes hold
        return False


def create_key_file(path: Path) -> KeyPair:
    if path.exists():
        raise InputError(
            f"{path}: already exists, and a key is never overwritten. Choose another place, "
            "or see its public key with `dsrnode keygen --show`."
        )
    public, secret = (key.decode() for key in zmq.curve_keypair())
    files.write_text(path, f"{_HEADER}\n{secret}\n", private=True)
    return KeyPair(public, secret)


def read_key_file(path: Path) -> KeyPair:
    lines = [line.strip() for line in files.read_text(path).strip().splitlines()]
    if os.name == "posix" and path.stat().st_mode & _UNSAFE_PERMISSIONS:
        raise InputError(f"{path}: other users can read or change this key. Run: chmod 600 {path}")
    secret = "".join(line for line in lines if line != _HEADER)
    if not is_key(secret):
        raise InputError(f"{path}: this is not a secret key. Make one with `dsrnode keygen`.")
    return KeyPair(zmq.curve_public(secret.encode()).decode(), secret)
