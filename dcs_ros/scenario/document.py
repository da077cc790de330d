"""YAML as plain data that remembers the line of every key.

Scalars stay text until the schema says what they are. So ``1e-3`` is a number, and a drone may be
called ``no``, whatever YAML 1.1 thinks of them.
"""

import codecs
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from dcs_ros.errors import InputError

Key = tuple[str | int, ...]

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 20
MAX_VALUES = 1_000_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def spell(key: Key) -> str:
    """``("drones", 2, "goal")`` as ``drones[2].goal``."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


@dataclass
class Document:
    """The data of a file, and where each key came from."""

    origin: str
    data: dict[str, Any] = field(default_factory=dict)
    lines: dict[Key, int] = field(default_factory=dict)
    overrides: dict[Key, str] = field(default_factory=dict)

    def describe(self, key: Key, problem: str) -> str:
        """One line of an error: the place, the key and the problem."""
        return ": ".join(filter(None, (self._place(key), spell(key), problem)))

    def error(self, key: Key, problem: str) -> InputError:
        return InputError(self.describe(key, problem))

    def _place(self, key: Key) -> str:
        for length in range(len(key), 0, -1):
            if key[:length] in self.overrides:
                return f"--set {self.overrides[key[:length]]}"
        known = next(key[:n] for n in range(len(key), -1, -1) if key[:n] in self.lines)
        return f"{self.origin}:{self.lines[known]}"

    def override(self, setting: str, defaults: dict[str, Any]) -> None:
        """Apply ``key.path=value``. A list is entered by index, or by the name of one of its drones.

        A block that the file leaves out starts from its ``defaults``.
        """
        path, equals, text = setting.partition("=")
        parts = [part for part in re.split(r"[.\[\]]", path.strip()) if part]
        if not (equals and parts):
            raise InputError(f"--set {setting}: expected key.path=value, such as safety.risk=1e-4.")
        parent: Any = self.data
        key: Key = ()
        for depth, part in enumerate(parts, 1):
            entry = _entry(parent, part)
            if entry is None:
                raise InputError(f'--set {setting}: {spell(key)} has no entry "{part}".')
            key = (*key, entry)
            if depth == len(parts):
                parent[entry] = _parse(text, Document(f"--set {path}"))
            elif isinstance(parent, dict) and parent.get(entry) is None:
                parent[entry] = dict(defaults.get(part, {}) if depth == 1 else {})
                self.overrides[key] = setting
            parent = parent[entry]
        self.overrides[key] = setting


def _entry(container: Any, part: str) -> str | int | None:
    if isinstance(container, dict):
        return part
    if not isinstance(container, list):
        return None
    if part.isdecimal():
        return int(part) if int(part) < len(container) else None
    names = [item.get("name") if isinstance(item, dict) else None for item in container]
    return names.index(part) if part in names else None


def read_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES >> 20} MiB, the limit for a scenario.")
    document = Document(str(path), lines={(): 1})
    data = _parse(_decode(raw, path), document)
    if not isinstance(data, dict):
        raise document.error((), "expected a scenario: a mapping with at least the key drones.")
    document.data = data
    return document


def _decode(raw: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path}:1: this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\N{NO-BREAK SPACE}", " ")  # Text pasted from a web page has these.


def _parse(text: str, document: Document) -> Any:
    try:
        _refuse_deep_nesting(text, document.origin)
        root = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(
            f"{document.origin}:{line}: not valid YAML: {cause}. "
            "Check the brackets, and the indentation (spaces, not tabs)."
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"{document.origin}: not valid YAML: {str(error).splitlines()[0]}.") from None
    return None if root is None else _Builder(document).build(root, ())


def _refuse_deep_nesting(text: str, origin: str) -> None:
    """The parser's events are flat, whereas its composer recurses and would overflow the stack."""
    depth = 0
    for event in yaml.parse(text, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(f"{origin}:{line}: nested deeper than {MAX_DEPTH} levels.")


class _Builder:
    """Expands nodes into dicts, lists and text, within limits that aliases cannot get round."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._values = 0

    def build(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self._values += 1
        self._document.lines.setdefault(key, node.start_mark.line + 1)
        if depth > MAX_DEPTH or self._values > MAX_VALUES:
            limits = f"{MAX_VALUES:,} values or {MAX_DEPTH} levels"
            raise self._document.error(key[:2], f"the file and its aliases expand to more than {limits}.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*key, i), depth + 1) for i, item in enumerate(node.value)]
        return self._mapping(node, key, depth)

    def _mapping(self, node: yaml.Node, key: Key, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value in node.value:
            name = str(name_node.value) if isinstance(name_node, yaml.ScalarNode) else "?"
            if name_node.tag.endswith(":merge"):
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(source, yaml.MappingNode):
                        raise self._document.error(key, "<< must merge a mapping.")
                    merged = self.build(source, key, depth + 1) | merged
                continue
            first = self._document.lines.get((*key, name))
            self._document.lines[(*key, name)] = name_node.start_mark.line + 1
            if name in own:
                raise self._document.error((*key, name), f"already given on line {first}. Remove one.")
            own[name] = self.build(value, (*key, name), depth + 1)
        return merged | own
