"""Parquet tables."""

from __future__ import annotations

from typing import IO

import numpy as np

from dsrnode.data import cells
from dsrnode.data.checks import check_fits
from dsrnode.data.source import Source
from dsrnode.data.tables import Table, choose_columns, finish, text_columns_remedy
from dsrnode.errors import InputError, missing_extra


def read_parquet(file: IO[bytes], source: Source, where: str) -> Table:
    try:
        import pyarrow as arrow
        import pyarrow.parquet
    except ImportError:
        raise missing_extra(f"{where}: reading Parquet", "parquet") from None

    parquet = pyarrow.parquet.ParquetFile(file, pre_buffer=False)
    schema = parquet.schema_arrow
    names = [cells.tidy(name) for name in schema.names]
    choice = choose_columns(names, source, where)
    kinds = arrow.types
    numeric = (
        kinds.is_integer,
        kinds.is_floating,
        kinds.is_boolean,
        kinds.is_decimal,
        kinds.is_null,
    )
    text = [names[at] for at in choice.used if not any(test(schema[at].type) for test in numeric)]
    if text:
        raise InputError(f"{where}: column {text[0]!r} is not numeric. {text_columns_remedy(text)}")
    rows = parquet.metadata.num_rows
    check_fits(16 * rows * len(choice.used), where)
    stored = parquet.read([schema.names[at] for at in choice.used], use_threads=False)
    values = np.empty((rows, len(choice.used)))
    for at, column in enumerate(stored.columns):
        values[:, at] = column.cast(arrow.float64(), safe=False).to_numpy()
    used = [names[at] for at in choice.used]
    values = finish(values, used, range(1, rows + 1), source, f"{where}: row")
    count = len(choice.features)
    return Table(values[:, :count], values[:, count:], used[:count])
