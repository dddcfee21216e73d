"""The socket that a node listens on. It admits known keys only, and says whose each frame is."""

from __future__ import annotations

import contextlib
import errno
import logging
import time
from collections import Counter
from collections.abc import Callable

import zmq
from zmq.utils import z85

from dsrnode import limits
from dsrnode.config.node_file import Config
from dsrnode.errors import InputError
from dsrnode.link.frames import PROTOCOL_VERSION, other_version
from dsrnode.topology.addresses import LOOPBACK, Address
from dsrnode.transport.keys import KeyPair
from dsrnode.transport.sockets import DONTWAIT, Context, Monitor, Reader, open_socket, resolve

_OWNER = "/owner"  # a client, which holds the node's own key. No node can have this name
# The dialer sets the real limit on a handshake. This one only clears away abandoned connections.
_HANDSHAKE_MS = 120_000
_IDLE_CONNECTION_S = 300  # then the system asks whether the other end is still there
_REBIND_PAUSE_S, _REBIND_ATTEMPTS = 0.005, 200  # ZeroMQ lets go of a port on its own thread
# ZeroMQ asks at this address whether to admit a key, by its authentication protocol (ZAP, RFC 27).
_ZAP_ADDRESS = "inproc://zeromq.zap.01"
_ZAP_ADMIT, _ZAP_REFUSE = b"200", b"400"
_FAILED_HANDSHAKES = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL


class Listener:
    """Gives each frame to `from_neighbour` with a name, or to `from_client` with a route back."""

    def __init__(
        self,
        context: Context,
        config: Config,
        keys: KeyPair,
        dropped: Counter[str],
        from_neighbour: Callable[[str, bytes], None],
        from_client: Callable[[str, bytes], None],
    ) -> None:
        self._keys = keys
        self._users = _users_of(config, keys)
        self._callers: dict[str, bytes] = {}  # the route of each neighbour's latest frame
        self._dropped = dropped
        self._log = logging.LoggerAdapter(
            logging.getLogger("dsrnode"), {"node": config.identity.name}
        )
        self._versions: dict[str, int | None] = {}  # of each user's last frame, if not ours
        self._from_neighbour = from_neighbour
        self._from_client = from_client
        # The authenticator comes first: until it is bound, nothing checks a client's key.
        self._authenticator = context.socket(zmq.REP)
        self._authenticator.bind(_ZAP_ADDRESS)
        self._requests = Reader(self._authenticator, self._authenticate)
        self._router = open_socket(context, zmq.ROUTER)
        self._router.curve_server = True
        self._router.curve_secretkey = keys.secret.encode()
        self._router.zap_domain = b"dsrnode"
        self._router.router_mandatory = True
        self._router.backlog = limits.CLIENTS + len(config.neighbours)  # they may all dial at once
        self._router.handshake_ivl = _HANDSHAKE_MS
        # A caller whose address changes never closes its old connection.
        self._router.tcp_keepalive, self._router.tcp_keepalive_idle = 1, _IDLE_CONNECTION_S
        self._frames = Reader(self._router, self._receive)
        self._monitor = Monitor(
            self._router, _FAILED_HANDSHAKES, lambda _: dropped.update(["failed_handshake"])
        )
        try:
            self.address = self._bind(config)
        except InputError:
            self.close()
            raise

    def reply(self, client: str, frame: bytes) -> None:
        self._send(bytes.fromhex(client), frame)

    def has_caller(self, peer: str) -> bool:
        return peer in self._callers

    def answer(self, peer: str, frame: bytes) -> bool:
        """Over the connection that the neighbour made. False if that has closed."""
        is_open = self._send(self._callers[peer], frame)
        if not is_open:
            del self._callers[peer]
        return is_open

    def reconfigure(self, config: Config, keys: KeyPair) -> None:
        """Frames under any other key are dropped from now on, even on open connections."""
        users = _users_of(config, keys)
        for key, user in self._users.items():
            if users.get(key) != user:
                self._callers.pop(user, None)
        self._users = users
        if keys != self._keys:
            self._keys = keys
            self._callers.clear()
            self._listen_anew()

    def close(self) -> None:
        self._monitor.close()
        self._frames.close()
        self._requests.close(linger_ms=0)

    def _send(self, route: bytes, frame: bytes) -> bool:
        """False if the connection is gone. A frame that finds the queue full is resent later."""
        self._frames.poll_again()
        try:
            self._router.send_multipart([route, frame], DONTWAIT)
        except zmq.ZMQError as error:
            return isinstance(error, zmq.Again)
        return True

    def _listen_anew(self) -> None:
        """A key holds for the connections to one binding, which end with it."""
        self._router.unbind(self._router.getsockopt_string(zmq.LAST_ENDPOINT))
        self._router.curve_secretkey = self._keys.secret.encode()
        for _ in range(_REBIND_ATTEMPTS):
            with contextlib.suppress(zmq.ZMQError):
                self._router.bind(str(self.address))
                return
            time.sleep(_REBIND_PAUSE_S)
        self._log.error("cannot listen on %s with the new key. Restart this node", self.address)

    def _bind(self, config: Config) -> Address:
        """Without `listen`, only the owner's commands need a way in, from this machine."""
        try:
            if config.listen is None:
                self._router.bind(f"tcp://{LOOPBACK}:*")
                return Address.parse(self._router.getsockopt_string(zmq.LAST_ENDPOINT))
            address = resolve(config.listen)[0].on_this_host()
            self._router.ipv6 = address.is_ipv6
            self._router.bind(str(address))
            return address
        except (OSError, UnicodeError, zmq.ZMQError) as error:
            cause = (
                "the port is in use. Stop what holds it, or choose another"
                if getattr(error, "errno", None) == errno.EADDRINUSE
                else f"{error}. Use an address of this machine, or 0.0.0.0 for all of them"
            )
            raise InputError(
                f"{config.path}: [node] listen: {config.identity.name} cannot listen on "
                f"{config.listen or LOOPBACK}: {cause}."
            ) from None

    def _authenticate(self) -> None:
        version, request_id, _, _, _, mechanism, *credentials = self._authenticator.recv_multipart()
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        is_known = key.decode() in self._users
        if not is_known:
            self._dropped["unauthorised"] += 1
        code = _ZAP_ADMIT if is_known else _ZAP_REFUSE
        self._authenticator.send_multipart([version, request_id, code, b"", key, b""])

    def _receive(self) -> None:
        route = self._router.recv()
        frame = self._router.recv(copy=False)
        if frame.more:
            while self._router.recv(copy=False).more:
                pass
            self._dropped["malformed"] += 1
            return
        # Only this proves the sender: a route or a payload is whatever the peer made it.
        user = self._users.get(str(frame.get("User-Id")))
        if user is None:
            self._dropped["unauthorised"] += 1
            return
        content = frame.bytes
        self._note_version(user, other_version(content))
        if user == _OWNER:
            self._from_client(route.hex(), content)
        else:
            self._callers[user] = route
            self._from_neighbour(user, content)

    def _note_version(self, user: str, version: int | None) -> None:
        if version != self._versions.get(user):
            self._versions[user] = version
            if version is not None:
                self._log.warning(
                    "%s speaks protocol %d, this node %d; install the same release on both",
                    "a client" if user == _OWNER else user,
                    version,
                    PROTOCOL_VERSION,
                )


def _users_of(config: Config, keys: KeyPair) -> dict[str, str]:
    """By public key."""
    return {peer.public_key: peer.name for peer in config.neighbours} | {keys.public: _OWNER}
