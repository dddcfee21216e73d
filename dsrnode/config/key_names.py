"""Messages name flags. Someone with a config needs its keys, and a Python caller keywords."""

from __future__ import annotations

import dataclasses
import re

from dsrnode.data.source import Source
from dsrnode.methods.registry import METHODS
from dsrnode.problems.job import OPTIONS, PARTITIONS, flag, key_name


@dataclasses.dataclass(frozen=True)
class _Key:
    spelling: str
    is_list: bool = False
    choices: tuple[str, ...] = ()


_KEYS = {
    **{
        flag(item.name): _Key(f"[data] {item.name}", is_list=item.metadata["kind"] is list)
        for item in dataclasses.fields(Source)
    },
    **{
        flag(name): _Key(f"[job] {key_name(name)}", choices=option.choices)
        for name, option in OPTIONS.items()
    },
    "--method": _Key("[job] method", choices=tuple(method.name for method in METHODS)),
    "--partition": _Key("[data] partition", choices=PARTITIONS),
    "--out": _Key("[job] out"),
}
_KEYWORDS = {flag(name): name for name in (*OPTIONS, "partition", "out")}

# A quotation mark within a word is an apostrophe.
_QUOTED = r"""(?<!\w)(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")(?!\w)"""
_PIECE = re.compile(
    rf"""
    {_QUOTED} | `[^`]*`                              # the user's words, or a whole command
    | (?<![^\s(]) (?P<flag>--[a-z][a-z0-9-]*)
      (?![\w/\\-] | \.\w)                            # not the start of a file's name
      (?: [ ] (?: (?P<quoted>{_QUOTED}) | (?P<word>\w+(?:[-.]\w+)*) ) )?
    """,
    re.VERBOSE,
)


def as_config_keys(message: str) -> str:
    """`message` with each DATA or JOB flag spelled as its key, such as `[data] drop_missing`."""
    return _PIECE.sub(_respelled, message)


def as_keywords(message: str) -> str:
    """`message` with each JOB flag spelled as its Python keyword, such as `lambda_`."""

    def respelled(piece: re.Match[str]) -> str:
        name = piece["flag"]
        return _KEYWORDS[name] + piece[0].removeprefix(name) if name in _KEYWORDS else piece[0]

    return _PIECE.sub(respelled, message)


def _respelled(piece: re.Match[str]) -> str:
    key = _KEYS.get(piece["flag"])
    if key is None:
        return piece[0]
    quoted, word = piece["quoted"], piece["word"]
    if quoted:
        return f"{key.spelling} = {f'[{quoted}]' if key.is_list else quoted}"
    if word in key.choices:
        return f'{key.spelling} = "{word}"'
    if word and word[0].isdigit():
        return f"{key.spelling} = {word}"
    return f"{key.spelling} {word}" if word else key.spelling
