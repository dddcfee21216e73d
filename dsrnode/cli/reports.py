"""Results and statuses, as a person reads them."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer

if TYPE_CHECKING:
    from dsrnode.problems.result import Result

# A report should fit on a screen. The JSON has everything.
_NAMED_ENTRIES = 12
_NAMED_SITES = 12
_PAST_JOBS = 5
_OBJECTIVE_DIGITS = 6  # as many as the default tolerance proves
_OTHER_DIGITS = 2
_ERROR_DIGITS = 3  # of a standard error


def finish(result: Result, out: Path | None, as_json: bool) -> NoReturn:
    """Write and print a result, and exit with its code."""
    if out is not None:
        from dsrnode.results.outputs import write_result

        write_result(result, out)
    raise typer.Exit(show_result(result, out, as_json))


def show_result(result: Result, out: Path | None, as_json: bool) -> int:
    print(result.to_json() if as_json else summary(result, out))
    return 0 if result.ok else 1


def summary(result: Result, out: Path | None = None) -> str:
    figures = {
        "objective": result.objective,
        "residual": result.residual,
        "gap": result.gap,
        "error": result.error,
    }
    nodes = {0: "", 1: " on 1 node"}.get(result.nodes, f" on {result.nodes} nodes")
    clock = "s" if result.ticks is None else f"simulated s ({result.ticks:,} ticks)"
    model = " ".join(filter(None, [result.job.get("loss"), result.problem]))
    lines = [f"{result.status}: {model} by {result.method}{nodes}{', masked' * result.masked}"]
    lines += filter(None, [result.reason, *map(printable, result.notes)])
    lines += _rows(result)
    if "frame_rounds" in result.details:
        solved, skipped = result.details["solved"], result.details["skipped"]
        lines.append(f"{solved:,} frame{'s' * (solved != 1)} solved, {skipped:,} skipped")
    if result.x is not None:
        shown = [
            f"{name} {value:.{_OBJECTIVE_DIGITS if name == 'objective' else _OTHER_DIGITS}g}"
            for name, value in figures.items()
            if value is not None
        ]
        lines.append(", ".join([*shown, _nonzeros(result)]))
        lines.append(
            f"{result.iterations:,} iterations, {result.rounds:,} rounds, {result.messages:,} "
            f"messages, {size(result.bytes_sent)} sent, in {result.seconds['solve']:.3g} {clock}"
        )
        lines += _coefficients(result)
        if out is not None:
            lines.append(
                f"{'x' if result.ok else 'The last iterate'} is in {out}, beside result.json"
            )
    return "\n  ".join(lines)


def _rows(result: Result) -> list[str]:
    """The rows in all, and at the sites that dropped the largest part of theirs."""

    def counts(used: int, dropped: int | None) -> str:
        text = f"{used:,} row{'s' * (used != 1)} used"
        return f"{text}, {dropped:,} dropped for missing values" if dropped else text

    lines = []
    if result.rows is not None and (result.x is not None or result.rows_dropped):
        target, cut = result.job.get("target"), result.job.get("positive_above")
        if cut is not None:
            target = f"{target or 'b'} > {cut:.15g}"
        named = f"; the target is {printable(target)}" if target else ""
        lines.append(counts(result.rows, result.rows_dropped) + named)
    sites = [
        (name, site["rows"], site["rows_dropped"])
        for name, site in result.per_node.items()
        if "rows" in site
    ]
    is_one_table = all(site[1:] == (result.rows, result.rows_dropped) for site in sites)
    if any(dropped for _, _, dropped in sites) and not is_one_table:
        sites.sort(key=lambda site: site[1] / (site[1] + site[2]) if site[2] else 1)
        table = [
            (f"  {name}", f"{used:,} used,", f"{dropped:,} dropped")
            for name, used, dropped in sites[:_NAMED_SITES]
        ]
        lines += aligned(table).splitlines() + ["  ..."] * (len(sites) > _NAMED_SITES)
    return lines


def _nonzeros(result: Result) -> str:
    count, basis = result.nonzeros, result.job.get("basis")
    noun = f"nonzero {basis} coefficient" if basis else "nonzero"
    is_path = result.job.get("path") and not result.job.get("cv")
    return f"{count:,} {noun}{'s' * (count != 1)}{' at the last lambda' if is_path else ''}"


def _coefficients(result: Result) -> list[str]:
    def row(name: str, value: complex, error: float | None = None) -> tuple[str, str, str]:
        shown = "" if error is None or math.isnan(error) else f"{error:.{_ERROR_DIGITS}g}"
        return printable(name), f"{value:.6g}", shown

    rows, details = [], result.details
    errors = details.get("standard_errors")
    if result.ok and (result.columns or errors) and result.x is not None and result.x.ndim == 1:
        largest = sorted(abs(result.x).argsort()[::-1][:_NAMED_ENTRIES])
        for at in filter(result.x.__getitem__, largest):
            name = result.columns[at] if result.columns else f"column {result.first_column + at}"
            rows.append(row(name, result.x[at], errors[at] if errors else None))
        if (result.x != 0).sum() > len(rows):
            rows.append(("...", "", ""))
    by_site = details.get("site_intercepts", {})
    sites = [row(f"(intercept of {k})", v) for k, v in by_site.items() if isinstance(v, float)]
    rows += sites[:_NAMED_SITES] + [("...", "", "")] * (len(sites) > _NAMED_SITES)
    if isinstance(result.intercept, float | complex) and not sites:
        rows.append(row("(intercept)", result.intercept, details.get("intercept_standard_error")))
    if "alpha" in details and "lambda" in details:
        rows += [row(f"(chosen {key})", details[key]) for key in ("lambda", "alpha")]
    if any(error for _, _, error in rows):
        rows.insert(0, ("", "coefficient", "standard error"))
    return aligned(rows).splitlines()


def printable(text: str) -> str:
    """Without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)


