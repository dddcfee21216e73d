"""What a job ends with."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsrnode.problems.arrays import Array
from dsrnode.problems.job import OPTIONS, Job, key_name

RESULT_FORMAT = 1
ANSWERED = ("optimal", "stationary")
_NOT_IN_JSON = ("x", "dual", "trace")


@dataclass(eq=False)
class Result:
    """The outcome of a job. docs/results.md describes each field."""

    status: str
    problem: str
    method: str
    objective: float | None = None
    residual: float | None = None
    gap: float | None = None
    nonzeros: int = 0
    nodes: int = 0
    missing: list[str] = field(default_factory=list)
    iterations: int = 0
    rounds: int = 0
    messages: int = 0
    values: int = 0
    bytes_sent: int = 0
    seconds: dict[str, float] = field(default_factory=lambda: {"load": 0.0, "solve": 0.0})
    reason: str = ""
    notes: list[str] = field(default_factory=list)
    intercept: Any = None
    first_column: int = 0
    details: dict[str, Any] = field(default_factory=dict)
    per_node: dict[str, dict[str, Any]] = field(default_factory=dict)
    ticks: int | None = None
    error: float | None = None
    x: Array | None = field(default=None, repr=False)
    dual: Array | None = field(default=None, repr=False)
    columns: list[str] | None = field(default=None, repr=False)
    trace: list[dict[str, Any]] = field(default_factory=list, repr=False)
    rows: int | None = None
    rows_dropped: int | None = None
    job: dict[str, Any] = field(default_factory=dict)
    masked: bool = False
    frame: int | None = None

    def __post_init__(self) -> None:
        self.masked = self.masked or bool(self.job.get("masked"))

    @property
    def ok(self) -> bool:
        """Whether `x` is an answer."""
        return self.status in ANSWERED

    def to_dict(self) -> dict[str, Any]:
        """Everything but the arrays, in types that strict JSON can hold."""
        fields = {name: value for name, value in vars(self).items() if name not in _NOT_IN_JSON}
        if self.ok and self.columns and self.x is not None and self.x.ndim == 1:
            fields["coefficients"] = self.x  # so that the JSON alone is a model, for `predict`
        return {**to_plain(fields), "format": RESULT_FORMAT}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False)

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> Result:
        known = {item.name for item in dataclasses.fields(cls)}
        return cls(**{name: value for name, value in fields.items() if name in known})


def job_record(job: Job, target: str | None = None) -> dict[str, Any]:
    """For `Result.job`: the options that were given, and the defaults that applied."""
    given = job.given()
    record: dict[str, Any] = {}
    for name, option in OPTIONS.items():
        value = getattr(job, name)
        applies = job.problem in option.problems and (option.universal or job.method == "auto")
        if isinstance(value, np.ndarray):
            checksum = hashlib.blake2b(value.tobytes(), digest_size=6).hexdigest()
            record[key_name(name)] = {"shape": [*value.shape], "checksum": checksum}
        elif name in given or (applies and value is not None):
            record[key_name(name)] = value
    return record | {"target": target}


def to_plain(value: Any) -> Any:
    """`value` in the types of strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        return to_plain(value.tolist())
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": to_plain(value.real), "imag": to_plain(value.imag)}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
