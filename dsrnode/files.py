"""Reading small text files as people save them, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import contextlib
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from dsrnode import limits
from dsrnode.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(raw: bytes, path: Path) -> str:
    """The text of a file saved as UTF-8, UTF-16, UTF-32 or Windows-1252, with \\n line ends."""
    marked = [encoding for mark, encoding in _BYTE_ORDER_MARKS if raw.startswith(mark)]
    head = raw[:200]
    if marked:
        encodings = marked[:1]
    elif head.count(0) > len(head) // 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        with contextlib.suppress(UnicodeDecodeError):
            text = raw.decode(encoding)
            if "\0" not in text:
                text = text.lstrip("\ufeff").removesuffix("\x1a")
                return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: this is not text in an encoding that can be read. Save it as UTF-8.")


def read_text(path: Path, limit_bytes: int = limits.CONFIG_BYTES) -> str:
    return decode_text(read_bytes(path, limit_bytes), path)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(limit_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(raw) > limit_bytes:
        raise InputError(
            f"{path}: larger than the limit of {limit_bytes:,} bytes. Is this the right file?"
        )
    return raw


def read_toml(path: Path, limit_bytes: int = limits.CONFIG_BYTES) -> dict[str, Any]:
    return parse_toml(read_text(path, limit_bytes), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: values are nested too deeply. Flatten them.") from None
    except ValueError as error:
        remedy = "Use plain spaces and straight quotes; single ones for a path with backslashes."
        raise InputError(f"{path}: not valid TOML: {error}. {remedy}") from None


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read: {error.strerror or error}. Check the path.")


@contextlib.contextmanager
def atomic_write(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """A file that replaces `path` once it is complete, and vanishes if anything fails."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        mode = 0o600 if private else 0o666
        with open(partial, "x+b", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror or error}. "
            "Free some space or choose another place."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str, *, private: bool = False) -> None:
    with atomic_write(path, private=private) as file:
        file.write(text.encode())
