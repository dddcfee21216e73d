"""tcp://host:port."""

from __future__ import annotations

import ipaddress
import re
import socket
from dataclasses import dataclass

LAST_PORT = 65535
LOOPBACK = "127.0.0.1"
WILDCARDS = ("0.0.0.0", "::")
_PATTERN = re.compile(r"(?:tcp://)?(\[[0-9a-f:.]+\]|\w[\w.-]*|\*):([0-9]{1,5})/?", re.I | re.A)


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Address:
        """Raises ValueError, with the remedy."""
        match = _PATTERN.fullmatch(text.strip())
        if not match or not 0 < int(match[2]) <= LAST_PORT:
            raise ValueError(f"{text!r} is not an address. Write it as tcp://host:port.")
        return cls("0.0.0.0" if match[1] == "*" else match[1].strip("[]"), int(match[2]))

    def __str__(self) -> str:
        return (
            f"tcp://[{self.host}]:{self.port}" if self.is_ipv6 else f"tcp://{self.host}:{self.port}"
        )

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def is_numeric(self) -> bool:
        try:
            ipaddress.ip_address(self.host)
        except ValueError:
            return False
        return True

    @property
    def is_loopback(self) -> bool:
        if self.is_numeric:
            return ipaddress.ip_address(self.host).is_loopback
        return self.host.lower() == "localhost"

    def for_listening(self) -> Address:
        """Where to listen in order to be dialled here. A name may stand for either kind of IP."""
        if self.is_loopback:
            return self
        return Address("0.0.0.0" if self.is_numeric and not self.is_ipv6 else "::", self.port)

    def on_this_host(self) -> Address:
        """What to bind for it. Where the host lacks IPv6, `::` stands for all IPv4 addresses."""
        if self.host == "::" and not socket.has_dualstack_ipv6():
            return Address("0.0.0.0", self.port)
        return self

    def from_same_machine(self) -> Address:
        """Where to connect to something that listens here. `::` takes IPv4 as well."""
        return Address(LOOPBACK, self.port) if self.host in WILDCARDS else self
