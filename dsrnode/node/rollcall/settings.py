"""What must be the same at all nodes, and the refusal that names those that differ."""

from __future__ import annotations

from typing import Annotated, NamedTuple, Self, TypeAlias

from dsrnode.collectives.aggregate import Term
from dsrnode.config.identity import Identity
from dsrnode.config.policy import Policy
from dsrnode.data.share import Share
from dsrnode.errors import listing
from dsrnode.link.codec import MalformedError
from dsrnode.link.messages import Record
from dsrnode.node.digests import describe_job, digest, digest_of_texts
from dsrnode.node.rollcall.numbering import has_open_width
from dsrnode.problems.job import Job
from dsrnode.topology.names import natural_key

# These keep a refusal, and the message, short. Correctness needs at least two values.
_VALUES_KEPT = 4
_NAMES_KEPT = 4


class Holders(Record, frozen=True):
    """The nodes that have one value of a setting."""

    names: tuple[str, ...]
    unnamed: int = 0

    @property
    def count(self) -> int:
        return len(self.names) + self.unnamed

    def joined(self, other: Holders) -> Holders:
        names = (self.names + other.names)[:_NAMES_KEPT]
        return Holders(names, unnamed=self.count + other.count - len(names))

    def describe(self) -> str:
        more = f" and {self.unnamed} more" if self.unnamed else ""
        return listing(sorted(self.names, key=natural_key)) + more


def _join_values(left: dict[str, Holders], right: dict[str, Holders]) -> dict[str, Holders]:
    joined = dict(left)
    for value, holders in right.items():
        if value in joined:
            joined[value] = joined[value].joined(holders)
        elif len(joined) < _VALUES_KEPT:
            joined[value] = holders
    return joined


# Each value that a setting has in a subtree, as text. Empty if it applies to none of those nodes.
Values: TypeAlias = Annotated[dict[str, Holders], _join_values]


class CommonSettings(Term, frozen=True):
    """The node's name, with what all nodes must share: the network's name and size, its file's
    fingerprint, the partition, the number of right-hand sides, the length of the schedule and any
    configured job. With rows split, the number of columns. With columns split, the number of rows,
    and checksums of b and of which rows were dropped.
    """

    network_file: Values
    network: Values
    size: Values
    partition: Values
    columns: Values
    rows: Values
    dropped_rows: Values
    right_hand_sides: Values
    measurements: Values
    schedule_length: Values
    job: Values

    @classmethod
    def of_node(
        cls, identity: Identity, share: Share, configured_job: Job | None, policy: Policy | None
    ) -> Self:
        def own(value: object) -> dict[str, Holders]:
            return {} if value is None else {str(value): Holders((identity.name,))}

        rows, columns = share.matrix.shape
        by_rows, b = share.partition == "rows", share.measurements
        # A site that requires masks takes part in no job with columns split.
        shares_rows = not by_rows and not (policy and policy.require_masked)
        dropped_at = share.provenance.dropped_at.tolist() if shares_rows else []
        return cls(
            network_file=own(identity.fingerprint or "none"),
            network=own(identity.network),
            size=own(identity.size),
            partition=own(share.partition),
            columns=own(columns if by_rows and not has_open_width(share) else None),
            rows=own(rows if shares_rows else None),
            dropped_rows=own(digest_of_texts(*dropped_at) if dropped_at else None),
            right_hand_sides=own(b.shape[1] if b.ndim > 1 else "a single vector"),
            measurements=own(digest((b + 0j).tobytes()) if shares_rows else None),
            schedule_length=own(len(identity.schedule)),
            # Each node may have its own time limits.
            job=own(configured_job and describe_job(configured_job, without=("timeout", "wait"))),
        )

    @property
    def stated_columns(self) -> int | None:
        """With rows split: the width at the nodes whose files state one."""
        text = next(iter(self.columns), None)
        if text is not None and not text.isdecimal():
            raise MalformedError("a number of columns that is no number")
        return None if text is None else int(text)

    @property
    def do_files_differ(self) -> bool:
        return len(self.network_file) > 1

    def disagreement(self) -> str:
        """The refusal for the first setting that differs, if one does."""
        for field in self.__struct_fields__:
            values: dict[str, Holders] = getattr(self, field)
            if len(values) > 1:
                rarest_first = sorted(values, key=lambda value: values[value].count)
                groups = "; ".join(
                    f"{each!r} at {values[each].describe()}" for each in rarest_first
                )
                wording = _WORDING[field]
                return f"Nodes disagree about {wording.subject}: {groups}. {wording.remedy}"
        return ""


class _Wording(NamedTuple):
    subject: str
    remedy: str


_WORDING = {
    "network_file": _Wording(
        "the network file (by fingerprint)", "Copy the latest one to every site."
    ),
    "network": _Wording("the network's name", "Give all nodes the same [network] name."),
    "size": _Wording("the network's size", "Give all nodes the same [network] size."),
    "partition": _Wording("the partition", "Give all nodes the same [data] partition."),
    "columns": _Wording(
        "the number of columns", "With rows split, every node needs all the columns."
    ),
    "rows": _Wording("the number of rows", "With columns split, every node needs all the rows."),
    "dropped_rows": _Wording(
        "which rows have missing values (by checksum)",
        "With columns split, remove the same rows from every node's table.",
    ),
    "right_hand_sides": _Wording(
        "the number of right-hand sides", "Give b as many columns at every node."
    ),
    "measurements": _Wording(
        "the measurements (by checksum)", "With columns split, every node needs the same b."
    ),
    "schedule_length": _Wording(
        "the length of the schedule", "Make all configs from one topology."
    ),
    "job": _Wording("the job", "Give all nodes the same [job] table."),
}
assert tuple(_WORDING) == CommonSettings.__struct_fields__
