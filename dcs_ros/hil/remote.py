"""How ``dcs fault`` reaches a running rig: a Unix socket in the rig's folder."""

import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dcs_ros.errors import InputError
from dcs_ros.hil.faults import Fault

SOCKET = "rig.sock"
DONE = "done"
REPLY_TIMEOUT = 10.0  # s


@contextmanager
def _socket_in(folder: Path) -> Iterator[tuple[socket.socket, str]]:
    """A new socket, and a short name for the folder's: a socket's path is limited to 107 bytes."""
    handle = os.open(folder, os.O_PATH)
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as opened:
            yield opened, f"/proc/self/fd/{handle}/{SOCKET}"
    finally:
        os.close(handle)


@contextmanager
def listening(folder: Path) -> Iterator[socket.socket]:
    with _socket_in(folder) as (server, address):
        (folder / SOCKET).unlink(missing_ok=True)
        server.bind(address)
        try:
            yield server
        finally:
            (folder / SOCKET).unlink(missing_ok=True)


def serve(server: socket.socket, inject: Callable[[str, Fault], None]) -> None:
    """Answer the request that is waiting."""
    request, caller = server.recvfrom(4096)
    fault, _, drone = request.decode(errors="replace").partition(" ")
    try:
        inject(drone, Fault.named(fault))
        reply = DONE
    except InputError as error:
        reply = str(error)
    with suppress(OSError, TypeError):  # The caller has left, or has no address.
        server.sendto(reply.encode(), socket.MSG_DONTWAIT, caller)


def is_running(folder: Path) -> bool:
    with suppress(OSError), _socket_in(folder) as (client, address):
        client.connect(address)
        return True
    return False


def find_rig() -> Path:
    """The folder of the one rig that is running in ``runs``."""
    running = sorted(path.parent for path in Path("runs").glob(f"*/{SOCKET}") if is_running(path.parent))
    if len(running) != 1:
        found = (
            f"rigs are running in {', '.join(map(str, running))}" if running else "no rig is running in runs/"
        )
        raise InputError(f"{found}. Give the rig's folder with --rig.")
    return running[0]


def send_fault(folder: Path, drone: str, fault: Fault) -> None:
    if not is_running(folder):
        raise InputError(f"no rig is running in {folder}. Give the folder that `dcs hil` printed.")
    with _socket_in(folder) as (client, address):
        client.bind("")  # Any free name, for the reply.
        client.settimeout(REPLY_TIMEOUT)
        client.sendto(f"{fault.value} {drone}".encode(errors="replace"), address)
        reply = client.recv(65536).decode()
    if reply != DONE:
        raise InputError(reply)
