"""Sites whose targets have different names: the same quantity in other words, or a mistake."""

from __future__ import annotations

from typing import Any

from dsrnode.collectives.network import Network
from dsrnode.data.readers.cells import loosely
from dsrnode.data.share import Share
from dsrnode.errors import InputError, listing
from dsrnode.topology.names import natural_key

_VARIANTS_KEPT = 8


async def compare_targets(network: Network, share: Share) -> str:
    """The result's note. Refuses a target that is a feature here, or another column of b."""
    targets = share.provenance.targets
    own: list[Any] = [[network.name, targets]] if targets else []
    variants = await network.untyped.reduce(own, _one_site_for_each)
    features = {loosely(name) for name in share.column_names or ()}
    places = {loosely(name): place for place, name in enumerate(targets)}
    for site, names in variants:
        for place, name in enumerate(names):
            if loosely(name) in features:
                raise InputError(
                    f"{name!r} is the target at {site}, but a feature at {network.name}. "
                    "Give all nodes the same [data] target."
                )
            if places.get(loosely(name), place) != place:
                raise InputError(
                    f"{site} and {network.name} list their targets in different orders. "
                    "Give all nodes the same [data] target."
                )
    camps = "; ".join(f"{listing(map(repr, names))} at {site}" for site, names in variants)
    return f"The target has different names: {camps}. Check that they mean the same."


def _one_site_for_each(left: list[Any], right: list[Any]) -> list[Any]:
    """Of entries [site, its targets], the first site by name for each list of targets."""
    first: dict[tuple[str, ...], list[Any]] = {}
    for site, names in sorted(left + right, key=lambda entry: natural_key(entry[0])):
        first.setdefault(tuple(map(loosely, names)), [site, names])
    return list(first.values())[:_VARIANTS_KEPT]
