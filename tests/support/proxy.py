"""A TCP proxy on loopback that can delay, throttle, stall and cut what passes through it."""

import contextlib
import math
import socket
import threading
import time


class Proxy:
    def __init__(self, target_port, delay_s=0.0):
        self.delay_s = delay_s
        self.bits_per_s = None  # for each direction of each connection
        self.flowing = threading.Event()  # cleared: bytes are held, and connections stay open
        self.flowing.set()
        self.refusing = False
        self.seen = bytearray()
        self._target_port = target_port
        self._connections = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Close every connection, losing whatever is on its way."""
        connections, self._connections = self._connections, []
        for connection in connections:
            _hang_up(connection)

    def close(self):
        _hang_up(self._server)
        self.flowing.set()
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._server.accept()
                try:
                    if self.refusing:
                        raise ConnectionRefusedError
                    far = socket.create_connection(("127.0.0.1", self._target_port))
                except OSError:
                    near.close()
                    continue
                self._connections += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(512 if self.bits_per_s else 1 << 20):
                self.seen += data
                time.sleep(self.delay_s + 8 * len(data) / (self.bits_per_s or math.inf))
                self.flowing.wait()
                sink.sendall(data)
        _hang_up(source)
        _hang_up(sink)


def _hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