def size(count_bytes: float) -> str:
    for unit in ("B", "kB", "MB"):
        if count_bytes < 999.5:  # more would round to four digits
            return f"{count_bytes:.3g} {unit}"
        count_bytes /= 1000
    return f"{count_bytes:.3g} GB"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def describe_status(status: dict[str, Any]) -> str:
    from dsrnode.node.submission import describe_origin

    present = status["tree"]["size"] if status["tree"] else 1
    leader = f", led by {status['leader']}" if status["leader"] else ""
    lines = [
        f"{status['name']} of {status['network']}: {status['state']}, "
        f"with {present} of {max(present, status['size'])} nodes{leader}"
    ]
    if status["reason"]:
        lines.append(status["reason"])
    if held := status["network_file"]:
        lines.append(f"network file: {held['fingerprint']}, made at {held['made_at']}")
        if held["next_fingerprint"]:
            lines.append(f"network file after this job: {held['next_fingerprint']}")
        if held["fault"]:
            lines.append(f"a new network file was refused: {held['fault']}")
    if status["policy"]:
        lines.append(f"policy: {describe_policy(status['policy'])}")
    lines += map(_describe_link, status["neighbours"])
    if job := status["job"]:
        step = "frame" if job["options"].get("track") else "iteration"
        lines.append(
            f"job {job['id']}: {job['problem']} by {job['method']}, {step} {job['iteration']}"
        )
        lines.append(f"  {describe_origin(job)}")
    if tracking := status["tracking"]:
        latest = "" if tracking["frame"] is None else f"; the latest is {tracking['frame']}"
        lines.append(
            f"frames: {tracking['solved']:,} solved, {tracking['skipped']:,} skipped, "
            f"{tracking['queued']} queued here{latest}"
        )
    if status["queue"]:
        lines.append(f"jobs given here: {', '.join(status['queue'])}")
    lines += [f"job {job['id']} waits: {describe_origin(job)}" for job in status["waiting"]]
    if status["approval"]:
        lines += describe_question(status["approval"])
    for job in status["history"][-_PAST_JOBS:]:
        lines.append(f"job {job['id']} ended as {job['status']}: {describe_origin(job)}")
    for title, counts in (("jobs ended", status["jobs_ended"]), ("dropped", status["dropped"])):
        if counts:
            lines.append(f"{title}: " + ", ".join(f"{n} {kind}" for kind, n in counts.items()))
    return "\n  ".join(map(printable, lines))


def describe_policy(policy: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {json.dumps(value)}" for key, value in policy.items())


def describe_question(question: Any) -> list[str]:
    """A job that waits for this site's owner."""
    from dsrnode.node.submission import describe_origin

    headline = f"job {question['id']} waits for your approval: {describe_origin(question)}"
    return [
        headline,
        "What would leave this site:",
        *(f"  {each}" for each in question["would_leave"]),
    ]


def _describe_link(link: dict[str, Any]) -> str:
    state = f"up, {size(link['bytes_sent'])} sent" if link["up"] else "unreachable"
    if link["dialling_trouble"]:
        state += f", but only because it dials this node: {link['dialling_trouble']}"
    return ": ".join(filter(None, [f"neighbour {link['name']}", state, link["trouble"]]))
