"""The data of a file, which remembers where each key came from so that an error can point there."""

import re
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dcs_ros.errors import InputError
from dcs_ros.reading.text import read_text
from dcs_ros.scenario.keys import Key, folded, spell
from dcs_ros.scenario.parser import parse

__all__ = ["Document", "Key", "entry_of", "read_document"]

_ALTERNATIVES: dict[Key, str] = {("safety", "risk"): "flight_risk", ("safety", "flight_risk"): "risk"}


@dataclass(frozen=True)
class Document:
    """A parsed file, with the origin of each key.

    ``lines`` and ``overrides`` are indexed by the key in lower case. A key that is in neither has its
    parent's origin.
    """

    origin: str
    data: dict[str, Any]
    lines: dict[Key, int]
    overrides: dict[Key, str] = field(default_factory=dict)

    def describe(self, key: Key, problem: str) -> str:
        """One line of an error: the place, the key and the problem."""
        return ": ".join(filter(None, (self._place(key), spell(key), problem)))

    def error(self, key: Key, problem: str) -> InputError:
        return InputError(self.describe(key, problem))

    def line(self, key: Key) -> int:
        """Return the line of ``key`` or of its nearest parent, or 0 if the file has neither."""
        return next((self.lines[part] for part in _upwards(key) if part in self.lines), 0)

    def _place(self, key: Key) -> str:
        for part in _upwards(key):
            if part in self.overrides:
                return f"--set {self.overrides[part]}"
        return f"{self.origin}:{line}" if (line := self.line(key)) else self.origin

    def override(self, setting: str, defaults: dict[str, Any]) -> None:
        """Apply ``key.path=value``. A list is entered by index, or by the name of one of its drones.

        A block that the file leaves out starts from its ``defaults``. A key removes its alternative.
        """
        path, equals, text = setting.partition("=")
        parts = [part for part in re.split(r"[.\[\]]", path.strip()) if part]
        if not (equals and parts):
            raise InputError(f"--set {setting}: expected key.path=value, such as safety.risk=1e-4.")
        parent: Any = self.data
        key: Key = ()
        for depth, part in enumerate(parts, 1):
            entry = entry_of(parent, part)
            if entry is None:
                raise InputError(f'--set {setting}: {spell(key)} has no entry "{part}".')
            key = (*key, entry)
            if depth == len(parts):
                parent[entry], _ = parse(text, f"--set {path}")
                if (other := _ALTERNATIVES.get(folded(key))) and parent[entry] is not None:
                    parent.pop(entry_of(parent, other), None)
            elif isinstance(parent, dict) and parent.get(entry) is None:
                parent[entry] = dict(defaults.get(part.lower(), {}) if depth == 1 else {})
                self.overrides[folded(key)] = setting
            else:
                parent[entry] = copy(parent[entry])  # An alias may share it with another key.
            parent = parent[entry]
        self.overrides[folded(key)] = setting


def _upwards(key: Key) -> list[Key]:
    return [folded(key[:length]) for length in range(len(key), -1, -1)]


def entry_of(container: Any, part: str) -> str | int | None:
    """The key of a mapping as the file spells it, or the index of a list's item."""
    if isinstance(container, dict):
        return next((name for name in container if name.lower() == part.lower()), part)
    if not isinstance(container, list):
        return None
    if part.isdecimal():
        return int(part) if int(part) < len(container) else None
    names = [item.get(entry_of(item, "name")) if isinstance(item, dict) else None for item in container]
    return names.index(part) if part in names else None


def read_document(path: Path) -> Document:
    data, lines = parse(read_text(path), str(path))
    if not isinstance(data, dict):
        found = "the file is empty" if data is None else "this is not a scenario"
        raise InputError(f"{path}:1: {found}. It needs keys and values, and at least the key drones.")
    return Document(str(path), data, lines)
