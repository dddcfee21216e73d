"""The table of methods, and the refusal of jobs that none of them can do."""

from __future__ import annotations

import importlib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dsrnode.errors import InputError, suggest
from dsrnode.problems.job import OPTIONS, PREPARING, PROBLEMS, TOTAL_VARIATION, Job, flag

if TYPE_CHECKING:
    from dsrnode.methods.task import Answer, Task


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method for one way of splitting the data. To add a method, add one to `METHODS`."""

    name: str  # as given to --method
    partition: str  # rows or columns
    problems: tuple[str, ...]
    module: str  # under dsrnode.methods; it holds `async def run(task: Task) -> Answer`
    options: tuple[str, ...] = ()  # the fields of `Job` it honours, beyond the universal ones
    resumes: bool = False  # whether it goes on from a checkpoint
    general_data: bool = False  # whether it takes complex numbers, and several right-hand sides
    follows_schedules: bool = False  # whether it works on one-way and time-varying links
    can_be_masked: bool = False  # whether all that it sends of a node's data is sums over all nodes

    def load(self) -> Callable[[Task], Awaitable[Answer]]:
        """The method's `run`. A node imports only the methods that it uses, to start sooner."""
        module = importlib.import_module(f"dsrnode.methods.{self.module}")
        run: Callable[[Task], Awaitable[Answer]] = module.run
        return run


_AUTO_MODULE = "auto.run"
_AUTO_OPTIONS = (
    "intercept",
    "standardize",
    "nonnegative",
    "weights",
    "l1_ratio",
    "warm_start",
    "path",
    "cv",
    "folds",
    "seed",
    "one_se",
    "loss",
    "penalty",
    "optimize",
    "groups",
    "joint",
    "delta",
    "describe",
    *PREPARING,
    "site_effects",
)

METHODS = (
    Method(
        name="auto",
        partition="rows",
        problems=PROBLEMS,
        module=_AUTO_MODULE,
        options=(*_AUTO_OPTIONS, "basis", "wavelet", "shape", "track", "deadline", "window"),
        resumes=True,
        general_data=True,
        can_be_masked=True,
    ),
    Method(
        name="auto",
        partition="columns",
        problems=PROBLEMS,
        module=_AUTO_MODULE,
        options=_AUTO_OPTIONS,
        resumes=True,
        general_data=True,
    ),
    Method(
        name="nesterov",
        partition="rows",
        problems=("bp",),
        module="papers.consensus.nesterov",
        options=("rho",),
    ),
    Method(
        name="diht",
        partition="rows",
        problems=("ksparse",),
        module="papers.thresholding.diht",
        options=("selection", "step"),
        resumes=True,
    ),
    Method(
        name="cbdiht",
        partition="rows",
        problems=("ksparse",),
        module="papers.thresholding.cbdiht",
        options=("step",),
        resumes=True,
        follows_schedules=True,
    ),
    Method(
        name="dadmm",
        partition="rows",
        problems=("bp",),
        module="papers.consensus.dadmm",
        options=("rho",),
    ),
    Method(
        name="subgradient",
        partition="rows",
        problems=("bp",),
        module="papers.consensus.subgradient",
        options=("step",),
        follows_schedules=True,
    ),
    Method(
        name="gauss-seidel",
        partition="rows",
        problems=("bp", "lasso"),
        module="papers.consensus.gauss_seidel_rows",
        options=("rho",),
    ),
    Method(
        name="gauss-seidel",
        partition="columns",
        problems=("bp",),
        module="papers.columns.gauss_seidel_columns",
        options=("rho", "order"),
        resumes=True,
    ),
    Method(
        name="dqa",
        partition="columns",
        problems=("bp",),
        module="papers.columns.dqa",
        options=("rho", "step"),
    ),
    Method(
        name="smbbp",
        partition="columns",
        problems=("bp",),
        module="papers.columns.smbbp",
        options=("step",),
    ),
)


def find_method(job: Job, partition: str) -> Method:
    """The method that does `job`. Raises `InputError`, with what does exist, if there is none."""
    named = [method for method in METHODS if method.name == job.method]
    if not named:
        names = {method.name for method in METHODS}
        raise InputError(f"--method: unknown method {job.method!r}. {suggest(job.method, names)}")
    able = [m for m in METHODS if m.partition == partition and job.problem in m.problems]
    method = next((method for method in named if method in able), None)
    if method is None:
        offers = "; ".join(f"{' and '.join(m.problems)} on {m.partition}" for m in named)
        raise InputError(
            f"{job.method} does not solve {job.problem} on {partition}: it solves {offers}. "
            f"For {job.problem} on {partition}, use {', '.join(m.name for m in able)}."
        )
    if job.masked and not method.can_be_masked:
        raise InputError(f"--masked cannot protect {why_not_maskable(method)}")
    if job.track and partition == "columns":
        raise InputError(
            "--track needs rows split: a frame brings each node the readings of its own rows, and "
            "with columns split no node has rows of its own. Use --partition rows."
        )
    if job.penalty == TOTAL_VARIATION and partition == "columns":
        raise InputError(
            "--penalty tv needs rows split: its differences join the columns of different nodes. "
            "Use --partition rows."
        )
    for name in job.given():
        if not OPTIONS[name].universal and name not in method.options:
            takers = ", ".join(f"{m.name} on {m.partition}" for m in METHODS if name in m.options)
            raise InputError(
                f"{job.method} on {partition} cannot honour {flag(name)}. It works with {takers}."
            )
    return method


def why_not_maskable(method: Method) -> str:
    """What masks cannot protect, why, and the remedy."""
    if method.partition == "columns":
        return (
            "data that is split by columns: each entry of x belongs to one site, so no sum over "
            "the sites hides it. Split the data by rows, or go without masks."
        )
    return (
        f"{method.name}: its nodes give their neighbours their own copies of x, or their own "
        "largest terms, and no sum hides those. Use --method auto."
    )
