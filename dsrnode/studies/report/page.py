"""The report's sections, in order."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import numpy as np

from dsrnode.errors import listing
from dsrnode.problems.job import OPTIONS, flag, key_name
from dsrnode.studies.report import charts
from dsrnode.studies.report.coefficients import coefficients
from dsrnode.studies.report.departures import SiteLog, departures
from dsrnode.studies.report.markup import bullets, element, figure, paragraph, section, table
from dsrnode.studies.saved import Saved

_NOTHING_IS_FETCHED = "default-src 'none'; style-src 'unsafe-inline'"
_PROBLEMS = {"bp": "basis pursuit", "bpdn": "basis pursuit denoising", "ksparse": "K-sparse fit"}
_NAMED = 30  # items of a list


def render(saved: Saved, log: SiteLog | None) -> str:
    fields, title = saved.fields, _title(saved)
    style = Element("style")
    style.text = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", http_equiv="Content-Security-Policy", content=_NOTHING_IS_FETCHED),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        style,
    )
    rows = "" if fields.rows is None else f"{fields.rows:,} rows at "
    summary = f"{rows}{fields.nodes:,} site{'s' * (fields.nodes != 1)}{', masked' * fields.masked}."
    body = element(
        "body",
        element("header", element("h1", title), paragraph(summary, f"Status: {fields.status}.")),
        bullets(fields.notes),
        coefficients(saved),
        _cross_validation(saved),
        _path(saved),
        _rows(saved),
        _proof(saved),
        departures(saved, log),
        _job(saved),
    )
    page = tostring(element("html", head, body, lang="en"), "unicode", method="html")
    return f"<!doctype html>\n{page}\n"


def _title(saved: Saved) -> str:
    job, problem = saved.job, saved.fields.problem
    model = _PROBLEMS.get(problem, problem)
    if job and 0 in (job.lambda_, job.alpha) and not job.cv and not job.path:
        model = "regression"
    elif job and job.l1_ratio < 1:
        model = "elastic net"
    title = f"{saved.loss or ''} {model}".strip()
    if saved.outcome:
        title += f" of {saved.outcome}"
    return title[:1].upper() + title[1:]


def _marks(saved: Saved) -> dict[str, float]:
    details = saved.fields.details
    marks = {"chosen": details.lambda_}
    if details.lambda_1se != details.lambda_:
        marks["one standard error"] = details.lambda_1se
    return {name: value for name, value in marks.items() if value and value > 0}


def _cross_validation(saved: Saved) -> Element | None:
    details = saved.fields.details
    lambdas, errors = np.array(details.lambdas), np.array(details.mean_errors, float)
    if not len(errors) or not (is_drawn := (lambdas > 0) & np.isfinite(errors)).any():
        return None
    deviations = np.array(details.error_deviations or [np.nan] * len(errors), float)
    drawn = lambdas[is_drawn], errors[is_drawn], deviations[is_drawn]
    best, has_bars = int(np.nanargmin(errors)), bool(details.error_deviations)
    return section(
        "Cross-validation",
        charts.error_curve(*drawn, details.measure, _marks(saved)),
        paragraph(
            f"The mean over {saved.job.cv} folds" if saved.job else "The mean over the folds",
            f"is least at λ = {figure(lambdas[best])}, where it is {figure(errors[best])}.",
            "Each bar is one standard error either way." * has_bars,
            f"The largest λ within one standard error of the least is {figure(details.lambda_1se)}."
            * bool(details.lambda_1se),
            f"The coefficients above are at λ = {figure(details.lambda_)}." * bool(details.lambda_),
        ),
    )


def _path(saved: Saved) -> Element | None:
    details, lambdas = saved.fields.details, np.array(saved.fields.details.lambdas)
    if saved.is_path:
        columns, values = np.arange(len(saved.x)), saved.x
    elif details.path:
        columns, values = np.array(details.path.columns), np.array(details.path.values).T
    elif len(lambdas):
        return section(
            "Path", paragraph("The result does not hold it. One with --path and no --cv does.")
        )
    else:
        return None
    values = (np.abs(values) if np.iscomplexobj(values) else values)[:, lambdas > 0]
    if not (is_used := values.any(axis=1)).any():
        return section("Path", paragraph("Every coefficient is zero at every λ."))
    all_names = saved.names
    names = [all_names[at] for at in columns[is_used].tolist()]
    return section(
        "Path",
        *charts.coefficient_path(lambdas[lambdas > 0], values[is_used], names, _marks(saved)),
        paragraph("The coefficients as the penalty weakens. Those that enter first are named."),
    )


def _rows(saved: Saved) -> Element:
    fields = saved.fields
    counts = [(name, site.rows, site.rows_dropped) for name, site in fields.per_node.items()]
    counts.append(("All sites", fields.rows, fields.rows_dropped or 0))
    rows = [(name, f"{used:,}", f"{left:,}") for name, used, left in counts if used is not None]
    return section(
        "Rows used",
        table(["Site", "Used", "Dropped for missing values"], rows) if rows else None,
        paragraph(
            "This result is too old to record them." * (not rows),
            "Under masks, no site's own count is known." * fields.masked,
            f"Absent: {listing(fields.missing, _NAMED)}." * bool(fields.missing),
        ),
        bullets([*_preparation(saved)]),
    )


def _preparation(saved: Saved) -> Iterator[str]:
    recipe = saved.fields.details.preparation
    codes = (f"{name} = {code}" for name, some in recipe.missing_codes.items() for code in some)
    lists = {
        "Categories": [f"{it.column} ({listing(it.levels)})" for it in recipe.categories],
        "Codes for a missing value": [*codes],
        "Filled in with means": [f"{name} ({n:,} rows)" for name, n in recipe.filled.items()],
        "Counted as missing, for a rare level": [f"{k} ({n:,})" for k, n in recipe.unnamed.items()],
        "Not penalised": recipe.unpenalized,
        "Left out": recipe.excluded,
        "The rows' weights": [*filter(None, [recipe.row_weights])],
        "The offset": [*filter(None, [recipe.offset])],
    }
    return (f"{title}: {listing(items, _NAMED)}." for title, items in lists.items() if items)


def _proof(saved: Saved) -> Element:
    fields = saved.fields
    figures = {
        "Status": fields.status,
        "Objective": figure(fields.objective, 7),
        "Relative duality gap": figure(fields.gap, 2),
        "Tolerance": figure(saved.job.tolerance if saved.job else None, 2),
        "Norm of the residual": figure(fields.residual),
        "Nonzeros": f"{fields.nonzeros:,}",
        "Rounds": f"{fields.rounds:,}",
        "Bytes sent by all sites": f"{fields.bytes_sent:,}",
    }
    claim = "The method's own stopping test held, but nothing proves these coefficients the best."
    if fields.status == "optimal":
        claim = (
            "No coefficients have an objective that is lower by more than this gap, as a share of "
            "it. That proves the fit, for the prepared rows at this penalty. It does not show "
            "that the model suits the data, and does not cover held-out errors or standard errors."
        )
    rows = [row for row in figures.items() if row[1]]
    return section("The proof", table(["Figure", "Value"], rows), paragraph(claim))


def _job(saved: Saved) -> Element | None:
    if saved.job is None:
        return None
    words = []
    for name in OPTIONS:
        if isinstance(saved.fields.job.get(key_name(name)), dict):
            words += [flag(name), "FILE"]
        elif name in saved.job.given():
            value = getattr(saved.job, name)
            words += [flag(name)] if value is True else [flag(name), str(value)]
    return section("The job", element("p", element("code", shlex.join(words) or "The defaults.")))
