"""Applies a saved result to new rows, which are prepared as the job's own were."""

from __future__ import annotations

import csv
import dataclasses
import io
from typing import NamedTuple

import numpy as np

from dsrnode.data import checks
from dsrnode.data.leeway import Leeway
from dsrnode.data.matrices.blocks import as_block
from dsrnode.data.preparation.columns import Columns, TextError
from dsrnode.data.preparation.roles import Roles
from dsrnode.data.provenance import Provenance
from dsrnode.data.readers import archives, cells
from dsrnode.data.readers.datafile import DataFile, open_data
from dsrnode.data.readers.formats import check_honoured
from dsrnode.data.readers.tables import without_remedy_for_text
from dsrnode.data.share import Share
from dsrnode.data.source import Source
from dsrnode.data.write import as_text
from dsrnode.errors import InputError, listing, suggest
from dsrnode.problems.arrays import Array
from dsrnode.studies.saved import Saved

_MEANINGS = {  # of one value, and of several
    None: ("prediction", "predictions"),
    "logistic": ("probability", "probabilities"),
    "poisson": ("expected count", "expected counts"),
}


class Predictions(NamedTuple):
    values: Array  # (rows, columns of x); NaN for a row that the job would have dropped
    kept: dict[str, list[str]]  # columns of the table, as they were written
    meaning: str
    warnings: list[str]

    def to_csv(self, delimiter: str) -> str:
        count = self.values.shape[1]
        headings = ["prediction"] if count == 1 else [f"prediction{n + 1}" for n in range(count)]
        kept = [
            [cell if cells.is_number(cell) else as_text(cell) for cell in column]
            for column in self.kept.values()
        ]
        text = io.StringIO()
        # Quoting keeps a cell whole even where a spreadsheet splits at semicolons.
        writer = csv.writer(
            text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
        )
        writer.writerow([*map(as_text, self.kept), *headings])
        for values, *texts in zip(self.values.tolist(), *kept, strict=True):
            writer.writerow([*texts, *("NA" if np.isnan(value) else value for value in values)])
        return text.getvalue()


def predict(saved: Saved, source: Source, keep: list[str], site: str | None) -> Predictions:
    """`source` names a table, and says how it is written."""
    assert source.table is not None
    if np.iscomplexobj(saved.x):
        raise InputError(f"{saved.path}: its x is complex, and predict is for real tables.")
    if saved.job is None and saved.fields.residual is None:
        raise InputError(f"{saved.path}: does not say which loss it had. Run the job again.")
    recipe, (intercepts, whose) = saved.fields.details.preparation, _intercepts(saved, site)
    names = recipe.inputs_of(saved.names) + ([recipe.offset] if recipe.offset else [])
    with open_data(source.table, source.encoding) as file:
        check_honoured(source, file.keys, file)
        if keep and not file.is_table:
            raise InputError(f"{file.where}: is no table, so it has no column to --keep.")
        share = _read(file, source, saved, names)
        kept = file.cells(dataclasses.replace(source, features=keep)) if keep else {}
    columns, warnings = _prepared(share, names, saved, file.where)
    design = columns.design(recipe)
    if design.names != saved.names:
        raise InputError(f"{saved.path}: is damaged: its columns do not fit its preparation.")
    linear = design.matrix.apply_each(np.atleast_2d(saved.x.T)).T + intercepts
    if recipe.offset:
        linear += columns.numbers[len(names) - 1][:, None]
    for at, rows in columns.gaps().items():  # a product with 0 need not keep a NaN
        linear[rows & (not _is_filled(saved, names[at]))] = np.nan
    meaning = _MEANINGS.get(saved.loss, _MEANINGS[None])[len(linear) != 1] + whose
    return Predictions(_on_scale_of_target(linear, saved.loss), kept, meaning, warnings)


def _intercepts(saved: Saved, site: str | None) -> tuple[Array | float, str]:
    by_site = saved.fields.details.site_intercepts
    if not (saved.job and saved.job.site_effects):
        if site is not None:
            raise InputError(f"--site needs a job with --site-effects, and {saved.path} has none.")
        return 0.0 if saved.intercepts is None else saved.intercepts, ""
    if site is None and len(by_site) == 1:
        (site,) = by_site
    if site is None:
        raise InputError(
            f"{saved.path}: each site has its own intercept. "
            f"Say whose these rows are with --site: {listing(by_site)}."
        )
    if site not in by_site:
        masked = "Under masks each site keeps its own, so use that site's result.json."
        remedy = masked if saved.fields.masked else suggest(site, by_site)
        raise InputError(f"{saved.path}: has no intercept for {site!r}. {remedy}")
    return np.array(by_site[site]), f" for {site}"


