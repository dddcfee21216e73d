"""With rows split, the sites agree on the levels in one round, and on the means in another.

Both are sums over all the sites, so a masked job masks them.
"""

from __future__ import annotations

from dsrnode.collectives.network import Compute, Network
from dsrnode.config.policy import Policy
from dsrnode.data.preparation.roles import check_names
from dsrnode.data.share import Share
from dsrnode.errors import InputError
from dsrnode.node.preparing.prepared import Prepared, check_lengths, job_on
from dsrnode.node.preparing.site_table import SiteTable, agreed_levels, names_of
from dsrnode.node.preparing.union import union
from dsrnode.problems.job import Job


async def prepare(
    network: Network, share: Share, job: Job, policy: Policy, compute: Compute
) -> Prepared:
    work = share.matrix.work
    check_names(job, names_of(share, 0), share.provenance.targets)
    check_lengths(job, share.matrix.shape[1])
    table = await compute(work, SiteTable, network.name, share, job, policy, 0)
    await compute(work, table.drop, table.unusable_rows())
    if table.roles.categorical:
        own = table.nameable_levels()
        if not job.masked:  # the site's own sums would show a rare level's rows
            table.restrict_levels(own)
        table.restrict_levels(await _pooled_levels(network, own, table.names, compute))
        await compute(work, table.drop, table.unusable_rows())
    total, may_drop = await compute(work, table.sums), job.impute or job.drop_incomplete
    if may_drop:
        total = await network.reduce(total)
        if not total.rows:
            raise InputError("Every row has a missing value. Use --impute mean or --exclude.")
    prepared, design, recipe = await compute(work, table.finish, total)
    job = job_on(job, design.sources, table.roles.unpenalized)
    return Prepared(prepared, job, recipe, total.rows if may_drop else None, len(design.sources))


async def _pooled_levels(
    network: Network, own: dict[int, list[str]], names: list[str], compute: Compute
) -> dict[int, list[str]]:
    texts = await union(network, (f"{at} {level}" for at in own for level in own[at]), compute)
    if texts is None:
        raise InputError("The categories have too many levels in all. Leave some columns out.")
    spellings: dict[str, list[str]] = {}
    for text in texts:
        position, _, level = text.partition(" ")
        spellings.setdefault(position, []).append(level)
    return {at: agreed_levels(names[at], spellings.get(str(at), [])) for at in own}
