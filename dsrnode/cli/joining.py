"""Commands that set up a network of real sites: site and network."""

from __future__ import annotations

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsrnode.cli import reports
from dsrnode.cli.options import PartitionFlag, address_of, with_flags
from dsrnode.data.source import Source
from dsrnode.errors import InputError, listing

if TYPE_CHECKING:
    from dsrnode.data.share import Share
    from dsrnode.sites.site import Site

_COLUMNS_SHOWN = 20


@with_flags
def site(
    directory: Annotated[Path, typer.Argument(help="The site's directory.")],
    *,
    name: Annotated[str | None, typer.Option(help="The site's name in the network.")] = None,
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where others can dial it. Without, it dials out."),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where it listens, if a router forwards --address."),
    ] = None,
    partition: PartitionFlag = "rows",
    source: Source,
    new_key: Annotated[
        bool, typer.Option("--new-key", help="Only make a new key and card for this site.")
    ] = False,
) -> None:
    """Check a site's data, and write its config, its secret key and its public card.

    Run it again to change the address or the data. The key stays.
    """
    from dsrnode.config.cards import CARD_FILE
    from dsrnode.config.network_file import NETWORK_FILE
    from dsrnode.sites.site import make_site, renew_key

    send = f"Send {directory / CARD_FILE} to whoever runs `dsrnode network`. It holds no secret."
    if new_key:
        if name or address or listen or source != Source():
            raise InputError("--new-key changes nothing else. Give only the site's directory.")
        renew_key(directory)
        print(
            f"{send}\nThe node keeps its present key until it gets a network file with that card."
        )
        return
    if name is None:
        raise InputError("A site needs a name. Add --name, such as --name north.")
    dialled, bound = address_of(address, "--address"), address_of(listen, "--listen")
    made = make_site(directory, name, source, partition=partition, address=dialled, listen=bound)
    role = (
        f"The others will dial {dialled}, so let that port in." if dialled else "It only dials out."
    )
    start = f"dsrnode start --config {shlex.quote(str(directory))}"
    lines = [*_describe_share(name, made.share), *_describe_policy(made), role, send]
    if made.changes:
        lines.insert(0, f"Restart the node for these changes: {'; '.join(made.changes)}.")
    lines.append(f"Copy the {NETWORK_FILE} that comes back into {directory}, and run: {start}")
    print("\n".join(map(reports.printable, lines)))


def _describe_share(name: str, share: Share) -> list[str]:
    (rows, columns), provenance = share.matrix.shape, share.provenance
    lines = [f"{name} holds {rows:,} × {columns:,} numbers, which stay here."]
    if share.column_names:
        lines.append(f"  columns: {listing(share.column_names)}")
    if provenance.targets:
        lines.append(f"  target: {listing(provenance.targets)}")
    if provenance.rows_dropped:
        lines.append(f"  rows dropped for missing values: {provenance.rows_dropped:,}")
    return lines + (_describe_raw(share) if provenance.is_raw else [])


def _describe_raw(share: Share) -> list[str]:
    """What a job will have to say how to handle."""
    import numpy as np

    from dsrnode.data.levels import first_word

    rows, provenance, lines = share.matrix.shape[0], share.provenance, []
    names = [*(share.column_names or ()), *provenance.targets]
    b = share.measurements.reshape(rows, len(provenance.targets))
    counts = [*np.isnan(share.matrix.dense()).sum(axis=0), *np.isnan(b).sum(axis=0)]
    if gaps := [f"{name} ({n:,})" for name, n in zip(names, counts, strict=True) if n]:
        lines.append(f"  missing values: {listing(gaps, most=_COLUMNS_SHOWN)}")
        lines.append("    A job must then have --impute mean, --drop-incomplete or --exclude.")
    if text := [
        f"{name} ({len(levels):,} values, such as {first_word(levels)!r:.40})"
        for name, levels in provenance.levels.items()
    ]:
        lines.append(f"  text: {listing(text, most=_COLUMNS_SHOWN)}")
        lines.append("    A job must name each in --categorical or --exclude. Or use --drop here.")
    return lines


def _describe_policy(site: Site) -> list[str]:
    policy, share = site.policy, site.share
    if policy is None:
        return ["Its config has no [policy], so it takes part in any job."]
    lines = [f"The [policy] in its config has {reports.describe_policy(policy.to_table())}."]
    if share.matrix.shape[0] < policy.min_rows:
        lines.append("  It holds fewer rows than that, so it will refuse every job.")
    if share.partition == "columns" and policy.require_masked:
        lines.append(
            "  Masks cannot protect columns, so it will refuse every job until that is false."
        )
    return lines


def network(
    name: Annotated[str, typer.Argument(help="The network's name.")],
    cards: Annotated[list[Path], typer.Argument(help="Every site's card, or its directory.")],
    out: Annotated[Path, typer.Option(help="The file to write or replace.")] = Path("network.toml"),
    topology: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use these links, between the sites' names.")
    ] = None,
) -> None:
    """Join the sites' cards into the one file that all of them hold.

    Run it again when a site joins, leaves or has a new card. Running nodes take the new file up.
    """
    from dsrnode.config.network_file import NETWORK_FILE, write_network_file
    from dsrnode.sites import network as joining

    made, earlier = joining.join_cards(name, cards, topology), joining.read_earlier(out)
    write_network_file(made, out)
    headline, rows = joining.describe(made)
    print("\n  ".join([headline, *reports.aligned(rows).splitlines()]))
    for line in joining.changes(made, earlier) if earlier else ():
        print(line)
    print(f"Copy {out} into every site's directory, as {NETWORK_FILE}.")
    print(f"Its fingerprint is {made.fingerprint}. `dsrnode status` shows each site its own.")
    for warning in joining.warnings(made):
        print(f"warning: {warning}", file=sys.stderr)