def _read(file: DataFile, source: Source, saved: Saved, names: list[str]) -> Share:
    """The columns with these names, in this order."""
    recipe = saved.fields.details.preparation
    width = len(names) + len(recipe.excluded) + bool(recipe.row_weights)
    width += sum(not category.dummies for category in recipe.categories)
    is_numbered = all(name.isdecimal() and int(name) < width for name in names)
    if is_numbered and (saved.fields.columns is None or saved.target is None):
        return _read_by_position(file, source, [*map(int, names)], width)
    if not file.is_table:
        raise InputError(f"{file.where}: has no names, and the result's columns do. Give a table.")
    with_text = (*(category.column for category in recipe.categories), *recipe.missing_codes)
    leeway = Leeway(gaps=True, text_columns=tuple(map(cells.loosely, with_text)))
    try:
        table = file.table(dataclasses.replace(source, features=names), leeway=leeway)
    except InputError as error:  # whose words are for a job's own table
        message = str(error).replace("--features: no column", "the result needs the column")
        cause, has_no_likeness, _ = message.partition(" Choose from: ")
        if has_no_likeness and "the result needs" in cause:
            message = f"{cause} Add it to the table, or correct its heading."
        raise InputError(without_remedy_for_text(message)) from None
    found = zip(names, table.names or names, strict=True)
    levels = table.provenance.levels
    by_name = {name: levels[spelled] for name, spelled in found if spelled in levels}
    return _share(table.features, file.where, by_name)


def _read_by_position(file: DataFile, source: Source, positions: list[int], width: int) -> Share:
    if file.kind == "svmlight":
        source = dataclasses.replace(source, feature_count=width)
    loaded = file.array(archives.MATRIX, None, source, Leeway(gaps=True))
    if (numbering := loaded.provenance.numbering) and not numbering.is_first_known:
        raise InputError(f"{file.where}: may count its columns from 0 or 1. Give --first-index.")
    share = _share(loaded.values, loaded.where, {})
    if share.matrix.shape[1] != width:
        raise InputError(
            f"{loaded.where}: has {share.matrix.shape[1]:,} columns, and the job's A had "
            f"{width:,}. They have no names, so give just those, in the same order."
        )
    return dataclasses.replace(share, matrix=share.matrix.columns(np.array(positions)))


def _share(values: Array, where: str, levels: dict[str, tuple[str, ...]]) -> Share:
    matrix, has_gaps = checks.checked_with_gaps(values, where, None)
    if not matrix.shape[0]:
        raise InputError(f"{where}: has no rows. Check that this is the right file.")
    if matrix.dtype.kind == "c":
        raise InputError(f"{where}: holds complex numbers, and predict is for real tables.")
    provenance = Provenance(has_gaps=has_gaps, levels=levels)
    return Share("rows", as_block(matrix), np.zeros(matrix.shape[0]), provenance=provenance)


def _prepared(
    share: Share, names: list[str], saved: Saved, where: str
) -> tuple[Columns, list[str]]:
    """With the job's levels. The warnings tell of each guess."""
    recipe, warnings = saved.fields.details.preparation, []
    places = {name: at for at, name in enumerate(names)}
    levels = {places[it.column]: it.levels for it in recipe.categories if it.column in places}
    roles = Roles(
        categorical=[*levels],
        offset=[places[recipe.offset]] if recipe.offset else [],
        missing_codes={
            places[k]: codes for k, codes in recipe.missing_codes.items() if k in places
        },
    )
    try:
        columns = Columns(share, names, roles)
    except TextError as error:
        raise InputError(
            f"{where}: column {error.column!r}: {error.word!r:.40} is not a number. Correct it."
        ) from None
    may_lack = bool(saved.job and (saved.job.impute or saved.job.drop_incomplete))
    for at, coded in columns.categories.items():
        columns.categories[at] = known = coded.among(levels[at])
        if len(rows := np.flatnonzero(known.is_missing & ~coded.is_missing)):
            level = coded.levels[coded.codes[rows[0]]]
            cell = f"{where}: row {rows[0] + 1}, column {names[at]!r}: {level!r:.40}"
            if not may_lack:
                raise InputError(f"{cell} is no level of the job. {suggest(level, levels[at])}")
            warnings.append(
                f"{cell} is no level of the job, so it counts as missing{_as_in(rows)}."
            )
    for at, is_missing in columns.gaps().items():
        if not _is_filled(saved, names[at]):
            rows = np.flatnonzero(is_missing)
            cell = f"{where}: row {rows[0] + 1}, column {names[at]!r}: the value is missing"
            if not (may_lack or saved.fields.rows_dropped):
                raise InputError(
                    f"{cell}{_as_in(rows)}, and the job had none. Fill it in, or run the job "
                    "with --impute mean."
                )
            warnings.append(f"{cell}{_as_in(rows)}, so the prediction is NA.")
    return columns, warnings


def _is_filled(saved: Saved, column: str) -> bool:
    recipe = saved.fields.details.preparation
    return column in recipe.means or any(
        it.shares for it in recipe.categories if it.column == column
    )


def _as_in(rows: Array) -> str:
    return f" (as in {len(rows):,} rows)" if len(rows) > 1 else ""


def _on_scale_of_target(linear: Array, loss: str | None) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        if loss == "logistic":
            return np.asarray(np.exp(-np.logaddexp(0, -linear)))
        return np.exp(linear) if loss == "poisson" else linear
