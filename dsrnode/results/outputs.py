"""Writes a result: x, and result.json beside it."""

from __future__ import annotations

import contextlib
import json
import os
from pathlib import Path

from dsrnode import files, limits
from dsrnode.data.write import holds_lambdas, lambdas_file, write_solution
from dsrnode.errors import InputError
from dsrnode.problems.result import ANSWERED, Result

RESULT_FILE = "result.json"
DUAL_FILE = "dual.npy"  # in the state directory


def write_result(result: Result, out: Path) -> None:
    """All files are complete before any replaces anything, so a full disk loses nothing."""
    report = out.with_name(RESULT_FILE)
    drafts = {path: path.with_name(f".{os.urandom(4).hex()}.{path.name}") for path in (out, report)}
    drafts[lambdas_file(out)] = lambdas_file(drafts[out])
    try:
        fields = result.to_dict() | {"x_file": None if result.x is None else out.name}
        files.write_text(drafts[report], json.dumps(fields, indent=1) + "\n")
        if result.x is not None:
            write_solution(
                drafts[out],
                result.x,
                names=result.columns,
                first_column=result.first_column,
                intercept=result.intercept,
                lambdas=_along_path(result, "lambdas"),
                alphas=_along_path(result, "alphas"),
            )
        if not result.ok:
            _set_aside(out, report)
        if result.x is None:
            out.unlink(missing_ok=True)
        else:
            drafts[out].replace(out)
        _move_lambdas(drafts[out], out)
        drafts[report].replace(report)
    except (InputError, OSError) as error:
        message = str(error)
        for path, draft in drafts.items():
            message = message.replace(draft.name, path.name)
        raise InputError(message) from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def _along_path(result: Result, key: str) -> list[float] | None:
    """One value for each column of x. Cross-validation lists a path too, but its x is a vector."""
    values = result.details.get(key)
    if result.x is None or not isinstance(values, list) or result.x.shape[1:] != (len(values),):
        return None
    return values


def _move_lambdas(source: Path, target: Path) -> None:
    """After x has moved, so that no table is left beside the λs of another."""
    if holds_lambdas(lambdas_file(source)):
        lambdas_file(source).replace(lambdas_file(target))
    elif holds_lambdas(lambdas_file(target)):
        lambdas_file(target).unlink()


def _set_aside(out: Path, report: Path) -> None:
    """Keep an earlier answer from being lost, or taken for the outcome of a job that failed."""
    try:
        earlier = json.loads(files.read_text(report, limits.TRACE_BYTES))
        failed, its_file = earlier["status"] not in ANSWERED, earlier["x_file"]
    except (InputError, ValueError, KeyError, TypeError):
        failed, its_file = False, None  # of unknown origin, so worth keeping
    for path, is_worthless in ((out, failed and its_file == out.name), (report, failed)):
        if path.is_file() and not is_worthless:
            previous = path.with_name(f"{path.stem}.previous{path.suffix}")
            path.replace(previous)
            _move_lambdas(path, previous)
