"""What a node tells its operator. docs/operating.md describes each field."""

from __future__ import annotations

from typing import Any

import numpy as np

import dsrnode
from dsrnode.data.share import Share
from dsrnode.node import rollcall
from dsrnode.node.node import Node
from dsrnode.problems.arrays import Array

STATUS_FORMAT = 1
_PREVIEW_ENTRIES = 2**16


def describe_node(node: Node, *, with_signal: bool = False) -> dict[str, Any]:
    identity, overlay, verdict, share = node.identity, node.overlay, node.verdict, node.data.share
    troubles, tree = overlay.troubles(), overlay.tree
    host = node.runner.host if verdict.action == rollcall.RUN else None
    progress = host.progress if host else None
    status: dict[str, Any] = {
        "format": STATUS_FORMAT,
        "version": dsrnode.__version__,
        "name": identity.name,
        "network": identity.network,
        "size": identity.size,
        "state": _state(node),
        "reason": node.data.fault or verdict.reason,
        "missing": verdict.missing,
        "leader": verdict.leader if tree else None,
        "tree": tree and {"size": tree.size, "parent": tree.parent, "children": [*tree.children]},
        "data": share and _describe_share(share),
        "data_fault": node.data.fault,
        "neighbours": [
            {
                "name": peer,
                "up": connection.is_open,
                "trouble": troubles.get(peer, ""),
                "bytes_sent": connection.bytes_sent,
            }
            for peer, connection in overlay.connections.items()
        ],
        "job": None,
        "queue": [*node.tickets],
        "messages": overlay.traffic.messages,
        "bytes_sent": overlay.traffic.bytes_sent,
        "dropped": dict(overlay.traffic.dropped),
        "jobs_ended": dict(node.jobs_ended),
        "history": [*node.history],
    }
    if verdict.action == rollcall.RUN:
        status["job"] = {
            "id": verdict.job_id,
            "problem": verdict.options.get("problem", "bp"),
            "method": verdict.options.get("method", "auto"),
            "iteration": progress.iteration if progress else 0,
            "measures": progress.measures if progress else {},
        }
    if with_signal:
        last = node.last_result
        x = progress.x if progress else last.x if last else None
        is_whole = not share or (x is not None and len(x) > share.matrix.shape[1])
        status["x"] = None if x is None else _preview(x)
        status["first_column"] = 0 if is_whole or not share else share.first_column or 0
        status["trace"] = [*node.runner.trace]
    return status


def _describe_share(share: Share) -> dict[str, Any]:
    return {"partition": share.partition, "shape": [*share.matrix.shape], "version": share.version}


def _state(node: Node) -> str:
    if node.data.is_loading and not node.data.fault:
        return "loading"
    if node.overlay.tree is None:
        return "connecting"
    if node.verdict.action == rollcall.RUN:
        return "running"
    if node.data.fault or node.verdict.action == rollcall.WAIT:
        return "waiting"
    return "idle" if node.overlay.tree.size == node.identity.size else "waiting"


def _preview(x: Array) -> Array:
    """Real numbers, the last of several solutions, and no more than a picture can show."""
    x = x[:, -1] if x.ndim > 1 else x
    return (np.abs(x) if x.dtype.kind == "c" else x)[:_PREVIEW_ENTRIES]
