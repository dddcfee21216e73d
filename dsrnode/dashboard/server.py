"""Serves the page and its state. Nothing that it answers can change a node."""

from __future__ import annotations

import contextlib
import json
import re
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any

from dsrnode.errors import InputError
from dsrnode.topology.addresses import Address

_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_HOST_HEADER = re.compile(r"\[?(.*?)\]?(?::[0-9]*)?", re.S)


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: Address, describe: Callable[[], dict[str, Any]]) -> None:
        self.address_family = socket.AF_INET6 if address.is_ipv6 else socket.AF_INET
        self.describe = describe
        self.own_names = {"localhost", address.host.lower()}
        page = (resources.files("dsrnode.dashboard") / "page").iterdir()
        self.page = {f"/{file.name}": file for file in page if file.name.split(".")[-1] in _KINDS}
        super().__init__((address.host, address.port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # the browser has gone
            super().handle()

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        file = self.server.page.get("/index.html" if path == "/" else path)
        if not self._is_addressed_to_us():
            advice = b"Open this page by its IP address, or by the name given to --host.\n"
            self._reply(HTTPStatus.FORBIDDEN, "text/plain", advice)
        elif path == "/state.json":
            state = json.dumps(self.server.describe(), allow_nan=False)
            self._reply(HTTPStatus.OK, "application/json", state.encode())
        elif file:
            self._reply(HTTPStatus.OK, _KINDS[file.name.split(".")[-1]], file.read_bytes())
        else:
            self._reply(HTTPStatus.NOT_FOUND, "text/plain", b"There is no such page.\n")

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _is_addressed_to_us(self) -> bool:
        """A foreign site can point its own name at this machine, but must then use that name."""
        found = _HOST_HEADER.fullmatch(self.headers.get("Host", "").lower())
        host = found[1] if found else ""
        return host in self.server.own_names or Address(host, 0).is_numeric

    def _reply(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | own).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


@contextlib.contextmanager
def serving(address: Address, describe: Callable[[], dict[str, Any]]) -> Iterator[str]:
    """Gives the page's URL. Port 0 is any free one."""
    try:
        server = _Server(address, describe)
    except (OSError, TypeError, UnicodeError) as error:
        raise InputError(
            f"the page cannot be served at {address.host} port {address.port}: "
            f"{getattr(error, 'strerror', error)}. Choose another --host or --port."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            reached = Address(address.host, server.server_address[1]).from_same_machine()
            yield f"http{str(reached).removeprefix('tcp')}/"
        finally:
            server.shutdown()
