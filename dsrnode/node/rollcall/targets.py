"""Sites whose targets have different names: the same quantity in other words, or a mistake."""

from __future__ import annotations

from typing import Annotated

from dsrnode.collectives.aggregate import Term
from dsrnode.collectives.network import Network
from dsrnode.data.readers.cells import loosely
from dsrnode.data.share import Share
from dsrnode.errors import InputError, listing
from dsrnode.link.messages import Record
from dsrnode.topology.names import natural_key

# Bounds the message and the note. A mistake in any further variant is not found.
_VARIANTS_KEPT = 8


class SiteTargets(Record, frozen=True):
    site: str
    names: tuple[str, ...]  # of b's columns


def _one_site_for_each(left: list[SiteTargets], right: list[SiteTargets]) -> list[SiteTargets]:
    """For each list of targets, the first site by name that has it."""
    first: dict[tuple[str, ...], SiteTargets] = {}
    for variant in sorted(left + right, key=lambda variant: natural_key(variant.site)):
        first.setdefault(tuple(map(loosely, variant.names)), variant)
    return list(first.values())[:_VARIANTS_KEPT]


class TargetNames(Term, frozen=True):
    """If the nodes' targets have different names: the node's name and those of its targets."""

    holds_no_data = True

    variants: Annotated[list[SiteTargets], _one_site_for_each]


async def compare_targets(network: Network, share: Share) -> str:
    """The result's note. Refuses a target that is a feature here, or another column of b."""
    targets = share.provenance.targets
    own = TargetNames([SiteTargets(network.name, targets)] if targets else [])
    variants = (await network.reduce(own)).variants
    features = {loosely(name) for name in share.column_names or ()}
    places = {loosely(name): place for place, name in enumerate(targets)}
    for variant in variants:
        for place, name in enumerate(variant.names):
            if loosely(name) in features:
                raise InputError(
                    f"{name!r} is the target at {variant.site}, but a feature at {network.name}. "
                    "Give all nodes the same [data] target."
                )
            if places.get(loosely(name), place) != place:
                raise InputError(
                    f"{variant.site} and {network.name} list their targets in different orders. "
                    "Give all nodes the same [data] target."
                )
    groups = "; ".join(f"{listing(map(repr, each.names))} at {each.site}" for each in variants)
    return f"The target has different names: {groups}. Check that they mean the same."
