"""The lines of a text file, read again in blocks for each pass so that they need not be held."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from dsrnode.data.readers import packing

# A block and the arrays made from it stay in the processor's cache. No result depends on it.
BLOCK_BYTES = 1 << 17
_END_OF_FILE_MARK = b"\x1a"  # of DOS


@dataclass(frozen=True)
class Lines:
    """UTF-8 text with any line ends. Iterating gives what `text.split("\\n")` would."""

    file: IO[bytes]
    size_bytes: int
    most_lines: int  # a \r\n that two blocks share counts twice
    has_quotes: bool

    @classmethod
    def of_text(cls, text: str) -> Lines:
        """For text whose line ends are all \\n."""
        raw = text.encode()
        return cls(io.BytesIO(raw), len(raw), raw.count(b"\n") + 1, b'"' in raw)

    @classmethod
    def of_file(cls, file: IO[bytes], where: str) -> Lines | None:
        """None if the file is not plain UTF-8, and so has to be decoded as a whole."""
        decoder = codecs.getincrementaldecoder("utf-8")()
        size_bytes, line_ends, has_quotes = 0, 0, False
        file.seek(0)
        try:
            while chunk := file.read(BLOCK_BYTES):
                size_bytes += len(chunk)
                packing.check_size(size_bytes, where)
                if b"\0" in chunk or _END_OF_FILE_MARK in chunk:
                    return None
                decoder.decode(chunk)
                line_ends += _count_line_ends(chunk)
                has_quotes = has_quotes or b'"' in chunk
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return None
        return cls(file, size_bytes, line_ends + 1, has_quotes)

    def __iter__(self) -> Iterator[str]:
        for block in self.blocks():
            yield from split_block(block)

    def blocks(self) -> Iterator[bytes]:
        """Runs of whole lines. Each line ends in \\n, the last one too."""
        unfinished: list[bytes] = []
        is_first = True
        for chunk in self._chunks():
            end = chunk.rfind(b"\n") + 1
            if not end:
                unfinished.append(chunk)
                continue
            block = b"".join([*unfinished, memoryview(chunk)[:end]])
            yield block.decode().lstrip("\ufeff").encode() if is_first else block
            unfinished, is_first = [chunk[end:]], False

    def text(self) -> str:
        return b"".join(self.blocks())[:-1].decode()

    def opening(self, characters: int) -> str:
        text = ""
        for block in self.blocks():
            text += block.decode()
            if len(text) > characters:
                break
        return text[:-1][:characters]

    def _chunks(self) -> Iterator[bytes]:
        """The bytes that were checked, with \\n for each line end and one more after them."""
        position, follows_return = 0, False
        while position < self.size_bytes:
            self.file.seek(position)  # another pass may have moved it
            chunk = self.file.read(min(BLOCK_BYTES, self.size_bytes - position))
            if not chunk:
                raise OSError("it changed while it was being read")
            position += len(chunk)
            if follows_return:
                chunk = chunk.removeprefix(b"\n")
            follows_return = chunk.endswith(b"\r")
            yield _with_plain_line_ends(chunk)
        yield b"\n"


class Cursor:
    """A place in the lines, from which to take the rest of a block or a single line."""

    def __init__(self, lines: Lines) -> None:
        self._blocks = lines.blocks()
        self._block, self._offset = b"", 0
        self._number = 1  # of the next line

    def take_block(self) -> tuple[int, bytes] | None:
        """The number of its first line, and its text."""
        if not self._has_more():
            return None
        number, text = self._number, self._block[self._offset :]
        self._number += _count(text, "\n")
        self._offset = len(self._block)
        return number, text

    def take_lines(self) -> Iterator[str]:
        while self._has_more():
            start = self._offset
            self._offset = self._block.index(b"\n", start) + 1
            self._number += 1
            yield self._block[start : self._offset - 1].decode()

    def _has_more(self) -> bool:
        if self._offset == len(self._block):
            self._block, self._offset = next(self._blocks, b""), 0
        return bool(self._block)


def split_block(block: bytes) -> list[str]:
    return block.decode().split("\n")[:-1]


def _count(chunk: bytes, character: str) -> int:
    """Several times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord(character)))


def _count_line_ends(chunk: bytes) -> int:
    feeds = _count(chunk, "\n")
    if b"\r" not in chunk:
        return feeds
    codes = np.frombuffer(chunk, np.uint8)
    following = codes.take(np.flatnonzero(codes == ord("\r")) + 1, mode="clip")
    return feeds + int(np.count_nonzero(following != ord("\n")))


def _with_plain_line_ends(chunk: bytes) -> bytes:
    if b"\r" not in chunk:
        return chunk
    # Searching for one byte is much faster than searching for two.
    first, *others = chunk.split(b"\r")
    return b"\n".join([first, *(part.removeprefix(b"\n") for part in others)])
