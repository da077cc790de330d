"""Converts between a MAVLink packet and ``mavros_msgs/Mavlink``, which holds its parts."""

import struct
from typing import Any

FRAMING_OK = 1
MAVLINK_1 = 0xFE  # a packet's first byte
_HEADER_1 = struct.Struct("<6B")
_HEADER_2 = struct.Struct("<7BHB")
_CHECKSUM = struct.Struct("<H")


def to_packet(message: Any) -> bytes:
    """Return the packet's bytes. Its checksum is left as it came, for the parser to judge."""
    sender = message.seq, message.sysid, message.compid
    if message.magic == MAVLINK_1:
        header = _HEADER_1.pack(message.magic, message.len, *sender, message.msgid & 0xFF)
    else:
        flags = message.incompat_flags, message.compat_flags
        number = message.msgid & 0xFFFF, message.msgid >> 16 & 0xFF
        header = _HEADER_2.pack(message.magic, message.len, *flags, *sender, *number)
    payload = struct.pack(f"<{len(message.payload64)}Q", *message.payload64)[: message.len]
    return (
        header
        + payload.ljust(message.len, b"\0")
        + _CHECKSUM.pack(message.checksum)
        + bytes(message.signature)
    )


def to_fields(packet: bytes) -> dict[str, Any]:
    """Return the message's fields for one packet of MAVLink 2."""
    *parts, low, high = _HEADER_2.unpack_from(packet)
    names = "magic", "len", "incompat_flags", "compat_flags", "seq", "sysid", "compid"
    fields = dict(zip(names, parts, strict=True))
    end = _HEADER_2.size + fields["len"]
    words = -(-fields["len"] // 8)
    payload = packet[_HEADER_2.size : end].ljust(8 * words, b"\0")
    return fields | {
        "framing_status": FRAMING_OK,
        "msgid": high << 16 | low,
        "payload64": list(struct.unpack(f"<{words}Q", payload)),
        "checksum": _CHECKSUM.unpack_from(packet, end)[0],
        "signature": list(packet[end + _CHECKSUM.size :]),
    }
