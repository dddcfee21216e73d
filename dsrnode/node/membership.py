"""Which version of its network file a node goes by, and whether all members have met under it.

A job may run without some members only if a majority is present, so that the two sides of a split
cannot both answer. But a majority by an old file and one by a new file need not overlap. So no job
runs without a member until all have once answered one roll call under the present file. By then
none of them is left on an old one. That holds for a site's first file too, since a newcomer cannot
know what the others held before.
"""

from __future__ import annotations

import logging

import msgspec

from dsrnode.config.identity import Identity
from dsrnode.errors import InputError
from dsrnode.node.checkpoints.stores import CheckpointStore

_FORMAT = 1


class _Saved(msgspec.Struct):
    format: int
    fingerprint: str
    awaits_meeting: bool


class Membership:
    def __init__(
        self, identity: Identity, store: CheckpointStore, log: logging.LoggerAdapter[logging.Logger]
    ) -> None:
        self.identity = identity
        self.awaits_meeting = False
        self._store = store
        self._log = log

    def recall(self) -> None:
        """At the start. With no record, or that of another file, the meeting is still to come."""
        version = self.identity.version
        if version is None:
            return
        try:
            saved = msgspec.json.decode(self._store.read(), type=_Saved)
        except (InputError, msgspec.DecodeError):
            saved = None
        is_met = saved == _Saved(_FORMAT, version.fingerprint, awaits_meeting=False)
        self._keep(awaits_meeting=not is_met)

    def cuts_off_a_key(self, following: Identity) -> bool:
        assert self.identity.version and following.version
        return not self.identity.version.keys.items() <= following.version.keys.items()

    def change_to(self, following: Identity) -> None:
        self.identity = following
        self._keep(awaits_meeting=True)

    def note_meeting(self) -> None:
        if self.awaits_meeting:
            self._keep(awaits_meeting=False)

    def _keep(self, *, awaits_meeting: bool) -> None:
        self.awaits_meeting = awaits_meeting
        saved = _Saved(_FORMAT, self.identity.fingerprint, awaits_meeting)
        try:
            self._store.write(msgspec.json.encode(saved))
        except InputError as error:  # a record that is out of date only makes the node careful
            self._log.warning("%s", error)
