"""What all benchmarks share: their arguments, and one style of table and plot."""

from __future__ import annotations

import argparse
import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"


def chosen(
    parser: argparse.ArgumentParser, known: Sequence[str]
) -> tuple[Sequence[str], argparse.Namespace]:
    """The parts that the command line names, or else all of them, and its options."""
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    options = parser.parse_args()
    if unknown := [name for name in options.parts if name not in known]:
        parser.error(f"unknown: {', '.join(unknown)}. Choose from {', '.join(known)}.")
    return options.parts or known, options


def use_native_blas() -> None:
    """Call before importing numpy. These variables would slow both sides down."""
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def table_of(rows: Sequence[Mapping[str, object]]) -> str:
    """A table of rows that name their own columns."""
    header = list(rows[0])
    return table(header, [[row[column] for column in header] for row in rows])


@contextlib.contextmanager
def plot(name: str, panels: int = 1) -> Iterator[Sequence[Any]]:
    """A row of matplotlib axes, saved as docs/images/<name>.png."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(max(6.0, 3.8 * panels), 3.6), layout="constrained")
    yield figure.subplots(1, panels, squeeze=False)[0]
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / f"{name}.png", dpi=100)
