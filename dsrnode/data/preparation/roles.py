"""Which columns a job's options name, and what each is to be."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from dsrnode.data.levels import level_of
from dsrnode.data.readers.cells import loosely
from dsrnode.errors import InputError, suggest
from dsrnode.problems.job import Job, flag

_NAMING = ("categorical", "unpenalized", "exclude", "row_weights", "offset")
_COMPATIBLE = {"categorical", "unpenalized"}  # any other two roles contradict each other


@dataclass(frozen=True)
class Roles:
    """By position. With columns split, only those of the named columns that this site holds."""

    categorical: list[int] = field(default_factory=list)
    unpenalized: list[int] = field(default_factory=list)
    exclude: list[int] = field(default_factory=list)
    row_weights: list[int] = field(default_factory=list)  # at most one
    offset: list[int] = field(default_factory=list)  # the same
    missing_codes: dict[int, list[str]] = field(default_factory=dict)
    target_codes: dict[int, list[str]] = field(default_factory=dict)  # by b's column

    @property
    def taken_out(self) -> set[int]:
        """The columns that get no coefficient."""
        return {*self.exclude, *self.row_weights, *self.offset}


def roles_in(job: Job, names: Sequence[str], targets: Sequence[str]) -> Roles:
    """A name that is not among `names` is passed over. `check_names` refuses those."""
    places, target_places = Places(names), Places(targets)
    found = {option: places.of_all(getattr(job, option)) for option in _NAMING}
    first_role: dict[int, str] = {}
    for option, positions in found.items():
        if option in ("row_weights", "offset") and len(positions) > 1:
            raise InputError(f"{flag(option)} takes one column, not {len(positions)}.")
        for at in positions:
            earlier = first_role.setdefault(at, option)
            if earlier != option and {earlier, option} != _COMPATIBLE:
                raise InputError(
                    f"Column {names[at]!r} is in both {flag(earlier)} and {flag(option)}. "
                    "Give it once."
                )
    codes: dict[int, list[str]] = {}
    target_codes: dict[int, list[str]] = {}
    for name, code in missing_codes_of(job):
        for kept, among in ((codes, places), (target_codes, target_places)):
            if (place := among.of(name)) is not None:
                kept.setdefault(place, []).append(code)
    return Roles(**found, missing_codes=codes, target_codes=target_codes)


def check_names(job: Job, names: Sequence[str], targets: Sequence[str]) -> None:
    """`names` are those of all the network's columns."""
    places, target_places = Places(names), Places(targets)
    wanted = [(option, name) for option in _NAMING for name in places.split(getattr(job, option))]
    wanted += [("missing_codes", name) for name, _ in missing_codes_of(job)]
    for option, name in wanted:
        is_target = target_places.of(name) is not None
        if places.of(name) is not None or (is_target and option == "missing_codes"):
            continue
        if is_target:
            raise InputError(
                f"{flag(option)}: {name!r} is the target. To make it 0 or 1, use --positive-above."
            )
        remedy = suggest(name, names)
        if names and names[0] == "0":
            remedy = f"These columns have no names, so give a number from 0 to {names[-1]}."
        raise InputError(f"{flag(option)}: no column {name!r}. {remedy}")


def missing_codes_of(job: Job) -> Iterator[tuple[str, str]]:
    """Each column's name with a code, which is spelled as a level is."""
    for item in job.missing_codes.split(",") if job.missing_codes is not None else ():
        name, _, code = item.rpartition("=")
        if not name.strip() or not code.strip():
            raise InputError(
                f"--missing-codes: {item!r} is not a column with a value. "
                "Write such as chol=0,chol=999,thal=9."
            )
        if (level := level_of(code)) is not None:  # any other is missing already
            yield name, level


class Places:
    """Finds columns by name, as a person would."""

    def __init__(self, names: Collection[str]) -> None:
        self._exact = {name: at for at, name in enumerate(names)}
        self._loose: dict[str, int] | None = None

    def of(self, name: str) -> int | None:
        if (at := self._exact.get(name.strip())) is not None:
            return at
        if self._loose is None:  # which is slow to make for a wide matrix
            self._loose = {loosely(each): at for each, at in reversed(self._exact.items())}
        return self._loose.get(loosely(name))

    def of_all(self, text: str | None) -> list[int]:
        found = (self.of(name) for name in self.split(text))
        return list(dict.fromkeys(at for at in found if at is not None))

    def split(self, text: str | None) -> Iterator[str]:
        """At its commas, except at one that is part of a column's name."""
        parts = [] if text is None else text.split(",")
        while parts:
            is_cut = len(parts) > 1 and self.of(parts[0]) is None
            count = 2 if is_cut and self.of(",".join(parts[:2])) is not None else 1
            yield ",".join(parts[:count])
            del parts[:count]
