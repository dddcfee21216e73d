"""Commands for a study across sites: describe, predict and report."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsrnode.cli import reports
from dsrnode.cli.options import DEFAULT_CONFIG, AddressFlag, ConfigFlag, JsonFlag, address_of
from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.problems.job import OPTIONS, Job

if TYPE_CHECKING:
    from dsrnode.problems.result import Result

ResultArgument = Annotated[
    Path, typer.Argument(metavar="RESULT.json", help="As --out wrote it, or --json printed it.")
]
_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_LINES_SHOWN = 200  # of columns, and of flags. The JSON has them all


def _like(name: str) -> Any:
    """The flag of that name that a job or its data has."""
    text = (
        OPTIONS[name].help
        if name in OPTIONS
        else Source.__dataclass_fields__[name].metadata["help"]
    )
    return typer.Option("--" + name.replace("_", "-"), help=text, show_default=False)


def describe(
    config: ConfigFlag = DEFAULT_CONFIG,
    masked: Annotated[bool, _like("masked")] = False,
    timeout: Annotated[float | None, _like("timeout")] = None,
    wait: Annotated[float | None, _like("wait")] = None,
    allow_missing: Annotated[int, _like("allow_missing")] = 0,
    as_json: JsonFlag = False,
    address: AddressFlag = None,
) -> None:
    """Give each column's count, missing values, mean and spread, and flag a site that is unlike
    the others.

    It is a job of the running network, and is masked if this site's policy requires that.
    """
    from dsrnode.cluster.loops import run_on_own_loop
    from dsrnode.config.node_file import read_own_config
    from dsrnode.daemon import client
    from dsrnode.methods.registry import find_method

    node = read_own_config(config)
    masked = masked or bool(node.policy and node.policy.require_masked)
    job = Job(describe=True, masked=masked, timeout=timeout, wait=wait, allow_missing=allow_missing)
    find_method(job, node.partition)

    def say_waiting(reason: str) -> None:
        print(f"waiting: {reports.printable(reason)}", file=sys.stderr)

    result = run_on_own_loop(client.submit(node, job, address_of(address), on_waiting=say_waiting))
    if "description" not in result.details:
        raise typer.Exit(reports.show_result(result, None, as_json))
    print(result.to_json() if as_json else "\n".join(map(reports.printable, _lines(result))))


def _lines(result: Result) -> list[str]:
    def figures(column: dict[str, Any]) -> list[str]:
        mean, spread = (
            "-" if column[k] is None else f"{column[k]:.5g}" for k in ("mean", "spread")
        )
        shown = ["text", ""] if column["text"] else [mean, spread]
        return [f"{column['count']:,}", f"{column['missing']:,}", *shown]

    description = result.details["description"]
    columns, flags, sites = description["columns"], description["flags"], description["sites"]
    first_target = len(columns) - description["targets"]
    rows = [
        [reports.printable(column["name"]) + " (target)" * (at >= first_target), *figures(column)]
        for at, column in enumerate(columns)
        if at < _LINES_SHOWN or at >= first_target
    ]
    lines = [f"{result.rows:,} rows at {result.nodes} sites{', masked' * result.masked}"]
    lines += [f"Without the data of {', '.join(result.missing)}."] * bool(result.missing)
    lines += [*result.notes, ""]
    lines += reports.aligned([["column", "count", "missing", "mean", "spread"], *rows]).splitlines()
    if flags:
        lines += ["", "Unlike the other sites:"]
        lines += [f"  {it['site']}: {it['column']} {it['how']}" for it in flags[:_LINES_SHOWN]]
    elif sites:
        where = ", ".join(sites) if result.masked else "any site"
        lines += ["", f"No column at {where} is unlike the other sites'."]
    if result.masked:
        lines.append("Under masks each site compares only itself, and tells its owner in its log.")
    if len(rows) < len(columns) or len(flags) > _LINES_SHOWN:
        lines.append("Add --json for the rest.")
    return lines


def predict(
    result: ResultArgument,
    table: Annotated[Path, typer.Option("--table", "--matrix", help="The new rows.")],
    out: Annotated[Path | None, typer.Option(help="A .csv or .tsv file (default: stdout).")] = None,
    keep: Annotated[
        list[str] | None, typer.Option(help="Copy these columns to the output, such as an id.")
    ] = None,
    site: Annotated[
        str | None, typer.Option(help="With site effects: the site whose intercept applies.")
    ] = None,
    header: Annotated[list[str] | None, _like("header")] = None,
    delimiter: Annotated[str | None, _like("delimiter")] = None,
    decimal: Annotated[str | None, _like("decimal")] = None,
    encoding: Annotated[str | None, _like("encoding")] = None,
    first_index: Annotated[int | None, _like("first_index")] = None,
) -> None:
    """Apply a saved result to new rows, which are prepared as the job's own were.

    A logistic model gives probabilities, and a Poisson model expected counts.
    """
    from dsrnode import files
    from dsrnode.studies import predicting
    from dsrnode.studies.saved import read_saved

    if out is not None:
        _check_output(out, tuple(_DELIMITERS), result, table)
    source = Source(
        table=table,
        header=header or None,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        first_index=first_index,
    )
    saved = read_saved(result)
    predictions = predicting.predict(saved, source, keep or [], site)
    for warning in predictions.warnings:
        print(f"warning: {reports.printable(warning)}", file=sys.stderr)
    if out is None:
        sys.stdout.write(predictions.to_csv(","))
        return
    text = predictions.to_csv(_DELIMITERS[out.suffix.lower()])
    files.write_text(out, text if text.isascii() else "\ufeff" + text)  # which Excel needs
    count = len(predictions.values)
    written = f"{count:,} {predictions.meaning} {'is' if count == 1 else 'are'} in {out}"
    print(reports.printable(f"{written}, from the {saved.model}"))


def report(
    result: ResultArgument,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("report.html"),
    config: Annotated[
        Path | None, typer.Option(help="A site's config, to add what its audit log shows.")
    ] = None,
    job: Annotated[
        str | None,
        typer.Option(help="With --config: the job's id (default: the latest that fits)."),
    ] = None,
) -> None:
    """Write a result as one page: the coefficients, the path, cross-validation, the rows used,
    the proof, and what left each site.
    """
    from dsrnode import files
    from dsrnode.config.node_file import read_own_config
    from dsrnode.studies.report.departures import find_in_log
    from dsrnode.studies.report.page import render
    from dsrnode.studies.saved import read_saved

    if job is not None and config is None:
        raise InputError("--job names a job in a site's audit log. Add --config or drop it.")
    _check_output(out, (".html", ".htm"), result)
    saved = read_saved(result)
    log = find_in_log(saved, read_own_config(config), job) if config else None
    files.write_text(out, render(saved, log))
    print(f"The report is in {out}")


def _check_output(out: Path, suffixes: tuple[str, ...], *inputs: Path) -> None:
    if out.suffix.lower() not in suffixes:
        raise InputError(f"{out}: unknown format. End the name in {' or '.join(suffixes)}.")
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{out}: is also the input, which would be lost. Choose another --out.")
