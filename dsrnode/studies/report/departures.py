"""What left each site: by the job's options, and for one site by its audit log."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from dsrnode.config.node_file import Config
from dsrnode.errors import InputError, listing
from dsrnode.node.declarations import meaning, messages_between_nodes
from dsrnode.node.submission import origin_of
from dsrnode.privacy.audit import ABOUT_TOTALS, TOTAL, AuditedJob, as_total, read_audit, totals_sent
from dsrnode.privacy.disclosure import what_would_leave
from dsrnode.studies.report.markup import Content, bullets, element, paragraph, section, table
from dsrnode.studies.saved import Saved

_WAYS = ("masked", TOTAL, "in the clear")  # in the table's order


@dataclass(frozen=True)
class SiteLog:
    site: str
    partition: str
    job: AuditedJob
    rivals: int  # earlier jobs in the log that fit the result as well
    damaged: int  # lines that could not be read


def find_in_log(saved: Saved, config: Config, job_id: str | None) -> SiteLog:
    """A result has no id, so this is the latest job that had its options and its status."""
    jobs, damaged = read_audit(config.state_dir)
    options = origin_of(saved.job, None)["options"] if saved.job else {}
    arrays = {key for key, value in saved.fields.job.items() if isinstance(value, dict)}
    fitting = [
        job
        for job in jobs
        if job_id in (None, job.id)
        and job.status == saved.fields.status
        and job.options is not None
        and {key: value for key, value in job.options.items() if key not in arrays} == options
    ]
    if not fitting:
        raise InputError(
            f"The audit log in {config.state_dir} has no job {f'{job_id} ' if job_id else ''}with "
            f"the options of {saved.path}. `dsrnode audit` lists its jobs. Or leave out --config."
        )
    return SiteLog(
        config.identity.name, config.partition, fitting[-1], len(fitting) - 1, len(damaged)
    )


def departures(saved: Saved, log: SiteLog | None) -> Element:
    title = "What left each site"
    if saved.job is None:
        return section(title, paragraph("This result is too old to record its job's options."))
    partition = log.partition if log else partition_of(saved)
    return section(
        title,
        paragraph("By the job's options, this holds for each of the sites:"),
        bullets(what_would_leave(saved.job, partition)),
        *(
            _from_log(log)
            if log
            else [paragraph("Add --config to list what one site really sent.")]
        ),
    )


def partition_of(saved: Saved) -> str:
    """Only with columns split does each of several sites hold all the rows."""
    counts = [site.rows for site in saved.fields.per_node.values()]
    return "columns" if len(counts) > 1 and {*counts} == {saved.fields.rows} != {None} else "rows"


def _from_log(log: SiteLog) -> Iterator[Content]:
    job, meanings = log.job, {kind.__name__: meaning(kind) for kind in messages_between_nodes()}
    times: Counter[tuple[int, str]] = Counter()
    sizes: Counter[tuple[int, str]] = Counter()
    totals = totals_sent(job, messages_between_nodes())
    for sent in job.sent:
        key = 0 if sent.masked else 1 if sent in totals else 2, sent.quantity
        times[key] += sent.messages
        sizes[key] += sent.bytes
    yield element("h3", f"From the audit log of {log.site}")
    yield paragraph(
        f"Job {job.id}, first seen at {job.time},",
        f"came from {job.submitter or 'the config'}.",
        f"{log.site} sent {sizes.total():,} bytes to {listing(sorted({s.to for s in job.sent}))}.",
        "That includes anything that it passed on for other sites.",
        ABOUT_TOTALS * bool(totals),
        f"{log.rivals:,} earlier jobs had the same options; --job chooses one." * bool(log.rivals),
        f"{log.damaged:,} lines of the log cannot be read." * bool(log.damaged),
    )
    rows: list[list[Content]] = []
    for key in sorted(times):
        how, quantity = _WAYS[key[0]], key[1]
        text = meanings.get(quantity, "").replace("**", "").replace("`", "")
        what = element("small", as_total(text) if how == TOTAL else text)
        rows.append([element("span", quantity, what), how, f"{times[key]:,}", f"{sizes[key]:,}"])
    yield table(["Message", "Sent", "Times", "Bytes"], rows)
