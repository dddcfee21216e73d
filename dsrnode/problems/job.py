"""A job: what to solve and how. Each field is a flag, a `[job]` key and a Python keyword.

This module stays free of numpy, because `dsrnode --help` is built from it.
"""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dsrnode.errors import InputError, alternatives, suggest
from dsrnode.problems.losses import LOSSES
from dsrnode.problems.penalties import PENALTIES

if TYPE_CHECKING:
    from dsrnode.problems.arrays import Array

PROBLEMS = ("bp", "lasso", "bpdn", "ksparse")
PARTITIONS = ("rows", "columns")
DEFAULT_TOPOLOGY = "ring:4"
DEFAULT_TIMEOUT_S = 3600.0
DEFAULT_WAIT_S = 120.0
NO_TIME_LIMIT_S = 1e9  # thirty years, which timers and JSON can still hold
TOTAL_VARIATION = "tv"  # a `--penalty` that is no class in `PENALTIES`, as it links the entries
DEFAULT_WAVELET = "db4"
# The options that change a table's rows or columns before a method sees them.
PREPARING = (
    "categorical",
    "unpenalized",
    "impute",
    "missing_codes",
    "drop_incomplete",
    "exclude",
    "positive_above",
    "row_weights",
    "offset",
)


@dataclass(frozen=True)
class Option:
    """How one field of `Job` is spelled, described and checked. Arrays have the kind `list`."""

    kind: type
    help: str
    choices: tuple[str, ...] = ()
    problems: tuple[str, ...] = PROBLEMS
    least: float = 0
    positive: bool = False
    most: float = math.inf
    universal: bool = False  # honoured whatever the method; the others are listed per method
    keeps_case: bool = False  # text that names columns, joined by commas


def _option(kind: type, help: str, default: Any = None, **rules: Any) -> Any:
    return field(default=default, metadata={"option": Option(kind, help, **rules)})


_WITH_DESCRIBE = {"describe", "masked", "timeout", "wait", "allow_missing"}
_BEYOND_SQUARES = ("loss", "row_weights", "offset", "site_effects")
_NOT_JOINT = {
    **dict.fromkeys(_BEYOND_SQUARES, "it is built for plain least squares"),
    "penalty": "each says what the penalty is",
}
_NOT_WITH_VARIATION = {
    **dict.fromkeys(_BEYOND_SQUARES, "it is built for plain least squares"),
    **dict.fromkeys(("basis", "groups", "categorical"), "each says what the penalty acts on"),
    "standardize": "it would compare neighbours in different units",
    "unpenalized": "it penalises differences, not columns",
}
_NOT_TRACKED = {
    **dict.fromkeys(("path", "cv"), "a frame has one x, at one lambda"),
    "joint": "frames are solved one at a time",
    **dict.fromkeys(
        (*PREPARING, "site_effects"),
        "it prepares the table as loaded, and a frame brings other measurements",
    ),
}
_LASSO = ("lasso",)
_CONVEX = ("bp", "lasso", "bpdn")


