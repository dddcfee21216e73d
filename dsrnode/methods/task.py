"""All that a method is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from dsrnode.collectives.aggregate import Latest
from dsrnode.collectives.network import Network
from dsrnode.data.share import Share
from dsrnode.problems.arrays import Array
from dsrnode.problems.job import Job

T = TypeVar("T")


@dataclass(frozen=True)
class Checkpoint:
    iteration: int
    state: dict[str, Any]  # anything that can be sent
    # Whether it was made by these same nodes, each with the data that it has now. If not, it
    # holds no finished work and is only a starting point.
    is_of_same_data: bool = True


class SharedCheckpoint(Latest, frozen=True):
    """When a job resumes: the node's last saved iteration, and the state that all nodes held in
    common then. For `diht` and `cbdiht` that is x and the step size.
    """

    iteration: int = -1  # if there is no checkpoint
    state: dict[str, Any] | None = None
    is_of_same_data: bool = True

    @classmethod
    def of(cls, saved: Checkpoint | None) -> SharedCheckpoint:
        return cls(saved.iteration, saved.state, saved.is_of_same_data) if saved else cls()

    @property
    def checkpoint(self) -> Checkpoint | None:
        if self.state is None:
            return None
        return Checkpoint(self.iteration, self.state, self.is_of_same_data)


@dataclass(frozen=True)
class Phase:
    """The links that may carry a method's data in one step of a time-varying or one-way graph."""

    send_to: tuple[str, ...]
    receive_from: tuple[str, ...]


class Host(Protocol):
    """What the node does for a method."""

    @property
    def saved(self) -> Checkpoint | None:
        """This node's latest checkpoint of this job, from memory or disk."""

    async def compute(self, work: float, function: Callable[..., T], *arguments: Any) -> T:
        """Call `function`: off the event loop if `work`, in multiplications, is large."""

    def report(
        self, iteration: int, x: Array, lambda_: float | None = None, **measures: float
    ) -> None:
        """Show progress. `x`, which must not change afterwards, is what a stopped job keeps.

        A job that has several values of λ says which one `x` is for.
        """

    def log(self, text: str) -> None:
        """Tell this node's owner, and nobody else."""

    def save(self, iteration: int, state: dict[str, Any]) -> None:
        """Keep state to resume from. It is cheap to call; its arrays must not change afterwards."""


@dataclass(frozen=True, eq=False)
class Task:
    job: Job
    share: Share
    network: Network
    host: Host
    rows: int  # of the whole problem
    columns: int
    first_column: int = 0  # where this node's x starts in the whole x; 0 when rows are split
    is_complex: bool = False  # whether any node's data is
    is_real_linear: bool = False  # whether any node's operator is linear only over the reals
    has_operator: bool = False  # whether any node's share is matrix-free
    schedule: tuple[Phase, ...] = ()  # cycled through; empty when every link always works both ways
    resuming: bool = True  # False when no node has a checkpoint, which saves asking for one

    async def latest_checkpoint(self) -> Checkpoint | None:
        """The most advanced checkpoint of any node, for state that all nodes share."""
        if not self.resuming:
            return None
        return (await self.network.reduce(SharedCheckpoint.of(self.host.saved))).checkpoint


@dataclass(eq=False)
class Answer:
    """A method's outcome. All but `x` and `dual` is taken from the root.

    With rows split, `x` is the whole vector, with the same bits at every node. With columns split,
    it is this node's block. The status is only a claim: the final check decides whether it stands,
    and puts its own figures in place of the method's.
    """

    x: Array
    status: str  # optimal, stationary, infeasible or stopped
    iterations: int
    reason: str = ""  # why, when there is no answer
    objective: float | None = None
    residual: float | None = None
    gap: float | None = None
    dual: Array | None = None  # the certificate, for the rows that this node holds
    intercept: Any = None
    nonzeros: int | None = None  # of the whole x: its coefficients, at the last λ of a path
    details: dict[str, Any] = field(default_factory=dict)
    own_details: dict[str, Any] = field(default_factory=dict)  # these never leave the node
    statuses: list[str] = field(default_factory=list)  # of each column of x, if they may differ
    lambdas: list[float] = field(default_factory=list)  # the same, if the job has more than one λ
    notes: list[str] = field(default_factory=list)
    # Under total variation, at the root: for each column of x, the dual vector of its differences.
    flows: list[Array] = field(default_factory=list)
