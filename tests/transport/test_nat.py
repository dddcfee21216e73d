"""Three of four sites are behind a router that lets nothing in. Each has a network namespace."""

import contextlib
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.sites import LASSO, RealSites

HUB, ROUTER, GATEWAY = "198.51.100.1", "198.51.100.2", "10.0.0.1"
INSIDE = {"east": "10.0.0.2", "south": "10.0.0.3", "west": "10.0.0.4"}
NAMES = ["north", *INSIDE]
RULES = """
table ip router {
    chain outgoing { type nat hook postrouting priority 100; oifname "outer" masquerade; }
    chain incoming { type filter hook input priority 0; policy drop; }
    chain passing {
        type filter hook forward priority 0; policy drop;
        ct state established accept
        iifname "inner" ct state new accept
    }
}
"""
KNOCK = "import socket, sys; socket.create_connection((sys.argv[1], 5600), timeout=0.3)"


class Namespaces(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        self.names = {host: f"dsrnode-{os.getpid()}-{host}" for host in [*NAMES, "router"]}
        self.prefixes = {host: ["ip", "netns", "exec", name] for host, name in self.names.items()}

    def run(self, host, *lines, text=None):
        for line in lines:
            subprocess.run([*self.prefixes[host], *line.split()], input=text, text=True, check=True)

    def build(self):
        for host, name in self.names.items():
            if subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
                pytest.skip("this user may not make network namespaces")
            self.callback(subprocess.run, ["ip", "netns", "delete", name])
            self.run(host, "ip link set lo up")
        self.run(
            "router", "ip link add inner up type bridge", f"ip addr add {GATEWAY}/24 dev inner"
        )
        for host in NAMES:
            port = "outer" if host == "north" else f"{host} master inner"
            self.run(
                "router", f"ip link add {port} up type veth peer name wire netns {self.names[host]}"
            )
            self.run(host, "ip link set wire up")
        self.run("router", f"ip addr add {ROUTER}/24 dev outer")
        self.run("north", f"ip addr add {HUB}/24 dev wire", f"ip route add default via {ROUTER}")
        for host, address in INSIDE.items():
            self.move(host, address)
        self.run("router", "nft -f -", text=RULES)
        self.run("router", "tee /proc/sys/net/ipv4/ip_forward", text="1")
        # A connection that the router has forgotten is then dropped in silence, and never taken up.
        self.run("router", "tee /proc/sys/net/netfilter/nf_conntrack_tcp_loose", text="0")

    def move(self, host, address):
        self.run(host, "ip addr flush dev wire", f"ip addr add {address}/24 dev wire")
        self.run(host, f"ip route add default via {GATEWAY}")

    def knock(self, host, address):
        command = [*self.prefixes[host], sys.executable, "-c", KNOCK, address]
        return subprocess.run(command, capture_output=True, text=True).stderr

    def ports_in_use(self):
        """Of the connections that the router knows to work."""
        command = [
            *self.prefixes["router"],
            "conntrack",
            "-L",
            "-p",
            "tcp",
            "--state",
            "ESTABLISHED",
        ]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return {line.split("sport=")[1].split()[0] for line in lines.splitlines()}


@pytest.mark.skipif(
    not all(map(shutil.which, ("ip", "nft", "conntrack"))),
    reason="needs iproute2, nftables and conntrack",
)
def test_sites_behind_nat_solve_and_do_so_again_after_it_forgets_them(tmp_path):
    with Namespaces() as hosts, RealSites(tmp_path, 2, hosts.prefixes) as sites:
        hosts.build()
        for name in NAMES:
            sites.add(name, f"{HUB}:5600" if name == "north" else None)
        sites.join(*NAMES)
        sites.hand_out(*NAMES)
        sites.start(*NAMES)
        sites.assert_solves(sites.submit("east", *LASSO), NAMES)
        assert "timed out" in hosts.knock("north", INSIDE["east"])
        assert "timed out" in hosts.knock("north", ROUTER)
        assert "refused" in hosts.knock("south", INSIDE["east"])  # nothing listens, even inside

        before = hosts.ports_in_use()
        hosts.run("router", "conntrack -F")
        sites.assert_solves(sites.submit("north", *LASSO), NAMES)
        assert len(before) == 3 and len(hosts.ports_in_use() - before) == 3

        hosts.move("west", "10.0.0.44")
        sites.assert_solves(sites.submit("west", *LASSO), NAMES)
        assert [process.poll() for process in sites.processes.values()] == [None] * 4
