"""Where data comes from. Each field is a flag and a `[data]` key. Free of numpy, for `--help`."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


def _key(kind: type, help: str, default: Any = None, *, flag: bool = True) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help, "flag": flag})


@dataclass(frozen=True)
class Source:
    matrix: Path | None = _key(Path, "File that holds A: .npy, .npz, .mat, .mtx, .svm, .csv, ...")
    measurements: Path | None = _key(Path, "File that holds b (default: the file of A).")
    matrix_name: str | None = _key(str, "Which array of a .npz or .mat file is A.")
    measurements_name: str | None = _key(str, "Which array, or which column of a table, is b.")

    table: Path | None = _key(Path, "Table whose rows are samples, instead of A and b.")
    target: str | None = _key(str, "The table's column that is b; several, joined by commas.")
    features: list[str] | None = _key(list, "Use only these columns of the table.")
    drop: list[str] | None = _key(list, "Leave out these columns of the table.")
    drop_missing: bool = _key(bool, "Leave out the table's rows that have missing values.", False)
    header: list[str] | None = _key(list, "Names for the columns of a table that has no header.")
    delimiter: str | None = _key(str, "What separates a table's cells (default: detected).")
    decimal: str | None = _key(str, "A table's decimal mark, '.' or ',' (default: detected).")
    encoding: str | None = _key(str, "A table's text encoding (default: detected).")

    fourier: Path | None = _key(Path, "File of indices: A is those rows of the Fourier transform.")
    dct: Path | None = _key(Path, "File of indices: A is those rows of the DCT.")
    signal_shape: str | None = _key(str, "With --fourier or --dct: x's length, or such as 64x64.")

    feature_count: int | None = _key(int, "svmlight: the number of columns.")
    first_index: int | None = _key(int, "svmlight: the first column's index, 0 or 1.")
    operator: str | None = _key(str, "file.py:function that returns A as an operator.", flag=False)
    loss: str | None = _key(str, "file.py:function for the job's loss = 'custom'.", flag=False)
    column_names: Path | None = _key(Path, "JSON list of the names of A's columns.", flag=False)
    first_column: int | None = _key(int, "Where this node's columns start in x.", flag=False)
    span: list[int] | None = _key(list, "[start, stop): read only this part.", flag=False)

    # `init` writes these beside a share, whose arrays no longer show them.
    target_name: list[str] | None = _key(list, "The names of b's columns.", flag=False)
    levels: Path | None = _key(Path, "The levels of a table that jobs prepare.", flag=False)
    rows_dropped: int | None = _key(int, "Rows that were left out earlier.", flag=False)
    note: str | None = _key(str, "A sentence for the notes of every result.", flag=False)

    @property
    def origin(self) -> str:
        """The file or the function that gives A."""
        return str(self.table or self.matrix or self.operator or self.fourier or self.dct)
