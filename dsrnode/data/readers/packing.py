"""Compressed files, which are unpacked, and bundles of files, which are refused by name."""

from __future__ import annotations

import importlib
import io
from typing import IO

from dsrnode import limits
from dsrnode.errors import InputError, listing

_COMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_UNREAD = {
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\x04\x22\x4d\x18": "compressed with LZ4",
    b"\x1f\x9d": "compressed with Unix compress",
    b"7z\xbc\xaf\x27\x1c": "a 7-Zip archive",
    b"Rar!\x1a\x07": "a RAR archive",
}
_TAR_MARKS, _TAR_MARK_AT = (b"ustar\0", b"ustar  \0"), 257
_TAR_HEADER_BYTES = 512
_UNPACK = "Unpack it, and give the file that holds the data."
# Up to this size a file is unpacked once. A larger one is unpacked for each pass over it.
_UNMEASURED_BYTES = 64 * limits.MIB


def compressor(head: bytes) -> str | None:
    """The module that unpacks a file that starts with `head`."""
    return next((name for mark, name in _COMPRESSORS.items() if head.startswith(mark)), None)


def unpack(file: IO[bytes], module: str, where: str) -> IO[bytes]:
    """The content: in memory if it is small, and otherwise unpacked as it is read."""
    unpacked: IO[bytes] = importlib.import_module(module).open(file)
    check_not_packed(unpacked.read(_TAR_HEADER_BYTES), where)
    unpacked.seek(0)
    start = unpacked.read(_UNMEASURED_BYTES)
    check_size(len(start), where)
    if len(start) < _UNMEASURED_BYTES:
        return io.BytesIO(start)
    unpacked.seek(0)
    return unpacked


def in_memory(file: IO[bytes], where: str) -> io.BytesIO:
    """The content. One that is past the limit is refused without having been held."""
    if isinstance(file, io.BytesIO):
        return file
    file.seek(0)
    while file.read(limits.MIB):
        check_size(file.tell(), where)
    file.seek(0)
    return io.BytesIO(read_within_limit(file, where))


def read_within_limit(file: IO[bytes], where: str) -> bytes:
    content = io.BytesIO()
    while content.write(file.read(limits.MIB)):
        check_size(content.tell(), where)
    return content.getvalue()


def check_size(content_bytes: int, where: str) -> None:
    if content_bytes > limits.TEXT_DATA_BYTES:
        raise InputError(
            f"{where}: holds more than the {limits.TEXT_DATA_BYTES:,} bytes that a text or "
            "compressed file may. Save it as .npy or .npz, or give each node its own part."
        )


def check_not_packed(head: bytes, where: str) -> None:
    """Refuse the packings that are not unpacked here, which would be taken for unreadable text."""
    if head.startswith(_TAR_MARKS, _TAR_MARK_AT):
        raise InputError(f"{where}: is a tar archive. {_UNPACK}")
    if compressor(head):
        raise InputError(f"{where}: is compressed twice. Unpack it once.")
    for mark, what in _UNREAD.items():
        if head.startswith(mark):
            raise InputError(f"{where}: is {what}. {_UNPACK}")


def check_zip_holds_arrays(file: IO[bytes], where: str) -> None:
    import zipfile

    names = [info.filename for info in zipfile.ZipFile(file).infolist() if not info.is_dir()]
    if any(name.endswith(".npy") for name in names):
        return
    if any(name.startswith("xl/") or name == "content.xml" for name in names):
        raise InputError(f"{where}: is a workbook. Save the sheet as CSV.")
    if not names:
        raise InputError(f"{where}: is a zip archive with nothing in it. Save the data again.")
    raise InputError(f"{where}: is a zip archive of {listing(map(repr, names))}. {_UNPACK}")
