"""The table of methods, and the refusal of jobs that none of them can do."""

from __future__ import annotations

import importlib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dsrnode.errors import InputError, suggest
from dsrnode.problems.job import OPTIONS, PROBLEMS, Job, flag

if TYPE_CHECKING:
    from dsrnode.methods.task import Answer, Task


@dataclass(frozen=True)
class Method:
    name: str
    partition: str
    problems: tuple[str, ...]
    module: str  # holds `async def run(task: Task) -> Answer`; imported on first use
    options: tuple[str, ...] = ()  # the fields of `Job` it honours, beyond the universal ones
    resumes: bool = False  # from a checkpoint
    general_data: bool = False  # complex numbers, and several right-hand sides
    follows_schedules: bool = False  # one-way and time-varying links

    def load(self) -> Callable[[Task], Awaitable[Answer]]:
        module = importlib.import_module(f"dsrnode.methods.{self.module}")
        run: Callable[[Task], Awaitable[Answer]] = module.run
        return run


_BP, _KSPARSE = ("bp",), ("ksparse",)
_AUTO_OPTIONS = (
    *("intercept", "standardize", "nonnegative", "weights", "l1_ratio", "warm_start"),
    *("path", "cv", "loss", "penalty", "optimize"),
)

METHODS = (
    Method("auto", "rows", PROBLEMS, "models", (*_AUTO_OPTIONS, "basis", "shape"), True, True),
    Method("auto", "columns", PROBLEMS, "models", _AUTO_OPTIONS, True, True),
    Method("nesterov", "rows", _BP, "papers.consensus.nesterov", ("rho",)),
    Method(
        "diht", "rows", _KSPARSE, "papers.thresholding.diht", ("selection", "step"), resumes=True
    ),
    Method(
        "cbdiht",
        "rows",
        _KSPARSE,
        "papers.thresholding.cbdiht",
        ("step",),
        resumes=True,
        follows_schedules=True,
    ),
    Method("dadmm", "rows", _BP, "papers.consensus.dadmm", ("rho",)),
    Method(
        "subgradient",
        "rows",
        _BP,
        "papers.consensus.subgradient",
        ("step",),
        follows_schedules=True,
    ),
    Method("gauss-seidel", "rows", ("bp", "lasso"), "papers.consensus.gauss_seidel", ("rho",)),
    Method(
        "gauss-seidel",
        "columns",
        _BP,
        "papers.columns.gauss_seidel",
        ("rho", "order"),
        resumes=True,
    ),
    Method("dqa", "columns", _BP, "papers.columns.dqa", ("rho", "step")),
    Method("smbbp", "columns", _BP, "papers.columns.smbbp", ("step",)),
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
    for name in job.given():
        if not OPTIONS[name].universal and name not in method.options:
            takers = ", ".join(f"{m.name} on {m.partition}" for m in METHODS if name in m.options)
            raise InputError(
                f"{job.method} on {partition} cannot honour {flag(name)}. It works with {takers}."
            )
    return method
