"""Makes a site's directory: its config, its secret key and its public card."""

from __future__ import annotations

import dataclasses
import os
import shutil
from pathlib import Path
from typing import NamedTuple

from dsrnode.config.cards import CARD_FILE, Card, can_be_dialled, read_card, write_card
from dsrnode.config.identity import Identity
from dsrnode.config.network_file import NETWORK_FILE
from dsrnode.config.node_file import CONFIG_FILE, Config, read_own_config, write_config
from dsrnode.config.policy import PROTECTIVE, Policy
from dsrnode.data.leeway import Leeway
from dsrnode.data.load import check_partition, load_share
from dsrnode.data.share import Share
from dsrnode.data.source import Source
from dsrnode.errors import InputError
from dsrnode.topology.addresses import Address
from dsrnode.topology.names import check_name
from dsrnode.transport.keys import create_key_file, next_key_file, read_key_file

PREVIOUS_CONFIG_FILE = "node.previous.toml"
_KEY_FILE = "node.key"


class Site(NamedTuple):
    share: Share  # as the node will read it
    changes: list[str]  # of a site that was made again: each flag that differs, as it was
    policy: Policy | None


def make_site(
    directory: Path,
    name: str,
    source: Source,
    *,
    partition: str,
    address: Address | None,
    listen: Address | None,
) -> Site:
    """A site that is made again keeps its key."""
    check_name(name)
    check_partition(partition)
    if address and not can_be_dialled(address):
        raise InputError(f"--address {address}: nobody can dial that. Give this host's name or IP.")
    if listen and not address:
        raise InputError("--listen is for a site that others dial. Add --address, or drop it.")
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory}: is a file. Name a directory for the site.")
    home = Path(os.path.abspath(directory))  # noqa: PTH100 (resolving would undo symbolic links)
    config = Config(
        path=home / CONFIG_FILE,
        identity=Identity(name, network="", size=1, neighbours=()),
        listen=listen or (address and address.for_listening()),
        secret_key_file=home / _KEY_FILE,
        state_dir=home / "state",
        partition=partition,
        source=_anchored(source),
        neighbours=(),
        network_file=home / NETWORK_FILE,
        policy=PROTECTIVE,
    )
    changes = []
    if config.path.exists():
        earlier = read_own_config(config.path)
        config, changes = _with_settings_of(earlier, config), _changes(earlier, config)
    share = load_share(source, partition, Leeway.of(config.job))
    public_key = _latest_public_key(config.secret_key_file)
    if config.path.exists():
        _copy(config.path, home / PREVIOUS_CONFIG_FILE)
    write_config(config)
    write_card(Card(name, public_key, address), home / CARD_FILE)
    return Site(share, changes, config.policy)


def renew_key(directory: Path) -> None:
    """The node keeps its present key until a network file has the new card."""
    config, card = read_own_config(directory / CONFIG_FILE), read_card(directory / CARD_FILE)
    waiting = next_key_file(config.secret_key_file)
    # One that waits already may be in a network file that is on its way.
    keys = read_key_file(waiting) if waiting.exists() else create_key_file(waiting)
    card = dataclasses.replace(card, public_key=keys.public)
    write_card(card, directory / CARD_FILE)


def _anchored(source: Source) -> Source:
    """With paths that hold wherever the node is started."""
    paths = {key: value for key, value in vars(source).items() if isinstance(value, Path)}
    for path in paths.values():
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file, so a node could not read it. Save the data.")
    absolute = {key: Path(os.path.abspath(path)) for key, path in paths.items()}  # noqa: PTH100
    return dataclasses.replace(source, **absolute)  # type: ignore[arg-type]


def _with_settings_of(earlier: Config, config: Config) -> Config:
    """The flags give the name, the address and the data. All else stays as its owner set it."""
    if earlier.identity.name != config.identity.name:
        raise InputError(
            f"{config.path.parent}: is the site {earlier.identity.name}. "
            f"Choose another directory for {config.identity.name}."
        )
    return dataclasses.replace(
        earlier,
        identity=dataclasses.replace(earlier.identity, neighbours=(), members=(), schedule=()),
        listen=config.listen,
        partition=config.partition,
        source=config.source,
        neighbours=(),
        network_file=earlier.network_file or config.network_file,
    )


def _changes(earlier: Config, config: Config) -> list[str]:
    old, new = (
        {"listen": each.listen, "partition": each.partition, **vars(each.source)}
        for each in (earlier, config)
    )
    return [f"{key} was {old[key] or 'not set'}" for key in old if old[key] != new[key]]


def _latest_public_key(key_file: Path) -> str:
    for path in (next_key_file(key_file), key_file):
        if path.exists():
            return read_key_file(path).public
    return create_key_file(key_file).public


def _copy(source: Path, target: Path) -> None:
    try:
        shutil.copyfile(source, target)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}.") from None
