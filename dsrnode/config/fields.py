"""The values that configs, cards and network files have in common: names, addresses and keys."""

from __future__ import annotations

import contextlib
import re
import struct
from collections.abc import Iterator

from zmq.utils import z85

from dsrnode.config.key_names import as_config_keys
from dsrnode.errors import InputError
from dsrnode.toml_tables import Table
from dsrnode.topology.addresses import Address
from dsrnode.topology.names import check_name

_KEY_PATTERN = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")  # 32 bytes in Z85


def is_key(text: str) -> bool:
    try:
        return bool(_KEY_PATTERN.fullmatch(text) and z85.decode(text.encode()))
    except struct.error:  # five characters can spell more than four bytes hold
        return False


@contextlib.contextmanager
def placed(table: Table, key: str = "") -> Iterator[None]:
    """Put the file and the table in front of a complaint."""
    try:
        yield
    except ValueError as error:
        complaint = as_config_keys(str(error)).replace("[job] ", "")  # the place says that
        raise InputError(f"{table.place}: {key + ': ' if key else ''}{complaint}") from None


def read_name(table: Table) -> str:
    name = table.text("name")
    with placed(table):
        check_name(name)
    return name


def read_address(table: Table, key: str) -> Address:
    text = table.text(key)
    with placed(table, key):
        return Address.parse(text)


def read_public_key(table: Table) -> str:
    key = table.text("public_key")
    if not is_key(key):
        raise table.error("public_key", "is not the 40 characters that `dsrnode keygen` prints.")
    return key
