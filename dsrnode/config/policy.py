"""A site's `[policy]`: which jobs its node takes part in. docs/privacy.md describes each key."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from dsrnode.config.fields import placed
from dsrnode.toml_tables import Table
from dsrnode.topology.names import check_name


@dataclass(frozen=True)
class Policy:
    """By default it allows everything."""

    require_masked: bool = False
    min_rows: int = 0
    min_sites: int = 0
    min_level_rows: int = 0
    submitters: tuple[str, ...] | None = None  # None: any member
    approve: bool = False

    def to_table(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}


# The least numbers are those of vantage6's generalised linear model.
PROTECTIVE = Policy(require_masked=True, min_rows=10, min_sites=3, min_level_rows=3)


def read_policy(document: Table) -> Policy | None:
    """None if the config has no such table."""
    if not document.has("policy"):
        return None
    table = document.table("policy", [item.name for item in dataclasses.fields(Policy)])
    submitters = tuple(name.strip() for name in table.names("submitters"))
    with placed(table, "submitters"):
        for name in submitters:
            check_name(name)
    return Policy(
        require_masked=table.get("require_masked", bool, False),
        min_rows=_count(table, "min_rows"),
        min_sites=_count(table, "min_sites"),
        min_level_rows=_count(table, "min_level_rows"),
        submitters=submitters if table.has("submitters") else None,
        approve=table.get("approve", bool, False),
    )


def _count(table: Table, key: str) -> int:
    count = table.get(key, int, 0)
    if count < 0:
        raise table.error(key, f"must be at least 0, not {count}.")
    return count
