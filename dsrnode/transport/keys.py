"""CURVE key pairs, and the file that holds a node's secret key."""

from __future__ import annotations

import os
import stat
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from dsrnode import files
from dsrnode.config.fields import is_key
from dsrnode.config.node_file import Config
from dsrnode.errors import InputError

_HEADER = "# dsrnode secret key, format 1"
# Any access by others, and writing by the group. The group may read: that is how Kubernetes hands a
# secret to a user other than root.
_UNSAFE_PERMISSIONS = stat.S_IRWXO | stat.S_IWGRP


@dataclass(frozen=True)
class KeyPair:
    public: str
    secret: str = field(repr=False)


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


def next_key_file(path: Path) -> Path:
    """Where a new key waits until a network file has it."""
    return path.with_name(f"{path.stem}.next{path.suffix}")


def find_key(config: Config) -> tuple[KeyPair, Path]:
    """The key that the node's network file has for it, and the file that holds it."""
    path, version = config.secret_key_file, config.identity.version
    if version is None:
        return read_key_file(path), path
    candidates = [each for each in (next_key_file(path), path) if each.exists()] or [path]
    for candidate in candidates:
        keys = read_key_file(candidate)
        if keys.public == version.keys[config.identity.name]:
            return keys, candidate
    raise InputError(
        f"{config.network_file}: has another key for {config.identity.name} than the one in "
        f"{path}. Make it again with this site's latest card."
    )


def take_key(config: Config) -> KeyPair:
    """That key. If it is a new one, it takes the old one's place, for the owner's commands too."""
    keys, found_in = find_key(config)
    if found_in != config.secret_key_file:
        try:
            found_in.replace(config.secret_key_file)
        except OSError as error:
            raise InputError(
                f"{found_in}: cannot be renamed to {config.secret_key_file}: {error.strerror}. "
                "Rename it yourself."
            ) from None
    return keys
