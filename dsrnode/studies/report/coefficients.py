"""The table of coefficients. Only an unpenalised fit has standard errors and intervals."""

from __future__ import annotations

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from dsrnode.errors import listing
from dsrnode.problems.arrays import Array
from dsrnode.studies.report.markup import Content, figure, paragraph, section, table
from dsrnode.studies.saved import Saved

_RATIOS = {"logistic": "Odds ratio", "poisson": "Rate ratio"}
# The file of x has the rest.
_ROWS, _SIDES, _ZEROS_NAMED = 300, 8, 40


def coefficients(saved: Saved) -> Element:
    xs, names, details = saved.x.reshape(len(saved.x), -1), saved.names, saved.fields.details
    sides = [xs.shape[1] - 1] if saved.is_path else [*range(min(xs.shape[1], _SIDES))]
    sizes = np.abs(xs[:, sides]).max(axis=1)
    is_shown = (sizes > 0) | (details.standard_errors is not None)
    shown = np.flatnonzero(is_shown)
    shown = np.sort(shown[np.argsort(-sizes[shown], kind="stable")[:_ROWS]])
    if len(sides) == 1:
        headings, rows = _headings(saved), [*_rows(saved, xs[:, sides[0]], shown.tolist())]
    else:
        headings = ["Column", *(f"x{side + 1}" for side in sides)]
        rows = [[names[at], *map(figure, xs[at, sides].tolist())] for at in shown.tolist()]
    rows += _intercept_rows(saved, sides, len(headings))
    zeros = [names[at] for at in np.flatnonzero(~is_shown).tolist()]
    return section(
        "Coefficients",
        table(headings, rows),
        paragraph(
            "These are at the last λ of the path." * saved.is_path,
            f"These are the {_ROWS} largest of {is_shown.sum():,}." * bool(is_shown.sum() > _ROWS),
            f"These are {_SIDES} of {xs.shape[1]:,} right-hand sides."
            * (1 < len(sides) < xs.shape[1]),
            f"At zero: {listing(zeros, most=_ZEROS_NAMED)}." * bool(zeros),
        ),
        paragraph(*_how_to_read(saved)),
    )


def _headings(saved: Saved) -> list[str]:
    ratio, has_errors = _RATIOS.get(saved.loss or ""), saved.fields.details.standard_errors
    headings = [
        "Column",
        "Coefficient",
        *["Standard error"] * bool(has_errors),
        *filter(None, [ratio]),
    ]
    return headings + [f"95% interval{' of the ratio' * bool(ratio)}"] * bool(has_errors)


def _rows(saved: Saved, x: Array, shown: list[int]) -> Iterator[list[Content]]:
    details, names, has_ratios = saved.fields.details, saved.names, saved.loss in _RATIOS
    errors, intervals = details.standard_errors, details.intervals
    places = {name: at for at, name in enumerate(names)}
    baselines: dict[str, float] = {}  # what a ratio is taken against: the category's first level
    references: dict[str, str] = {}  # by the dummy that follows each
    for category in details.preparation.categories:
        if (dummies := category.dummies) and category.has_reference:
            references[dummies[0]] = f"{category.column}={category.levels[0]}"
        elif dummies and dummies[0] in places:
            baselines |= dict.fromkeys(dummies, x[places[dummies[0]]])
    for at in shown:
        if names[at] in references:
            yield [references[names[at]], "reference", *[""] * (len(_headings(saved)) - 2)]
        cells: list[Content] = [names[at], figure(x[at].item())]
        cells += [figure(errors[at])] if errors else []
        cells += [_ratio(x[at] - baselines.get(names[at], 0.0))] if has_ratios else []
        if errors:
            # Those of a level's own coefficient are not those of its distance from another's.
            is_known = intervals and not (has_ratios and names[at] in baselines)
            ends = (
                [end for end in intervals[at] if end is not None] if intervals and is_known else []
            )
            cells.append(" to ".join(map(_ratio if has_ratios else figure, ends)))
        yield cells


def _ratio(coefficient: float) -> str:
    with np.errstate(over="ignore"):
        return figure(float(np.exp(coefficient)))


def _intercept_rows(saved: Saved, sides: list[int], width: int) -> Iterator[list[Content]]:
    details = saved.fields.details
    rows = [
        [f"(intercept of {site})", *map(figure, np.ravel(values)[sides].tolist())]
        for site, values in details.site_intercepts.items()
    ]
    if saved.intercepts is not None:
        rows.append(["(intercept)", *map(figure, saved.intercepts[sides].tolist())])
        rows[-1] += [figure(details.intercept_standard_error)] if details.standard_errors else []
    for row in rows:
        yield [*row, *[""] * (width - len(row))]


def _how_to_read(saved: Saved) -> Iterator[str]:
    details = saved.fields.details
    if saved.loss in _RATIOS and saved.x.ndim == 1:
        yield "A ratio is for one more unit of its column, with the others held fixed."
        if details.preparation.categories:
            yield "That of a level compares it with its category's first level."
    if details.standard_errors is None and saved.fields.problem == "lasso":
        if saved.job and 0 in (saved.job.lambda_, saved.job.alpha):
            yield "The result holds no standard errors."
        else:
            yield (
                "The penalty has chosen these columns and shrunk them towards zero, so the usual "
                "standard errors and intervals would be wrong, and none are given."
            )
    elif details.standard_errors and details.preparation.filled:
        yield "The errors treat filled-in values as measured, so they may be too small."
    if saved.fields.masked and details.site_intercepts:
        yield "Under masks, the other sites' intercepts stay with them."
