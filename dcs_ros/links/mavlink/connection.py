"""A MAVLink connection to one autopilot: its messages, and commands that are repeated until answered."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.links.mavlink.transport import Transport

RETRY = 0.4  # s between tries
TRIES = 8
MOST_AT_ONCE = 200  # reads in one poll, so that a flood cannot stop the setpoints
AUTOPILOT = mav.MAV_COMP_ID_AUTOPILOT1


@dataclass(eq=False)
class Command:
    """One COMMAND_LONG, and how it has fared so far."""

    what: str  # in words, to follow "refused"
    number: int
    arguments: tuple[float, ...]
    tries: int = 0
    sent: float = -math.inf
    accepted: bool = False
    refused: bool = False
    failure: str = ""


class Connection:
    """Talks to one autopilot as its onboard computer, so that no failsafe takes us for a ground station."""

    def __init__(self, system: int, transport: Transport) -> None:
        self.system = system
        self._transport = transport
        self.out = mav.MAVLink(self, self.system, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
        self.out.robust_parsing = True
        self.other_system: int | None = None  # an autopilot that was heard here instead
        self._pending: dict[int, Command] = {}
        self._heartbeat_at = -math.inf

    def write(self, data: bytes) -> None:
        with suppress(OSError):  # A broken line shows as silence.
            self._transport.write(bytes(data))

    def command(self, what: str, number: int, *arguments: float) -> Command:
        """Queue a command. It replaces any other of its number, since an answer names only the number."""
        self._pending[number] = Command(what, number, (*arguments, 0, 0, 0, 0, 0, 0, 0)[:7])
        return self._pending[number]

    def drop_commands(self) -> None:
        """Stop repeating the commands that the vehicle has not answered."""
        self._pending.clear()

    def transmit(self, now: float) -> None:
        """Send the heartbeat, and each unanswered command, if they are due."""
        if now >= self._heartbeat_at + 1:
            self._heartbeat_at = now
            self.out.heartbeat_send(
                mav.MAV_TYPE_ONBOARD_CONTROLLER, mav.MAV_AUTOPILOT_INVALID, 0, 0, mav.MAV_STATE_ACTIVE
            )
        for command in [each for each in self._pending.values() if now >= each.sent + RETRY]:
            if command.tries == TRIES:
                command.failure = f"the vehicle did not accept {command.what} in {TRIES} tries"
                del self._pending[command.number]
            else:
                self.out.command_long_send(
                    self.system, AUTOPILOT, command.number, command.tries, *command.arguments
                )
                command.tries = command.tries + 1
                command.sent = now

    def receive(self) -> Iterator[Any]:
        """Yield the autopilot's new messages. Acknowledgements update their commands instead."""
        for data in self._read():
            for message in self.out.parse_buffer(data) or ():
                kind = message.get_type()
                if kind == "BAD_DATA" or message.get_srcComponent() != AUTOPILOT:
                    continue
                if message.get_srcSystem() != self.system:
                    self.other_system = message.get_srcSystem()
                elif kind == "COMMAND_ACK":
                    self._acknowledge(message)
                else:
                    yield message

    def _read(self) -> Iterator[bytes]:
        with suppress(OSError):
            for _ in range(MOST_AT_ONCE):
                if not (data := self._transport.read(4096)):
                    return
                yield data

    def _acknowledge(self, answer: Any) -> None:
        command = self._pending.get(answer.command)
        ours = answer.target_component in (0, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
        if not (command and command.tries and ours):
            return
        if answer.result in (mav.MAV_RESULT_TEMPORARILY_REJECTED, mav.MAV_RESULT_IN_PROGRESS):
            return
        del self._pending[answer.command]
        command.accepted = answer.result == mav.MAV_RESULT_ACCEPTED
        command.refused = not command.accepted
        command.failure = "" if command.accepted else f"the vehicle refused {command.what}"

    def close(self) -> None:
        self._transport.close()
