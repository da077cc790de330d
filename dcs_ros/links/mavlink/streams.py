"""Keeps an autopilot's messages coming as often as they are needed.

A rate that was granted may not last: a reboot forgets it, and a ground station on ArduPilot's line overwrites
it. So what counts is what arrives, and a message that is overdue is asked for again. Some cannot be streamed
at all. PX4 refuses any rate for its heartbeat, so those are requested one at a time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros.links.mavlink.commands import RETRY, Command
from dcs_ros.links.mavlink.connection import Connection

SILENCE = 3.0  # s, after which a message counts as not sent at all
OVERDUE = 2.5  # intervals
LEAST_OVERDUE = 0.08  # s
LEAST_PAUSE = 0.2  # s before the same rate is asked for again


@dataclass(eq=False)
class _Stream:
    kind: str
    interval: float  # s
    polled: bool
    heard: float = -math.inf
    asked: float = -math.inf
    refusal: str = ""

    @property
    def number(self) -> int:
        return int(getattr(mav, f"MAVLINK_MSG_ID_{self.kind}"))

    @property
    def patience(self) -> float:
        """The time [s] without the message after which it is overdue."""
        return max(OVERDUE * self.interval, LEAST_OVERDUE)

    def due(self, now: float) -> bool:
        if self.polled:
            return now >= self.asked + self.interval - 1e-6
        overdue = now > self.heard + self.patience and now > self.asked + max(self.patience, LEAST_PAUSE)
        return overdue or self.asked == -math.inf


class Streams:
    """Asks for the messages that are ``streamed`` and those that are ``polled``, at their rates [Hz]."""

    def __init__(
        self, connection: Connection, streamed: Mapping[str, float], polled: Mapping[str, float]
    ) -> None:
        self._connection = connection
        self._streams = {
            kind: _Stream(kind, 1 / rate, kind in polled) for kind, rate in {**streamed, **polled}.items()
        }
        # The request under way, of each of the two commands. An answer names only the command.
        self._requests: dict[bool, tuple[_Stream, Command]] = {}

    def hear(self, kind: str, now: float) -> None:
        if stream := self._streams.get(kind):
            if now < stream.heard + stream.patience:  # It comes often enough, whatever was answered.
                stream.refusal = ""
            stream.heard = now

    def fresh(self, kind: str, now: float) -> bool:
        return now - self._streams[kind].heard < SILENCE

    def lacking(self, now: float) -> list[str]:
        return [kind for kind in self._streams if not self.fresh(kind, now)]

    def refusal(self) -> str:
        """Name a message that the vehicle refused when it was last asked, or return an empty string."""
        return next((stream.refusal for stream in self._streams.values() if stream.refusal), "")

    def maintain(self, now: float) -> None:
        """Note the answers, and ask for whatever has been due for longest.

        A poll does not wait for the answer to the last, or a slow line would slow the heartbeat too.
        """
        for polled in (False, True):
            if request := self._requests.get(polled):
                stream, command = request
                if command.accepted or command.refused:
                    stream.refusal = command.failure
                    del self._requests[polled]
                elif not polled and now < stream.asked + RETRY:
                    continue
            due = [each for each in self._streams.values() if each.polled == polled and each.due(now)]
            if due:
                stream = min(due, key=lambda each: each.asked)
                stream.asked = now
                self._requests[polled] = stream, self._ask(stream)

    def _ask(self, stream: _Stream) -> Command:
        what = f"to send {stream.kind} at {1 / stream.interval:g} Hz"
        if stream.polled:
            return self._connection.command(what, mav.MAV_CMD_REQUEST_MESSAGE, stream.number)
        return self._connection.command(
            what, mav.MAV_CMD_SET_MESSAGE_INTERVAL, stream.number, 1e6 * stream.interval
        )