@dataclass(frozen=True, eq=False)
class Job:
    problem: str = _option(
        str, "bp (default), lasso, bpdn or ksparse.", "bp", choices=PROBLEMS, universal=True
    )
    method: str = _option(
        str, "auto (default), or a paper's method: see `dsrnode methods`.", "auto", universal=True
    )
    lambda_: float | None = _option(
        float, "lasso: the weight of the penalty.", problems=_LASSO, universal=True
    )
    alpha: float | None = _option(
        float, "lasso: lambda / rows, as in scikit-learn.", problems=_LASSO, universal=True
    )
    sigma: float | None = _option(
        float, "bpdn: the largest residual norm allowed.", problems=("bpdn",), universal=True
    )
    sparsity: int | None = _option(
        int, "ksparse: the most nonzeros allowed.", problems=("ksparse",), universal=True
    )
    tolerance: float = _option(
        float, "Relative accuracy (default 1e-6).", 1e-6, positive=True, most=1, universal=True
    )
    max_iterations: int | None = _option(
        int, "Stop after this many iterations.", least=1, universal=True
    )
    timeout: float | None = _option(
        float,
        "Seconds for the whole job (default 3600, and none with --track).",
        positive=True,
        most=1e9,
        universal=True,
    )
    wait: float | None = _option(
        float,
        "Seconds to wait for an absent node (default: the timeout if given, else 120).",
        positive=True,
        most=1e9,
        universal=True,
    )
    allow_missing: int = _option(
        int, "After the wait, solve without up to this many nodes.", 0, universal=True
    )
    masked: bool = _option(
        bool, "Let the other nodes learn only sums over all sites.", False, universal=True
    )

    track: bool = _option(bool, "Solve frame after frame, as new measurements come.", False)
    deadline: float | None = _option(
        float, "With --track: seconds to wait for a late site's frame.", positive=True, most=1e9
    )
    window: int | None = _option(
        int, "With --track: how many of the latest frames count (default 1).", least=1, most=10_000
    )

    categorical: str | None = _option(
        str, "Columns that hold categories.", keeps_case=True, problems=("lasso", "bpdn")
    )
    unpenalized: str | None = _option(
        str, "Columns that are never shrunk.", keeps_case=True, problems=_CONVEX
    )
    impute: str | None = _option(str, "Fill in missing values.", choices=("mean",))
    missing_codes: str | None = _option(
        str, "Values that mean missing, such as chol=0,thal=9.", keeps_case=True
    )
    drop_incomplete: bool = _option(bool, "Leave out the rows that have a missing value.", False)
    exclude: str | None = _option(str, "Columns to leave out of this job.", keeps_case=True)
    describe: bool = _option(bool, "Only summarise the columns, as `dsrnode describe` does.", False)
    positive_above: float | None = _option(
        float, "Make the target 1 above this value, and 0 otherwise.", least=-math.inf
    )
    row_weights: str | None = _option(
        str, "The column of the rows' weights.", keeps_case=True, problems=_LASSO
    )
    offset: str | None = _option(
        str, "The column that is added to Ax.", keeps_case=True, problems=_LASSO
    )
    site_effects: bool = _option(
        bool, "Give each site an intercept of its own.", False, problems=_LASSO
    )

    intercept: bool = _option(bool, "Fit an unpenalised constant term.", False)
    standardize: bool = _option(bool, "Give columns unit variance across the network.", False)
    nonnegative: bool = _option(bool, "Require x >= 0.", False)
    weights: Array | None = _option(
        list, "File of penalty weights, one per column.", problems=_CONVEX
    )
    groups: Array | None = _option(
        list, "File with a label for each column. Groups enter whole.", problems=("lasso", "bpdn")
    )
    joint: bool = _option(
        bool, "The right-hand sides share a support.", False, problems=("lasso", "bpdn")
    )
    penalty: str = _option(
        str,
        "l1 (default) makes x sparse, and tv its differences.",
        "l1",
        choices=(*PENALTIES, TOTAL_VARIATION),
        problems=_CONVEX,
    )
    l1_ratio: float = _option(
        float, "lasso: below 1, the elastic net.", 1.0, problems=_LASSO, positive=True, most=1
    )
    basis: str | None = _option(
        str, "Recover a signal that is sparse in this basis.", choices=("dct", "wavelet")
    )
    wavelet: str | None = _option(
        str, f"With --basis wavelet: an orthogonal one, such as haar (default {DEFAULT_WAVELET})."
    )
    shape: str | None = _option(
        str, "With --basis or --penalty tv: the shape of an image, such as 64x64."
    )
    warm_start: Array | None = _option(list, "File with an x to start from.")
    path: int | None = _option(
        int, "lasso: solve for this many values of lambda.", problems=_LASSO, least=2, most=1000
    )
    cv: int | None = _option(
        int, "lasso: choose lambda by this many folds.", problems=_LASSO, least=2, most=100
    )
    folds: str = _option(
        str,
        "With --cv: runs of consecutive rows (default), or each site's rows spread over all folds "
        "(the default with --masked).",
        "consecutive",
        choices=("consecutive", "spread"),
        problems=_LASSO,
    )
    seed: int = _option(int, "With --folds spread: another seed deals the rows anew.", 0)
    one_se: bool = _option(
        bool,
        "With --cv: the largest lambda within one standard error of the best.",
        False,
        problems=_LASSO,
    )
    loss: str | None = _option(
        str,
        "lasso, ksparse: the loss, in place of least squares.",
        choices=tuple(LOSSES),
        problems=("ksparse", "lasso"),
    )
    delta: float | None = _option(
        float, "With --loss huber: the error at which it turns linear.", positive=True
    )
    optimize: str = _option(
        str, "auto: spend the least time (default) or bytes.", "time", choices=("time", "bytes")
    )

    selection: str | None = _option(
        str, "diht: how the top K are found (default data).", choices=("data", "ta", "naive")
    )
    order: str | None = _option(
        str, "gauss-seidel on columns: the order of visits.", choices=("cyclic", "random")
    )
    step: float | None = _option(float, "Fix the step size of a paper's method.", positive=True)
    rho: float | None = _option(float, "Fix the penalty of a paper's method.", positive=True)

    def __post_init__(self) -> None:
        for name in self.given():
            object.__setattr__(self, name, _checked(name, getattr(self, name)))
        for name in self.given():
            if self.problem not in OPTIONS[name].problems:
                wanted = alternatives(OPTIONS[name].problems)
                raise InputError(
                    f"{flag(name)} belongs to --problem {wanted}, but the problem is "
                    f"{self.problem}. Change the problem or leave the option out."
                )
        self._check_parameters()
        self._check_tracking()
        self._check_structure()

    def _check_structure(self) -> None:
        is_variation = self.penalty == TOTAL_VARIATION
        for name in self.given():
            if self.joint and name in _NOT_JOINT:
                raise InputError(
                    f"{flag(name)} does not go with --joint: {_NOT_JOINT[name]}. Drop one."
                )
            if is_variation and name in _NOT_WITH_VARIATION:
                cause = _NOT_WITH_VARIATION[name]
                raise InputError(f"{flag(name)} does not go with --penalty tv: {cause}. Drop one.")
        if self.joint and self.path and not self.cv:
            raise InputError(
                "--path does not go with --joint: x has a column for each right-hand side, and so "
                "none for each lambda. Add --cv, or run a job for each lambda."
            )
        has_zero_weights = self.weights is not None and not self.weights.all()
        if is_variation and (has_zero_weights or 0 in (self.lambda_, self.alpha)):
            raise InputError(
                "--penalty tv needs lambda and all weights above 0, or it cannot prove its answer. "
                "Use a small value in place of 0."
            )

    def _check_tracking(self) -> None:
        for name in self.given():
            if name in ("deadline", "window") and not self.track:
                raise InputError(f"{flag(name)} is about frames. Add --track or drop it.")
            if self.track and name in _NOT_TRACKED:
                raise InputError(
                    f"{flag(name)} does not go with --track: {_NOT_TRACKED[name]}. Drop one."
                )
        if self.masked and self.window:
            raise InputError(
                "--masked cannot protect --window: the sums of two frames differ by just the rows "
                "that came and went, and those may be one site's. Drop one."
            )

    def _check_parameters(self) -> None:
        if self.lambda_ is not None and self.alpha is not None:
            raise InputError("--lambda and --alpha set the same weight. Give one of them.")
        needed = {
            "lasso": ("lambda_", "alpha", "path", "cv"),
            "bpdn": ("sigma",),
            "ksparse": ("sparsity",),
        }.get(self.problem)
        if needed and all(getattr(self, name) is None for name in needed):
            raise InputError(f"--problem {self.problem} needs {alternatives(map(flag, needed))}.")
        if self.impute and self.drop_incomplete:
            raise InputError(
                "--impute fills in the rows that --drop-incomplete leaves out. Give one."
            )
        if self.describe and (extra := set(self.given()) - _WITH_DESCRIBE):
            raise InputError(
                f"--describe solves nothing, so it cannot honour {flag(min(extra))}. Drop one."
            )
        if (self.loss == "huber") != (self.delta is not None):
            raise InputError(
                "--loss huber and --delta go together: the loss is squared for errors up to delta, "
                "in the units of b, and linear beyond. Give both or neither."
            )
        if self.one_se and self.cv is None:
            raise InputError("--one-se says how --cv chooses lambda. Add --cv or drop it.")
        if self.folds == "spread" and self.cv is None:
            raise InputError("--folds says how --cv deals the rows. Add --cv or drop it.")
        if self.masked and self.cv and self.folds != "spread":
            raise InputError(
                "--masked cannot protect --folds consecutive: such a fold holds the rows of one "
                "site or two, and its sums would be theirs. Use --folds spread."
            )
        if self.seed and self.folds != "spread":
            raise InputError("--seed deals the rows for --folds spread. Add that or drop it.")
        if self.shape is not None and self.basis is None and self.penalty != TOTAL_VARIATION:
            raise InputError(
                "--shape describes the signal for --basis or --penalty tv. Add one or drop it."
            )
        if self.wavelet is not None and self.basis != "wavelet":
            raise InputError(
                "--wavelet chooses among the bases of --basis wavelet. Add that or drop it."
            )

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Job:
        """The job that flags, config keys or keywords describe. None means "not given"."""
        values = {}
        for key, value in options.items():
            name = field_name(key)
            if name not in OPTIONS:
                raise InputError(f"unknown option {key!r}. {suggest(key, map(key_name, OPTIONS))}")
            if value is not None:
                values[name] = value
        if _has_spread_folds(values):
            values["folds"] = "spread"
        return cls(**values)

    def given(self) -> list[str]:
        """The fields that differ from their defaults."""
        return [
            item.name
            for item in dataclasses.fields(self)
            if not _is_default(getattr(self, item.name), item.default)
        ]

    def to_options(self) -> dict[str, Any]:
        return {key_name(name): getattr(self, name) for name in self.given()}

    def lambda_for(self, rows: float) -> float:
        """λ, from whichever of `lambda` and `alpha` was given; `rows` counts or weighs all."""
        return self.alpha * rows if self.alpha is not None else self.lambda_ or 0.0

    @property
    def is_glm(self) -> bool:
        """Whether it is a lasso that plain least squares cannot pose."""
        return self.problem == "lasso" and any(getattr(self, name) for name in _BEYOND_SQUARES)

    @property
    def timeout_s(self) -> float:
        return self.timeout or (NO_TIME_LIMIT_S if self.track else DEFAULT_TIMEOUT_S)

    @property
    def wait_s(self) -> float:
        if self.wait is not None:
            return self.wait
        if self.timeout is None:
            return DEFAULT_WAIT_S
        # Solving without the absent nodes must still fit into the timeout.
        return self.timeout / 2 if self.allow_missing else self.timeout


