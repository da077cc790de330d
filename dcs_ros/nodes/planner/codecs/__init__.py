"""How each channel's messages go on the wire. The module for a channel has the channel's name."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, Protocol, cast

from dcs_ros.arrays import Vector
from dcs_ros.planners.base import Message

Header = tuple[int, int, int, Vector]  # a Message's sender, step, round and position
# These channels are silent most of the time. Nobody waits for them in lockstep, and they repeat nothing.
OCCASIONAL = frozenset({"guidance"})


class Codec(Protocol):
    TOPIC: str  # in the sender's namespace
    TYPE: (
        Any  # a ROS message whose first field is ``Envelope envelope``; the node fills that in and checks it
    )
    encode: Callable[[Any], Any]
    decode: Callable[[Any, Header], Message]  # raises ValueError if the message is malformed


def codec_for(channel: str) -> Codec:
    return cast(Codec, import_module(f"{__name__}.{channel}"))
