"""MAVLink's commands, which are repeated until they are answered. PX4 takes the same ones over DDS."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from pymavlink.dialects.v20 import ardupilotmega as mav

RETRY = 0.4  # s between tries
TRIES = 8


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


class CommandChannel(ABC):
    """Keeps the commands to one autopilot that are under way. A subclass carries them."""

    def __init__(self) -> None:
        self._pending: dict[int, Command] = {}

    def command(self, what: str, number: int, *arguments: float) -> Command:
        """Queue a command. It replaces any other of its number, since an answer names only the number."""
        self._pending[number] = Command(what, number, (*arguments, 0, 0, 0, 0, 0, 0, 0)[:7])
        return self._pending[number]

    def drop_commands(self) -> None:
        """Stop repeating the commands that the vehicle has not answered."""
        self._pending.clear()

    def transmit(self, now: float) -> None:
        """Send each unanswered command that is due."""
        for command in [each for each in self._pending.values() if now >= each.sent + RETRY]:
            if command.tries == TRIES:
                command.failure = f"the vehicle did not accept {command.what} in {TRIES} tries"
                del self._pending[command.number]
            else:
                self._send(command)
                command.tries = command.tries + 1
                command.sent = now

    def acknowledge(self, number: int, result: int) -> None:
        """Take in the MAV_RESULT of a command of ours. One that is rejected for now is tried again."""
        command = self._pending.get(number)
        if not (command and command.tries):
            return
        if result in (mav.MAV_RESULT_TEMPORARILY_REJECTED, mav.MAV_RESULT_IN_PROGRESS):
            return
        del self._pending[number]
        command.accepted = result == mav.MAV_RESULT_ACCEPTED
        command.refused = not command.accepted
        command.failure = "" if command.accepted else f"the vehicle refused {command.what}"

    @abstractmethod
    def _send(self, command: Command) -> None: ...
