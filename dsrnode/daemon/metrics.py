"""A node's status as Prometheus metrics."""

from __future__ import annotations

import asyncio
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from dsrnode.config.node_file import Config
from dsrnode.errors import InputError, missing_extra
from dsrnode.node.node import Node
from dsrnode.node.status import NodeStatus, describe_node
from dsrnode.topology.addresses import Address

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
        server = MetricsServer(config.metrics)
    except OSError as error:
        raise InputError(
            f"{config.path}: [node] metrics: cannot listen on {config.metrics}: "
            f"{error.strerror}. Choose another port."
        ) from None
    server.set_app(prometheus_client.make_wsgi_app(registry))
    threading.Thread(target=server.serve_forever, daemon=True).start()

    def stop() -> None:
        server.shutdown()
        server.server_close()

    return stop


class MetricsServer(socketserver.ThreadingMixIn, WSGIServer):
    """Unlike the library's own, it takes [::] for every address, with or without IPv6."""

    daemon_threads = True

    def __init__(self, address: Address) -> None:
        host = address.on_this_host().host
        found = socket.getaddrinfo(host, address.port, type=socket.SOCK_STREAM)
        self.address_family, *_, place = found[0]
        super().__init__((str(place[0]), address.port), _QuietHandler)

    def server_bind(self) -> None:
        if self.server_address[0] == "::":
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
        super().server_bind()


class _QuietHandler(WSGIRequestHandler):
    def log_message(self, format: str, *args: Any) -> None:
        """A line for each scrape would bury the node's log."""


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
        tracking = status["tracking"]
        frames = {"solved": tracking["solved"], "skipped": tracking["skipped"]} if tracking else {}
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
            (Counter, "frames", "Frames of the standing job.", "outcome", frames),
            (Counter, "dropped", "Input that was refused.", "cause", status["dropped"]),
            (Counter, "jobs", "Jobs that have ended.", "status", status["jobs_ended"]),
        ):
            family = kind(f"dsrnode_{name}", text, labels=["node", label] if label else ["node"])
            samples: dict[str, Any] = values if isinstance(values, dict) else {"": values}
            for key, value in samples.items():
                family.add_metric([status["name"], key], value)
            yield family
