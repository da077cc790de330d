"""Checks that ``px4_msgs`` is that of the firmware, and asks PX4 the time.

DDS matches a type by its name alone, so the package of another release reads and writes the wrong fields
without any error. Since 1.15, PX4 answers a ``MessageFormatRequest`` with a hash of a topic's fields. It
reads only the last part of the name, echoes all of it, and stamps the answer. So a name that begins with our
own time does the work of MAVLink's TIMESYNC too.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from dcs_ros.links.mavlink.boot_clock import BootClock
from dcs_ros.links.px4_dds.topics import TYPES, Px4Topics

PROTOCOL_VERSION = 1
NAME_LENGTH = 50
BETWEEN_REQUESTS = 0.03  # s. PX4 queues only one.
_AS_DECLARED = {"float": "float32", "double": "float64", "boolean": "bool"}


def format_hash(kind: Any) -> int:
    """Return PX4's hash of a message with no nested ones: 32-bit FNV-1a, of a line for each field."""
    digest = 0x811C9DC5
    for name, field in kind.get_fields_and_field_types().items():
        element, bracket, length = field.partition("[")
        for byte in f"{_AS_DECLARED.get(element, element)}{bracket}{length} {name}\n".encode():
            digest = (digest ^ byte) * 0x01000193 & 0xFFFFFFFF
    return digest


def split_name(message: Any) -> tuple[str, str]:
    """Return the parts of a request's or a response's name that are before and after its last slash."""
    before, _, topic = bytes(message.topic_name).partition(b"\0")[0].decode(errors="replace").rpartition("/")
    return before, topic


class FormatCheck:
    """Asks about each topic in turn, until all of them have been found to match."""

    def __init__(self, topics: Px4Topics, clock: BootClock) -> None:
        self._topics = topics
        self._clock = clock
        self._unconfirmed = deque(topic for topic in TYPES if not topic.startswith("message_format"))
        self._asked = -math.inf
        self.mismatch = ""  # a message that differs

    @property
    def passed(self) -> bool:
        return not self._unconfirmed

    def poll(self, now: float) -> None:
        for response in self._topics.take("message_format_response"):
            self._on_response(response)
        if self._unconfirmed and now >= self._asked + BETWEEN_REQUESTS:
            self._asked = now
            self._unconfirmed.rotate()
            self._ask(f"/{self._unconfirmed[0]}")
        elif question := self._clock.question(now):
            self._ask(f"{question}/vehicle_status")

    def _ask(self, name: str) -> None:
        letters = np.frombuffer(name.encode().ljust(NAME_LENGTH, b"\0"), np.uint8)
        self._topics.publish("message_format_request", protocol_version=PROTOCOL_VERSION, topic_name=letters)

    def _on_response(self, response: Any) -> None:
        question, topic = split_name(response)
        if question.isdecimal():
            self._clock.answer(int(question), response.timestamp * 1000)
        elif topic in self._unconfirmed:
            if response.success and response.message_hash == format_hash(TYPES[topic]):
                self._unconfirmed.remove(topic)
            else:
                self.mismatch = TYPES[topic].__name__