OPTIONS: dict[str, Option] = {
    item.name: item.metadata["option"] for item in dataclasses.fields(Job)
}


def with_seed(options: Mapping[str, Any], seed: int) -> dict[str, Any]:
    """A command's one seed, which also draws graphs and faults, is the job's if that needs one."""
    return {**options, "seed": seed} if _has_spread_folds(options) else dict(options)


def _has_spread_folds(options: Mapping[str, Any]) -> bool:
    if options.get("folds") is None:
        return options.get("cv") is not None and options.get("masked") in (True,)
    return str(options["folds"]).strip().lower() == "spread"


def field_name(key: str) -> str:
    return "lambda_" if key == "lambda" else key


def key_name(name: str) -> str:
    return name.rstrip("_")


def flag(name: str) -> str:
    return "--" + key_name(name).replace("_", "-")


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and bool(value == default)


def _checked(name: str, value: Any) -> Any:
    option = OPTIONS[name]
    if name == "groups":
        from dsrnode.problems.labels import numbered

        return numbered(value)
    if option.kind is list:
        return _checked_array(name, value)
    if option.kind is bool:
        if value not in (True, False):
            raise InputError(f"{flag(name)} is true or false, not {value!r}.")
        return bool(value)
    if option.kind is str:
        if option.keeps_case and isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        if not isinstance(value, str):
            raise InputError(f"{flag(name)} takes text, not {value!r}.")
        word = value.strip() if option.keeps_case else value.strip().lower()
        if option.choices and word not in option.choices:
            raise InputError(
                f"{flag(name)}: unknown value {value!r}. {suggest(word, option.choices)}"
            )
        return word
    return _checked_number(name, value, option)


def _checked_number(name: str, value: Any, option: Option) -> float:
    kind = "a whole number" if option.kind is int else "a number"
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_real and abs(value if isinstance(value, int) else float(value)) < 1e300:
        number = float(value)
        whole_enough = option.kind is float or (number.is_integer() and number < 2**53)
        if (
            whole_enough
            and option.least <= number <= option.most
            and (number or not option.positive)
        ):
            return int(number) if option.kind is int else number
    bounds = "above 0" if option.positive else f"of at least {option.least:g}"
    if option.most < math.inf:
        bounds += f" and at most {option.most:g}"
    raise InputError(f"{flag(name)} must be {kind} {bounds}, not {value!r}.")


def _checked_array(name: str, value: Any) -> Array:
    import numpy as np

    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biufc" or not array.ndim or not np.isfinite(array).all():
        raise InputError(f"{flag(name)} must be an array of finite numbers, one per column.")
    if name == "weights" and (array.dtype.kind == "c" or array.ndim > 1 or (array < 0).any()):
        raise InputError("--weights must be one real number of at least 0 per column.")
    return array.astype(np.result_type(array.dtype, np.float64))
