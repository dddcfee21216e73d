"""What all tables share: choosing columns by name, and missing values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dsrnode.data.checks import check_shape, checked_names
from dsrnode.data.levels import Levels
from dsrnode.data.provenance import Provenance
from dsrnode.data.readers import cells
from dsrnode.data.source import Source
from dsrnode.errors import InputError, listing, suggest
from dsrnode.problems.arrays import Array, Indices

_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d+__")  # as pandas spells them
_STRIP_ENTRIES = 1 << 16  # moved at a time, so that the copy stays in cache; affects only speed


@dataclass(frozen=True, eq=False)
class Table:
    features: Array
    targets: Array  # (rows, targets), perhaps with no columns
    names: list[str] | None
    numbered: bool = False  # the first row is 0, 1, 2, ..., which may be a header from pandas
    labels: Sequence[str] = ()  # the index column
    provenance: Provenance = field(default_factory=Provenance)


@dataclass(frozen=True)
class Choice:
    """Positions of columns in the file."""

    features: list[int]
    targets: list[int]
    unnamed: list[int]  # left out without having been asked to

    @property
    def used(self) -> list[int]:
        return self.features + self.targets

    def without(self, features: Sequence[int]) -> Choice:
        return Choice(
            [at for at in self.features if at not in features], self.targets, self.unnamed
        )


def choose_columns(names: Sequence[str], source: Source, where: str) -> Choice:
    check_shape((0, len(names)), where)
    targets = _find(names, source.target, "--target", where)
    dropped = set(_find(names, source.drop, "--drop", where))
    wanted = _find(names, source.features, "--features", where)
    for clash in (*dropped.intersection(targets + wanted), *set(targets).intersection(wanted)):
        raise InputError(
            f"{where}: column {names[clash]!r} is in more than one of --target, --features "
            "and --drop. Give it once."
        )
    if source.features:
        return Choice(wanted, targets, [])
    taken = dropped.union(targets)
    rest = [at for at in range(len(names)) if at not in taken]
    features = [at for at in rest if not _UNNAMED.fullmatch(names[at])]
    checked_names([names[at] for at in features], len(features), where)
    return Choice(features, targets, sorted(set(rest).difference(features)))


def rows_to_drop(
    values: Array,
    names: Sequence[str],
    rows: Sequence[int] | Indices,
    source: Source,
    place: str,
    *,
    keeps_gaps: bool,
) -> Indices:
    """The rows with a missing value. `place` is such as "t.csv: line", and `rows` its numbers."""
    with np.errstate(all="ignore"):
        if np.isfinite(values.sum()):
            return np.zeros(0, np.intp)
    bad = np.isinf(values) if source.drop_missing or keeps_gaps else ~np.isfinite(values)
    if bad.any():
        row, column = divmod(int(np.argmax(bad)), bad.shape[1])
        cell = f"{place} {rows[row]}, column {names[column]!r}"
        if np.isinf(values[row, column]):
            raise InputError(f"{cell}: the value is infinite. Correct it or remove the row.")
        remedy = "Fill it in"
        if source.table:
            remedy += (
                " here or with --impute mean, leave out such rows with --drop-missing, "
                "or the column with --drop"
            )
        raise InputError(
            f"{cell}: the value is missing (as in {bad.any(axis=1).sum():,} of {len(bad):,} "
            f"rows). {remedy}."
        )
    if not source.drop_missing:
        return np.zeros(0, np.intp)
    missing = np.isnan(values, out=bad)
    dropped = np.flatnonzero(missing.any(axis=1))
    if len(dropped) == len(values):
        raise InputError(
            f"{place} {rows[0]} and all others have a missing value, most often in column "
            f"{names[missing.sum(axis=0).argmax()]!r}. Leave it out with --drop."
        )
    return dropped


def split_in_place(values: Array, count: int, dropped: Indices) -> tuple[Array, Array]:
    """The first `count` columns and the others, without the dropped rows. `values` is used up."""
    assert values.flags.c_contiguous
    kept = np.delete(np.arange(len(values)), dropped)
    targets = values[:, count:][kept]
    if 2 * len(kept) * count <= values.size:  # not worth keeping all of its memory for
        return np.ascontiguousarray(values[:, :count][kept]), targets
    features = values.reshape(-1)[: len(kept) * count].reshape(len(kept), count)
    if features.shape != values.shape:
        step = max(1, _STRIP_ENTRIES // count)
        for start in range(0, len(kept), step):  # each row moves towards the start
            features[start : start + step] = values[kept[start : start + step], :count]
    return features, targets


def provenance_of(dropped: Indices, targets: Sequence[str], levels: Levels) -> Provenance:
    dropped_at = dropped - np.arange(len(dropped))
    return Provenance(tuple(targets), len(dropped), dropped_at, levels=levels)


def text_columns_remedy(names: Sequence[str], source: Source) -> str:
    return (
        f"Use numbers, leave out {listing(map(repr, names))} with --drop, or choose columns with "
        f"--features.{' Name categories in --categorical.' * bool(source.table)}"
    )


def without_remedy_for_text(message: str) -> str:
    """For a command that has none of those options."""
    cause, remedy, _ = message.partition(" Use numbers, leave out")
    return cause + " Correct it." * bool(remedy)


def _find(
    names: Sequence[str], wanted: str | Sequence[str] | None, flag: str, where: str
) -> list[int]:
    if wanted is None:
        return []
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        exact.setdefault(name, []).append(at)
        loose.setdefault(cells.loosely(name), []).append(at)
    found = []
    for item in map(str, [wanted] if isinstance(wanted, str) else wanted):
        for name in [item] if cells.loosely(item) in loose else item.split(","):
            matches = exact.get(name.strip()) or loose.get(cells.loosely(name))
            if not matches:
                raise InputError(f"{where}: {flag}: no column {name!r}. {suggest(name, names)}")
            if len(matches) > 1 and flag != "--drop":
                raise InputError(
                    f"{where}: {flag}: {len(matches)} columns are named {name!r}. Rename them."
                )
            found += matches
    return list(dict.fromkeys(found))
