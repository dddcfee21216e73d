"""What a node tells its operator. docs/operating.md describes each field."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, NotRequired, TypeAlias, TypedDict

import numpy as np

import dsrnode
from dsrnode.data.share import Share
from dsrnode.node.rollcall.verdict import Action
from dsrnode.node.submission import JobOrigin
from dsrnode.problems.arrays import Array

if TYPE_CHECKING:  # a client needs only the types below
    from dsrnode.node.facilities import Progress
    from dsrnode.node.node import Node

STATUS_FORMAT = 1
_PREVIEW_ENTRIES = 2**16  # a picture of 256 × 256

# Coarser than the states of states.py, which change with every election.
Activity: TypeAlias = Literal["loading", "connecting", "waiting", "idle", "running"]
Measures: TypeAlias = dict[str, int | float]  # a count stays a whole number in JSON


class TreeStatus(TypedDict):
    size: int
    parent: str | None
    children: list[str]


class DataStatus(TypedDict):
    partition: str
    shape: list[int]
    version: str


class NeighbourStatus(TypedDict):
    name: str
    up: bool
    trouble: str
    dialling_trouble: str
    bytes_sent: int


class NetworkFileStatus(TypedDict):
    fingerprint: str
    made_at: str
    members: list[str]
    next_fingerprint: str | None  # of a file that waits for the running job to end
    fault: str


class WaitingJob(JobOrigin):
    id: str


class Approval(JobOrigin):
    id: str
    would_leave: list[str]


class JobStatus(JobOrigin):
    id: str
    problem: str
    method: str
    iteration: int
    measures: Measures


class TrackingStatus(TypedDict):
    frame: int | None  # the last that was solved
    solved: int
    skipped: int
    queued: int  # fed to this node, and neither solved nor skipped yet


class NodeStatus(TypedDict):
    """As `dsrnode status --json` prints it. The last three fields are for the live view."""

    format: int
    version: str
    name: str
    network: str
    size: int
    network_file: NetworkFileStatus | None
    state: Activity
    reason: str
    missing: list[str]
    leader: str | None
    tree: TreeStatus | None
    data: DataStatus | None
    data_fault: str
    neighbours: list[NeighbourStatus]
    job: JobStatus | None
    tracking: TrackingStatus | None  # while a job stands, or frames wait for one
    queue: list[str]
    waiting: list[WaitingJob]
    policy: dict[str, Any] | None
    approval: Approval | None  # the job that waits for this node's owner
    messages: int
    bytes_sent: int
    dropped: dict[str, int]
    jobs_ended: dict[str, int]
    history: list[dict[str, Any]]
    x: NotRequired[Array | None]
    first_column: NotRequired[int]
    trace: NotRequired[list[Measures]]


def describe_node(node: Node, *, with_signal: bool = False) -> NodeStatus:
    identity, overlay, verdict = node.identity, node.overlay, node.jobs.verdict
    share, policy = node.data.share, node.consent.policy
    status = NodeStatus(
        format=STATUS_FORMAT,
        version=dsrnode.__version__,
        name=identity.name,
        network=identity.network,
        size=identity.size,
        network_file=_describe_network_file(node),
        state=_activity(node),
        reason=node.data.fault or verdict.reason,
        missing=[*verdict.missing],
        leader=verdict.leader if overlay.tree else None,
        tree=_describe_tree(node),
        data=_describe_share(share) if share else None,
        data_fault=node.data.fault,
        neighbours=_describe_neighbours(node),
        job=_describe_running_job(node),
        tracking=_describe_tracking(node),
        queue=node.jobs.queue.ids,
        waiting=_describe_waiting_jobs(node),
        policy=policy.to_table() if policy else None,
        approval=_describe_approval(node),
        messages=overlay.traffic.messages,
        bytes_sent=overlay.traffic.bytes_sent,
        dropped=dict(overlay.traffic.dropped),
        jobs_ended=dict(node.history.counts),
        history=[*node.history.summaries],
    )
    if with_signal:
        progress = _progress(node)
        last = node.standing.latest_result or node.history.last_result
        x = progress.x if progress else last.x if last else None
        is_whole = not share or (x is not None and len(x) > share.matrix.shape[1])
        status["x"] = None if x is None else _preview(x)
        status["first_column"] = 0 if is_whole or not share else share.first_column or 0
        status["trace"] = [*node.runner.trace]
    return status


def _activity(node: Node) -> Activity:
    if node.data.is_loading and not node.data.fault:
        return "loading"
    if node.overlay.tree is None:
        return "connecting"
    if node.jobs.verdict.action is Action.RUN:
        return "running"
    verdict = node.jobs.verdict
    if node.data.fault or verdict.action is Action.WAIT or verdict.do_files_differ:
        return "waiting"
    return "idle" if node.overlay.tree.size == node.identity.size else "waiting"


def _describe_network_file(node: Node) -> NetworkFileStatus | None:
    identity = node.identity
    if node.network_files is None or identity.version is None:
        return None
    latest = node.network_files.latest().fingerprint
    return NetworkFileStatus(
        fingerprint=identity.fingerprint,
        made_at=identity.version.made_at,
        members=[*identity.members],
        next_fingerprint=None if latest == identity.fingerprint else latest,
        fault=node.network_files.fault,
    )


def _describe_tree(node: Node) -> TreeStatus | None:
    tree = node.overlay.tree
    if tree is None:
        return None
    return TreeStatus(size=tree.size, parent=tree.parent, children=[*tree.children])


def _describe_share(share: Share) -> DataStatus:
    return DataStatus(partition=share.partition, shape=[*share.matrix.shape], version=share.version)


def _describe_neighbours(node: Node) -> list[NeighbourStatus]:
    troubles = node.overlay.troubles()
    return [
        NeighbourStatus(
            name=peer,
            up=connection.is_open,
            trouble=troubles.get(peer, ""),
            dialling_trouble=node.overlay.dialling_trouble(peer),
            bytes_sent=connection.bytes_sent,
        )
        for peer, connection in node.overlay.connections.items()
    ]


def _describe_running_job(node: Node) -> JobStatus | None:
    verdict, progress = node.jobs.verdict, _progress(node)
    if verdict.action is not Action.RUN:
        return None
    return JobStatus(
        **node.jobs.origin(verdict.job_id),
        id=verdict.job_id,
        problem=verdict.options.get("problem", "bp"),
        method=verdict.options.get("method", "auto"),
        iteration=progress.iteration if progress else 0,
        measures=progress.measures if progress else {},
    )


def _describe_tracking(node: Node) -> TrackingStatus | None:
    latest, queued = node.standing.latest, len(node.standing.readings)
    if latest is None:
        is_shown = queued or node.jobs.queue.standing
        return TrackingStatus(frame=None, solved=0, skipped=0, queued=queued) if is_shown else None
    return TrackingStatus(
        frame=latest.frame, solved=latest.solved, skipped=latest.skipped, queued=queued
    )


def _describe_waiting_jobs(node: Node) -> list[WaitingJob]:
    """The one that the network would run next, and those that were given to this node."""
    jobs = node.jobs
    ahead = [jobs.verdict.first.job_id] if jobs.verdict.first.action is Action.WAIT else []
    held = [queued.id for queued in jobs.queue if queued.outcome is None]
    ids = [job_id for job_id in dict.fromkeys([*ahead, *held]) if job_id != jobs.running_id]
    return [WaitingJob(**jobs.origin(job_id), id=job_id) for job_id in ids]


def _describe_approval(node: Node) -> Approval | None:
    question = node.consent.question
    if question is None:
        return None
    return Approval(**question.origin, id=question.job_id, would_leave=question.would_leave)


def _progress(node: Node) -> Progress | None:
    host = node.runner.host
    return host.progress if host and node.jobs.running_id else None


def _preview(x: Array) -> Array:
    """Real numbers, the last of several solutions, and no more than a picture can show."""
    x = x[:, -1] if x.ndim > 1 else x
    return (np.abs(x) if x.dtype.kind == "c" else x)[:_PREVIEW_ENTRIES]
