"""A node's status as Prometheus metrics."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterator
from typing import Any

from dsrnode.config.node_file import Config
from dsrnode.errors import InputError, missing_extra
from dsrnode.node.node import Node
from dsrnode.node.status import NodeStatus, describe_node

_STATUS_S = 5.0  # a scrape of a node that is this busy fails, within Prometheus's usual 10 s


def serve_metrics(node: Node, config: Config) -> Callable[[], None]:
    """Returns the function that stops the server."""
    try:
        import prometheus_client
    except ImportError:
        raise missing_extra(f"{config.path}: [node] metrics", "metrics") from None
    assert config.metrics
    registry = prometheus_client.CollectorRegistry(auto_describe=False)
    prometheus_client.ProcessCollector(registry=registry)
    registry.register(_Collector(node))
    try:
        server, _ = prometheus_client.start_http_server(
            config.metrics.port, config.metrics.host, registry
        )
    except OSError as error:
        raise InputError(
            f"{config.path}: [node] metrics: cannot listen on {config.metrics}: "
            f"{error.strerror}. Choose another port."
        ) from None

    def stop() -> None:
        server.shutdown()
        server.server_close()

    return stop


class _Collector:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._loop = asyncio.get_running_loop()

    async def _status(self) -> NodeStatus:
        return describe_node(self._node)

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily as Counter
        from prometheus_client.core import GaugeMetricFamily as Gauge

        # This runs on the server's thread, and the node's state belongs to the loop.
        status = asyncio.run_coroutine_threadsafe(self._status(), self._loop).result(_STATUS_S)
        job, tree, links = status["job"], status["tree"], status["neighbours"]
        iteration, measures = (job["iteration"], job["measures"]) if job else (0, {})
        up = {link["name"]: link["up"] for link in links}
        sent = {link["name"]: link["bytes_sent"] for link in links}
        for kind, name, text, label, values in (
            (Gauge, "link_up", "Whether the link works.", "neighbour", up),
            (Gauge, "nodes_present", "Nodes in this node's tree.", "", tree["size"] if tree else 0),
            (Gauge, "nodes_expected", "The network's size.", "", status["size"]),
            (Gauge, "jobs_held", "Jobs given here, waiting or running.", "", len(status["queue"])),
            (Gauge, "job_iteration", "Of the running job.", "", iteration),
            (Gauge, "job_progress", "Of the running job.", "measure", measures),
            (Counter, "sent_bytes", "Frames, before encryption.", "neighbour", sent),
            (Counter, "sent_messages", "Messages to neighbours.", "", status["messages"]),
            (Counter, "dropped", "Input that was refused.", "cause", status["dropped"]),
            (Counter, "jobs", "Jobs that have ended.", "status", status["jobs_ended"]),
        ):
            family = kind(f"dsrnode_{name}", text, labels=["node", label] if label else ["node"])
            samples: dict[str, Any] = values if isinstance(values, dict) else {"": values}
            for key, value in samples.items():
                family.add_metric([status["name"], key], value)
            yield family
