"""Stand-ins for separate computers: network namespaces on a bridge, cut off from the machine's network."""

import os
import shutil
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

NEEDS = "network namespaces need root, iproute2 and nftables"
# Shared memory would go round the network.
ROUTED = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}


def available() -> bool:
    return os.geteuid() == 0 and bool(shutil.which("ip") and shutil.which("nft"))


class Hosts:
    """A network namespace for each name, and one more for the bridge. They exist within ``connected``."""

    def __init__(self, names: Sequence[str]) -> None:
        self._spaces = {name: f"dcs{os.getpid()}{name}" for name in ["switch", *names]}
        self.addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}

    @contextmanager
    def connected(self) -> Iterator["Hosts"]:
        try:
            for space in self._spaces.values():
                subprocess.run(["ip", "netns", "add", space], check=True)
            self._run("switch", "ip link add hub up type bridge mcast_snooping 0")
            for name in self.addresses:
                self._plug_in(name)
            yield self
        finally:
            for space in self._spaces.values():
                subprocess.run(["ip", "netns", "delete", space], check=False)

    def inside(self, name: str) -> list[str]:
        """Return the words that make a command run on this host."""
        return ["ip", "netns", "exec", self._spaces[name]]

    def lose(self, name: str, percent_from: Mapping[str, int]) -> None:
        """From now on, drop this share of the packets that come to ``name`` from each of these hosts."""
        rules = "".join(
            f"ip saddr {self.addresses[other]} numgen random mod 100 <= {percent - 1} drop\n"
            for other, percent in percent_from.items()
        )
        chain = f"chain radio {{\ntype filter hook input priority 0\n{rules}}}"
        self._run(name, "nft -f -", f"flush ruleset\ntable ip faults {{\n{chain}\n}}\n")

    def _plug_in(self, name: str) -> None:
        self._run(
            "switch", f"ip link add {name} up master hub type veth peer name eth0 netns {self._spaces[name]}"
        )
        for command in (
            f"addr add {self.addresses[name]}/24 dev eth0",
            "link set eth0 up",
            "link set lo up",
            "route add 224.0.0.0/4 dev eth0",
        ):
            self._run(name, f"ip {command}")

    def _run(self, name: str, command: str, text: str | None = None) -> None:
        subprocess.run([*self.inside(name), *command.split()], check=True, text=True, input=text)
