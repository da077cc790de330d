"""The ports that MAVLink travels over. None of them ever makes its caller wait."""

import socket
from contextlib import suppress
from typing import Any, Protocol

from dcs_ros.errors import InputError


class Transport(Protocol):
    """A non-blocking stream of bytes, such as a serial port or a socket."""

    def read(self, size: int) -> bytes: ...

    def write(self, data: bytes) -> Any: ...

    def close(self) -> None: ...


class _Datagrams:
    """A UDP socket.

    If it listens, it answers whoever spoke last. Its port is not shared, so a clash is an error.
    """

    def __init__(self, host: str, port: int, *, listen: bool) -> None:
        address = socket.gethostbyname(host), port
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._peer = None if listen else address
        try:
            (self._socket.bind if listen else self._socket.connect)(address)
        except OSError:
            self.close()
            raise

    def read(self, size: int) -> bytes:
        with suppress(BlockingIOError):
            data, self._peer = self._socket.recvfrom(size)
            return data
        return b""

    def write(self, data: bytes) -> None:
        if self._peer:
            self._socket.sendto(data, self._peer)

    def close(self) -> None:
        self._socket.close()


def open_transport(address: str, baud: int) -> Transport:
    """Open a ``udpin:``, ``udpout:``, ``tcp:`` or serial address, or raise InputError.

    pymavlink's ``mavlink_connection`` is avoided, as it takes some paths for logs to replay or programs to
    run.
    """
    import serial

    kind, _, place = address.partition(":")
    try:
        if kind in ("udpin", "udpout"):
            host, port = place.split(":")
            return _Datagrams(host, int(port), listen=kind == "udpin")
        url = f"socket://{place}" if kind == "tcp" else address
        transport: Transport = serial.serial_for_url(url, baud, timeout=0, write_timeout=0.01, exclusive=True)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{address} cannot be opened: {error}. Connect the vehicle, or correct its address."
        ) from None
    return transport
