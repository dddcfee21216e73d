"""One data file. Its format is told by its content, because names often lie."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from dsrnode import files
from dsrnode.data.leeway import STRICT, Leeway
from dsrnode.data.provenance import Provenance
from dsrnode.data.readers import archives, matrix_market, npy, packing, svmlight
from dsrnode.data.readers.lines import Lines
from dsrnode.data.source import Source
from dsrnode.errors import InputError

if TYPE_CHECKING:
    from dsrnode.data.readers.tables import Table

_SIGNATURES = {npy.MAGIC: ".npy", b"PK\x03\x04": ".npz", b"PK\x05\x06": ".npz", b"PAR1": "Parquet"}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_IN_MAT_AT = 512  # MATLAB puts its own header first
_SHORTEST_FILE_BYTES = 8  # no binary format's signature and version fit in less
_BANNER_CHARACTERS = 200  # of a Matrix Market file: its first word, and any blanks before it
_CAUSE_CHARACTERS = 200  # of a library's message, which may quote a whole line of the file
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ARCHIVES = {
    ".npz": archives.npz_entries,
    ".mat": archives.mat_entries,
    "HDF5": archives.hdf5_entries,
}
_SVMLIGHT_SUFFIXES = {".svm", ".svmlight", ".libsvm"}
_TABLE_KEYS = {"target", "features", "drop", "drop_missing", "measurements_name"}
_KEYS = {
    "CSV": _TABLE_KEYS | {"delimiter", "decimal", "encoding", "header"},
    "Parquet": _TABLE_KEYS,
    "svmlight": {"feature_count", "first_index", "encoding"},
    "Matrix Market": {"encoding"},
} | {kind: {"matrix_name", "measurements_name"} for kind in _ARCHIVES}
FORMAT_KEYS = frozenset().union(*_KEYS.values())


@dataclass(frozen=True, eq=False)
class Loaded:
    """An array as it was found, before any check of its values."""

    values: Any
    where: str
    names: list[str] | None = None
    numbered: bool = False  # see Table
    provenance: Provenance = field(default_factory=Provenance)


class DataFile:
    def __init__(self, path: Path, file: IO[bytes], encoding: str | None) -> None:
        self.path, self.where = path, str(path)
        self.kind = "data"
        self._file, self._lines = file, Lines.of_text("")
        with self._reading():
            self.kind = self._identify(encoding)

    @property
    def keys(self) -> set[str]:
        """The fields of `Source` that mean something for this format."""
        return _KEYS.get(self.kind, set())

    @property
    def is_table(self) -> bool:
        return self.kind in ("CSV", "Parquet")

    @property
    def is_archive(self) -> bool:
        return self.kind in _ARCHIVES

    def table(self, source: Source, label: str | None = None, leeway: Leeway = STRICT) -> Table:
        from dsrnode.data.readers import (
            delimited,
            parquet,  # a node with .npy files starts without them
        )

        with self._reading():
            if self.kind == "Parquet":
                return parquet.read_parquet(self._file, source, self.where, leeway)
            return delimited.read_delimited(self._lines, source, self.where, label, leeway)

    def text(self) -> str:
        """All of a text file, decoded and with plain line ends."""
        with self._reading():
            return self._lines.text()

    def cells(self, source: Source) -> dict[str, list[str]]:
        """Those of a table's `features`, as they are written."""
        from dsrnode.data.readers import delimited, parquet

        with self._reading():
            if self.kind == "Parquet":
                return parquet.read_cells(self._file, source, self.where)
            return delimited.read_cells(self._lines, source, self.where)

    def labelled(self, source: Source) -> tuple[Loaded, Loaded]:
        with self._reading():
            matrix, labels, numbering = svmlight.read_svmlight(
                self._lines.text(), source, self.where
            )
        loaded = Loaded(matrix, self.where, provenance=Provenance(numbering=numbering))
        return loaded, Loaded(labels, f"{self.where}: the labels")

    def array(
        self, role: archives.Role, name: str | None, source: Source, leeway: Leeway = STRICT
    ) -> Loaded:
        if self.kind == "svmlight":
            return self.labelled(source)[role is not archives.MATRIX]
        if self.is_table:
            table = self.table(source, leeway=leeway)
            return Loaded(table.features, self.where, table.names, table.numbered)
        with self._reading():
            if self.is_archive:
                entries = _ARCHIVES[self.kind](self._file, self.where)
                name = archives.choose(entries, name, role, self.where)
                return Loaded(entries[name].read(), f"{self.where}: {name}")
            if self.kind == "Matrix Market":
                text = self._lines.text()
                return Loaded(matrix_market.read_matrix_market(text, self.where), self.where)
            size = self._file.seek(0, io.SEEK_END)
            self._file.seek(0)
            header = npy.parse_header(self._file, size, self.where)
            self._file.seek(0)
            return Loaded(npy.read_stream(self._file, header, self.where), self.where)

    def _identify(self, encoding: str | None) -> str:
        if not self._file.seekable():
            self._file = io.BytesIO(packing.read_within_limit(self._file, self.where))
        if module := packing.compressor(self._head()):
            self.kind = module
            self._file = packing.unpack(self._file, module, self.where)
        kind = self._binary_kind()
        if kind is None:
            if not module:
                packing.check_size(self._file.seek(0, io.SEEK_END), self.where)
            self._lines = self._read_lines(encoding)
            return self._text_kind()
        if module:  # these formats are read by jumping about
            self._file = packing.in_memory(self._file, self.where)
        if kind == ".npz":
            self.kind = kind
            packing.check_zip_holds_arrays(self._file, self.where)
        return kind

    @property
    def _suffixes(self) -> set[str]:
        return {suffix.lower() for suffix in self.path.suffixes[-2:]}

    def _binary_kind(self) -> str | None:
        head = self._head()
        packing.check_not_packed(head, self.where)
        for signature, kind in _SIGNATURES.items():
            if head.startswith(signature):
                return kind
        if head.startswith(_HDF5) or head.startswith(_HDF5, _HDF5_IN_MAT_AT):
            return "HDF5"
        if head.startswith(_PICKLES):
            raise InputError(f"{self.where}: is a pickle, which is never loaded. Use numpy.save.")
        if head.startswith(_OLD_WORKBOOK):
            raise InputError(f"{self.where}: is an Excel workbook. Save the sheet as CSV.")
        if head.startswith(b"# Created by Octave") and ".mat" in self._suffixes:
            raise InputError(f"{self.where}: is in Octave's text format. Use save -v7.")
        if b"\0" in head and (head.startswith(b"MATLAB") or ".mat" in self._suffixes):
            return ".mat"
        if (
            self.path.suffix.lower() in (".npy", ".npz", ".parquet")
            and len(head) < _SHORTEST_FILE_BYTES
        ):
            raise InputError(f"{self.where}: is empty or cut short. Copy or save it again.")
        return None

    def _text_kind(self) -> str:
        text = self._lines.opening(max(_BANNER_CHARACTERS, svmlight.JUDGED_CHARACTERS))
        opening = text[:_BANNER_CHARACTERS].lstrip().lower()
        if opening.startswith(("%%matrixmarket", "%matrixmarket")):
            return "Matrix Market"
        if ".mtx" in self._suffixes:
            raise InputError(f"{self.where}: does not start with %%MatrixMarket. Add that line.")
        is_svmlight = self._suffixes & _SVMLIGHT_SUFFIXES or svmlight.is_svmlight(text)
        return "svmlight" if is_svmlight else "CSV"

    def _head(self) -> bytes:
        head = self._file.read(_HDF5_IN_MAT_AT + len(_HDF5))
        self._file.seek(0)
        return head

    def _read_lines(self, encoding: str | None) -> Lines:
        lines = Lines.of_file(self._file, self.where) if encoding is None else None
        return lines or Lines.of_text(self._decode(encoding))

    def _decode(self, encoding: str | None) -> str:
        raw = packing.in_memory(self._file, self.where).getvalue()
        if encoding is not None:
            try:
                raw = raw.decode(encoding).encode()
            except LookupError:
                raise InputError(f"unknown encoding {encoding!r}. Try utf-8 or cp1250.") from None
            except UnicodeError as error:
                raise InputError(f"{self.where}: {error}. Check --encoding.") from None
        return files.decode_text(raw, self.path)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                if self._file.seekable():
                    self._file.seek(0)
                yield
        except InputError:
            raise
        except MemoryError:
            raise InputError(
                f"{self.where}: there is not enough memory to read it. Allow more, save it as "
                ".npy, or give each node its own part."
            ) from None
        except Exception as error:  # each library reports damage with errors of its own
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            cause = cause[:_CAUSE_CHARACTERS] or type(error).__name__
            raise InputError(
                f"{self.where}: this {self.kind} file is damaged or cut short: {cause}. "
                "Correct it, or copy or save it again."
            ) from None


@contextlib.contextmanager
def open_data(path: Path, encoding: str | None = None) -> Iterator[DataFile]:
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise files.unreadable(path, error) from None
    with file:
        yield DataFile(Path(path), file, encoding)
