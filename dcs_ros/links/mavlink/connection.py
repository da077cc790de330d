"""A MAVLink connection to one autopilot: its messages, and our heartbeat and commands."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.links.mavlink.commands import Command, CommandChannel
from dcs_ros.links.mavlink.transport import Transport

MOST_AT_ONCE = 200  # reads in one poll, so that a flood cannot stop the setpoints
AUTOPILOT = mav.MAV_COMP_ID_AUTOPILOT1


class Connection(CommandChannel):
    """Talks to one autopilot as its onboard computer, so that no failsafe takes us for a ground station."""

    def __init__(self, system: int, transport: Transport, component: int) -> None:
        super().__init__()
        self.system = system
        self._component = component
        self._transport = transport
        self.out = mav.MAVLink(self, self.system, component)
        self.out.robust_parsing = True
        self.other_system: int | None = None  # an autopilot that was heard here instead
        self._heartbeat_at = -math.inf

    def write(self, data: bytes) -> None:
        with suppress(OSError):  # A broken line shows as silence.
            self._transport.write(bytes(data))

    def transmit(self, now: float) -> None:
        """Send the heartbeat, and each unanswered command, if they are due."""
        if now >= self._heartbeat_at + 1:
            self._heartbeat_at = now
            self.out.heartbeat_send(
                mav.MAV_TYPE_ONBOARD_CONTROLLER, mav.MAV_AUTOPILOT_INVALID, 0, 0, mav.MAV_STATE_ACTIVE
            )
        super().transmit(now)

    def receive(self) -> Iterator[Any]:
        """Yield the autopilot's new messages. Acknowledgements update their commands instead."""
        for data in self._read():
            for message in self.out.parse_buffer(data) or ():
                kind = message.get_type()
                if kind == "BAD_DATA" or message.get_srcComponent() != AUTOPILOT:
                    continue
                if message.get_srcSystem() != self.system:
                    self.other_system = message.get_srcSystem()
                elif kind != "COMMAND_ACK":
                    yield message
                elif message.target_component in (0, self._component):
                    self.acknowledge(message.command, message.result)

    def _send(self, command: Command) -> None:
        self.out.command_long_send(self.system, AUTOPILOT, command.number, command.tries, *command.arguments)

    def _read(self) -> Iterator[bytes]:
        with suppress(OSError):
            for _ in range(MOST_AT_ONCE):
                if not (data := self._transport.read(4096)):
                    return
                yield data

    def close(self) -> None:
        self._transport.close()
