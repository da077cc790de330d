"""YAML, or JSON, as dicts, lists and text, with the line of every key.

Scalars stay text until a schema says what they are. So ``1e-3`` is a number, and a drone may be called
``no``, whatever YAML 1.1 thinks of them. The data is built straight from the parser's events, so that a
file past a limit is refused there and then, and an alias is counted without being copied.
"""

import re
from typing import Any, NamedTuple

import yaml

from dcs_ros.errors import InputError
from dcs_ros.reading.text import ILLEGIBLE, is_illegible
from dcs_ros.scenario.keys import Key, folded, spell

MAX_DEPTH = 20
MAX_VALUES = 1_000_000
MAX_DRONES = 10_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_TEAMS = {("drones",), ("robots",), ("agents",), ("crazyflies",)}  # in our files and in those we import
_TOO_MANY = f"the file and its aliases expand to more than {MAX_VALUES:,} values or {MAX_DEPTH} levels."


class _Anchored(NamedTuple):
    """The value of a YAML anchor, with the number of values and levels that each alias to it adds."""

    data: Any
    values: int
    levels: int


def parse(text: str, origin: str) -> tuple[Any, dict[Key, int]]:
    """Return the data, and the line of each lower-case key that is not on its parent's line.

    Aliases share their anchor's data.
    """
    if _least_values(text) > MAX_VALUES and _least_values(re.sub("#.*", "", text)) > MAX_VALUES:
        raise InputError(f"{origin}: {_TOO_MANY}")
    if re.match(r"(\s*//.*\n)*\s*\{", text):
        text = re.sub(r"(?m)^[ \t]*//.*", "", text)  # JSON has no comments, but people write them.
    builder = _Builder(text, origin)
    try:
        return builder.only_document(), builder.lines
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        written = "".join(text.split("\n", line)[line - 1 : line])
        if written.lstrip(" ").startswith("\t"):
            raise InputError(f"{origin}:{line}: not valid YAML: indented with a tab. Use spaces.") from None
        if is_illegible(written):
            raise InputError(f"{origin}:{line}: this line {ILLEGIBLE}") from None
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(
            f"{origin}:{line}: not valid YAML: {cause}. Check the brackets, the quotes and the indentation."
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"{origin}: not valid YAML: {str(error).splitlines()[0]}.") from None


def _least_values(text: str) -> int:
    """Bound the number of values from below by punctuation alone: parsing a million takes seconds."""
    return max(sum(map(text.count, marks)) for marks in ((",", "[", "{"), ("- ", ": ")))


class _Builder:
    """Builds dicts and lists from the YAML parser's events, within the limits on size and depth."""

    def __init__(self, text: str, origin: str) -> None:
        self._next = _LOADER(text).get_event
        self._origin = origin
        self._anchors: dict[str, _Anchored | None] = {}  # None until the anchored value is complete
        self._values = self._deepest = 0
        self.lines: dict[Key, int] = {(): 1}

    def only_document(self) -> Any:
        data = None
        while not isinstance(event := self._next(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent):
                more = self._value(event, ())
                if data is not None and more is not None:
                    raise self._error(event, (), "a second document starts here. Remove the --- above it.")
                data = data if more is None else more
        return data

    def _error(self, event: Any, key: Key, problem: str) -> InputError:
        place = f"{self._origin}:{event.start_mark.line + 1}"
        return InputError(": ".join(filter(None, (place, spell(key), problem))))

    def _value(self, event: Any, key: Key) -> Any:
        if event.anchor is None:
            return self._written(event, key)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, key, f"*{event.anchor} has no &{event.anchor} above it. Add one.")
            anchored = self._anchors[event.anchor] or _Anchored(None, MAX_VALUES, MAX_DEPTH)
            self._count(event, key, anchored.values, anchored.levels)
            return anchored.data
        self._anchors[event.anchor] = None
        values = self._values
        deepest = self._deepest
        self._deepest = len(key)
        data = self._written(event, key)
        self._anchors[event.anchor] = _Anchored(data, self._values - values, self._deepest - len(key))
        self._deepest = max(self._deepest, deepest)
        return data

    def _count(self, event: Any, key: Key, values: int, levels: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, len(key) + levels)
        if self._values > MAX_VALUES or self._deepest > MAX_DEPTH:
            raise self._error(event, key[:2], _TOO_MANY)

    def _written(self, event: Any, key: Key) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            self._values += 1 + len(event.value) // 100  # Aliases could multiply a long text too.
            null = (event.implicit[0] and event.value in _NULLS) or event.tag == "tag:yaml.org,2002:null"
            return None if null else event.value
        self._count(event, key, 1, 1)
        return (
            self._list(event, key) if isinstance(event, yaml.SequenceStartEvent) else self._dict(event, key)
        )

    def _list(self, start: Any, key: Key) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := self._next(), yaml.SequenceEndEvent):
            items.append(self._entry(start, event, event, (*key, len(items)), len(items)))
        return items

    def _dict(self, start: Any, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        seen: dict[str, tuple[Any, int]] = {}
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            name = self._value(event, (*key, "?")) or getattr(event, "value", None)
            if not isinstance(name, str):
                raise self._error(event, key, "expected a key. Check the brackets and the colons.")
            name = name.strip()
            here = (*key, name)
            value = self._entry(start, event, self._next(), here, len(own))
            if name == "<<":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self._error(event, key, "<< must merge a mapping.")
                    merged = source | merged
            elif value is None and (problem := _stray_key(name)):
                raise self._error(event, key, problem)
            elif name.lower() not in seen:
                own[name] = value
                seen[name.lower()] = (value, event.start_mark.line + 1)
            elif value != (first := seen[name.lower()])[0]:
                raise self._error(event, here, f"already given on line {first[1]}, differently. Remove one.")
        return {name: value for name, value in merged.items() if name.lower() not in seen} | own

    def _entry(self, parent: Any, first: Any, value: Any, key: Key, index: int) -> Any:
        """Build one value of a list or a mapping. ``first`` is its key's event, or in a list its own."""
        if index >= MAX_DRONES and folded(key[:-1]) in _TEAMS:
            raise self._error(first, key[:-1], f"more than {MAX_DRONES:,} drones, which is the limit.")
        if first.start_mark.line != parent.start_mark.line or not parent.flow_style:
            self.lines[folded(key)] = first.start_mark.line + 1
        return self._value(value, key)


def _stray_key(name: str) -> str | None:
    """Explain a key that is really a typing slip, or return None.

    Inside braces, YAML takes the tail of ``a: 0,3``, and the whole of ``a:1``, for a key with no value.
    """
    if re.fullmatch(r"\d+([eE][+-]?\d+)?", name):
        return f'",{name}" looks like a decimal comma. Write a point.'
    if re.search("[:=]", name):
        return f'"{name}" has no value. Write a colon and a space after the key.'
    return None
