"""Why a site refuses a job. Each refusal goes to all nodes, so it names a rule and no figure."""

from __future__ import annotations

from dataclasses import dataclass

from dsrnode.config.policy import Policy
from dsrnode.data.share import Share
from dsrnode.errors import InputError, listing
from dsrnode.methods.registry import find_method, why_not_maskable
from dsrnode.problems.job import Job

FEWEST_MASKED_SITES = 3  # of two, each could take its own term off the total


@dataclass(frozen=True)
class Request:
    """A job, as one site is asked to take part in it."""

    job: Job
    site: str
    share: Share
    sites: int  # that would take part
    submitter: str | None  # None for a job from the nodes' configs
    is_own: bool = False  # whether it is the [job] of this site's own config


def refusal(request: Request, policy: Policy) -> str:
    """Empty if the site has no objection."""
    return _by_policy(request, policy) or (_by_masks(request) if request.job.masked else "")


def _by_policy(request: Request, policy: Policy) -> str:
    subject = f"{request.site} refuses the job: its [policy] has"
    is_open_to_all = policy.submitters is None or request.is_own
    if not is_open_to_all and request.submitter not in (submitters := policy.submitters or ()):
        return (
            f"{subject} submitters = [{listing(submitters)}], and this job came from "
            f"{request.submitter or 'the config of another node'}. Submit it at one of those, "
            "or ask that site's owner."
        )
    if policy.require_masked and (lack := _lack_of_masks(request)):
        return f"{subject} require_masked = true, and {lack}"
    if request.sites < policy.min_sites:
        return (
            f"{subject} min_sites = {policy.min_sites}, and {request.sites} would take part. "
            "Bring in more sites, or ask its owner to lower that. With fewer sites, a total says "
            "more about each."
        )
    if request.share.matrix.shape[0] < policy.min_rows:
        return (
            f"{subject} min_rows = {policy.min_rows}, and it holds fewer. Make a network file "
            "without that site, or ask its owner to lower that."
        )
    return ""


def too_few_rows(site: str, rows: int, job: Job, policy: Policy) -> str:
    """The rules about rows alone, for those that a job's preparation leaves."""
    uncounted = (
        "Rows that are dropped for a missing value, or have the weight 0, do not count. "
        "--impute mean and --exclude keep more of them."
    )
    if rows < policy.min_rows:
        return (
            f"{site} refuses the job: its [policy] has min_rows = {policy.min_rows}, and the job "
            f"would use fewer. {uncounted}"
        )
    reason = _by_masked_rows(site, rows, job) if job.masked else ""
    return reason and f"{reason} {uncounted}"


def _lack_of_masks(request: Request) -> str:
    waiver = "set require_masked = false"
    cost = "That gives up the masks: a neighbour then sees each site's own sums, and can work out"
    if request.sites < FEWEST_MASKED_SITES:
        return (
            f"{_too_few(request)} Add a site, or {waiver} and min_sites = {request.sites} in each "
            f"site's node.toml and submit without --masked. {cost} the rows of a small table."
        )
    try:
        method = find_method(request.job, request.share.partition)
    except InputError as error:  # the submitter's own node would have refused it
        return f"the job cannot run here: {error}"
    if not method.can_be_masked:
        return (
            f"masks cannot protect {why_not_maskable(method)} To go without, {waiver} in each "
            f"site's node.toml. {cost} much of its data."
        )
    return "" if request.job.masked else "the job is not masked. Add --masked."


def _by_masks(request: Request) -> str:
    site, job, rows = request.site, request.job, request.share.matrix.shape[0]
    if request.sites < FEWEST_MASKED_SITES:
        return (
            f"{_too_few(request).capitalize()} Add a site, or drop --masked, which lets a "
            "neighbour see each site's own sums."
        )
    if reason := _by_masked_rows(site, rows, job):
        return reason
    numbering = request.share.provenance.numbering
    if numbering and not (numbering.is_first_known and numbering.is_width_known):
        return (
            f"{site} reads an svmlight file, and a masked job cannot compare which indices the "
            "sites use. Set [data] first_index and feature_count at each."
        )
    return ""


def _by_masked_rows(site: str, rows: int, job: Job) -> str:
    if not rows:
        return (
            f"{site} holds no rows, so the sums would be over fewer sites than they seem to be. "
            "Leave that site out of a masked job's network."
        )
    if rows < (job.cv or 0):
        return (
            f"{site} holds fewer rows than --cv {job.cv} has folds, so the folds' sums would be "
            "over different sites, and masks would not hide their difference. Use fewer folds."
        )
    return ""


def _too_few(request: Request) -> str:
    return (
        f"masks need at least {FEWEST_MASKED_SITES} sites, not {request.sites}: "
        "of two, each could take its own part off a total."
    )
