"""What a job would send from a site, in plain words, for the owner who is asked to approve it."""

from __future__ import annotations

from dsrnode.problems.job import Job

_EXPOSED = "The site's neighbours see these, and can work out much of its data from them."


def what_would_leave(job: Job, partition: str) -> list[str]:
    """A sentence for each kind of thing. docs/privacy.md lists the messages that carry them."""
    sentences = ["In the clear: this site's name, and the names of its columns and its target."]
    if job.describe:
        return [*sentences, *_description(job)]
    sentences += _preparation(job, partition)
    if job.masked:
        sentences.append(
            f"Masked, so that only totals over all the sites can be read: {_sums_over_rows(job)}."
        )
    elif job.method != "auto":
        sentences.append(
            "Without masks: the size and a checksum of the data, and in each iteration this "
            f"site's own estimate of x, or products with its own part of A. {_EXPOSED}"
        )
    elif partition == "rows":
        sentences.append(f"Without masks: {_sums_over_rows(job)}. {_EXPOSED}")
    else:
        sentences.append(
            "Without masks: the size and a checksum of the data, and many mixtures of this site's "
            f"columns, each with one number for every row. {_EXPOSED}"
        )
    if job.track:
        sentences.append(
            "All that again for every frame, until the job is cancelled. In the clear: each "
            "frame's number, and whether this site was late or lacked a reading."
        )
    if job.site_effects:
        sentences.append(
            "This site's own intercept stays here."
            if job.masked
            else "Without masks: this site's own intercept, to all the sites."
        )
    sentences.append("The other sites get the result: the coefficients, and how well they fit.")
    return sentences


def _description(job: Job) -> list[str]:
    figures = "the number of rows, and for each column its number of values, its sum and its spread"
    if job.masked:
        return [f"Masked, so that only totals over all the sites can be read: {figures}."]
    return [f"Without masks, with this site's name and to all the sites: {figures}."]


def _preparation(job: Job, partition: str) -> list[str]:
    sentences = []
    if job.categorical:
        whose = (
            "All sites learn the names, but masks hide whose they are."
            if job.masked
            else "The site's neighbours see that they are this site's."
        )
        sentences.append(
            f"The names of the levels of {job.categorical}, except those with fewer rows here "
            f"than [policy] min_level_rows. {whose}"
        )
    if job.impute:
        sentences.append(
            f"{'Masked' if job.masked else 'Without masks'}: each column's number of values and "
            "their sum, and each level's number of rows, to fill in means."
        )
    if partition == "columns" and (job.impute or job.drop_incomplete):
        sentences.append("Without masks: which rows must be dropped for a missing value.")
    if partition == "columns" and (whole := [*filter(None, (job.row_weights, job.offset))]):
        sentences.append(f"Without masks: all of {' and '.join(whole)}, if this site holds it.")
    return sentences


def _sums_over_rows(job: Job) -> str:
    sums = [
        "the number of rows",
        "a checksum of the data",
        "the sums of the columns' products with each other, with the target and with the errors of "
        "trial fits, from which covariances follow",
    ]
    if job.loss:
        sums.append("for each trial fit, its loss, and those products weighted by its curvature")
    if job.intercept or job.standardize or job.site_effects:
        sums.append("each column's sum, from which its mean follows")
    if job.cv:
        sums.append(f"and all these for each of {job.cv} folds of the rows")
    return "; ".join(sums)
