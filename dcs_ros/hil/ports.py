"""The vehicle's end of a MAVLink address. An address is written as the companion computer opens it."""

import ipaddress
import os
import select
import socket
import tty
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

CHUNK = 65536


class Port(ABC):
    """The vehicle's end of a connection. A write never blocks: like a radio, it loses what nobody takes."""

    def read(self, timeout: float) -> bytes:
        """What arrives next within ``timeout`` seconds, if anything does."""
        with suppress(BlockingIOError):
            if select.select([self], [], [], timeout)[0]:
                return self._take()
        return b""

    def write(self, packet: bytes) -> None:
        with suppress(BlockingIOError, ConnectionError):
            self._put(packet)

    @abstractmethod
    def fileno(self) -> int: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _take(self) -> bytes: ...

    @abstractmethod
    def _put(self, packet: bytes) -> None: ...


def open_port(address: str) -> Port:
    """Open an address. Raises ValueError if the rig must not use it, and OSError if it cannot."""
    if address.startswith("/"):
        return Terminal(Path(address))
    scheme, host, number = address.split(":")
    there = (_loopback(host), int(number))
    if scheme == "tcp":
        return Tcp(there)
    return Udp(("127.0.0.1", 0), there) if scheme == "udpin" else Udp(there, None)


def _loopback(host: str) -> str:
    """Require a loopback address. No name is looked up, since that could itself leave the machine."""
    with suppress(ValueError):
        if (address := ipaddress.IPv4Address("127.0.0.1" if host == "localhost" else host)).is_loopback:
            return str(address)
    raise ValueError(f"the rig stays on this machine, and {host} is not a loopback address. Write 127.0.0.1")


class Udp(Port):
    """A UDP port that sends to ``peer``, or else to whoever called last."""

    def __init__(self, here: tuple[str, int], peer: tuple[str, int] | None) -> None:
        self._peer = peer
        self._answers = peer is None
        self._socket = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            self._socket.bind(here)
        except OSError:
            self.close()
            raise

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def _take(self) -> bytes:
        data, sender = self._socket.recvfrom(CHUNK)
        if self._answers:
            self._peer = sender
        return data

    def _put(self, packet: bytes) -> None:
        if self._peer:
            self._socket.sendto(packet, self._peer)


class Tcp(Port):
    """A TCP server for one caller at a time."""

    def __init__(self, here: tuple[str, int]) -> None:
        self._server = socket.create_server(here)
        self._caller: socket.socket | None = None

    def fileno(self) -> int:
        return (self._caller or self._server).fileno()

    def close(self) -> None:
        self._hang_up()
        self._server.close()

    def _take(self) -> bytes:
        if self._caller is None:
            self._caller = self._server.accept()[0]
            self._caller.setblocking(False)
            self._caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            return b""
        with suppress(ConnectionError):
            if data := self._caller.recv(CHUNK):
                return data
        self._hang_up()
        return b""

    def _put(self, packet: bytes) -> None:
        if self._caller:
            self._caller.send(packet)

    def _hang_up(self) -> None:
        if self._caller:
            self._caller.close()
        self._caller = None


class Terminal(Port):
    """A pseudo-terminal, with a symbolic link to it at ``path``."""

    def __init__(self, path: Path) -> None:
        if path.parent.resolve().is_relative_to("/dev") or _taken(path):
            raise ValueError(
                f"the rig will not put its serial port at {path}, which exists or is a real device's place. "
                "Write a free path, such as /tmp/vehicle1"
            )
        # The far end is held open too, or reads would fail whenever no program has it.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._path = path
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(self._far))

    def fileno(self) -> int:
        return self._near

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        os.close(self._near)
        os.close(self._far)

    def _take(self) -> bytes:
        return os.read(self._near, CHUNK)

    def _put(self, packet: bytes) -> None:
        os.write(self._near, packet)


def _taken(path: Path) -> bool:
    """Whether the path is in use. A symbolic link that a killed rig left behind does not count."""
    return path.exists() or (path.is_symlink() and not path.readlink().is_relative_to("/dev/pts"))
