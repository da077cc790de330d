"""The path to a value in a file."""

Key = tuple[str | int, ...]


def spell(key: Key) -> str:
    """``("drones", 2, "goal")`` as ``drones[2].goal``."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


def folded(key: Key) -> Key:
    """The key in lower case, since letter case tells no two keys apart."""
    return tuple([part.lower() if isinstance(part, str) else part for part in key])
