"""A scenario as YAML for people to read: a line for each drone and obstacle, and comments if wanted."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import yaml

from dcs_ros.scenario.glossary import GLOSSARY
from dcs_ros.system.resources import shipped

SCHEMA_FILE = "scenario.schema.json"
WIDTH = 110

_COMMENT_COLUMN = 24
_PLAIN = re.compile(r"(?!(?:y|n|yes|no|on|off|true|false|null)$)[a-z]\w*", re.ASCII | re.IGNORECASE)


def to_yaml(data: Mapping[str, Any], comments: Mapping[str, str] | None = None) -> str:
    lines = (
        f"{line:{_COMMENT_COLUMN}}  # {comments[key]}" if comments and key in comments else line
        for key, line in _lines(data, comments or {})
    )
    return "".join(f"{line}\n" for line in lines)


def to_commented_yaml(data: Mapping[str, Any], preamble: Sequence[str]) -> str:
    """Return YAML with a comment on each key, after the ``preamble`` and a line that shows editors the
    schema.
    """
    printable = ("".join(c if c.isprintable() else " " for c in paragraph) for paragraph in preamble)
    header = [f"yaml-language-server: $schema={(shipped('config') / SCHEMA_FILE).as_uri()}"]
    for paragraph in printable:
        header += textwrap.wrap(paragraph, WIDTH - 2, subsequent_indent="  " * paragraph.startswith("- "))
    return "".join(f"# {line}\n" for line in header) + to_yaml(data, GLOSSARY)


def _lines(data: Mapping[str, Any], comments: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Yield each line of YAML as (the key that it stands for, its text)."""
    for name, value in data.items():
        if isinstance(value, list) and value:
            yield name, f"{name}:"
            yield from (("", line) for item in value for line in _item(item))
        elif isinstance(value, dict) and any(f"{name}.{inner}" in comments for inner in value):
            yield name, f"{name}:"
            yield from ((f"{name}.{inner}", f"  {inner}: {_flow(value[inner])}") for inner in value)
        else:
            yield name, f"{name}: {_flow(value)}"


def _item(item: Any) -> Iterator[str]:
    if isinstance(item, dict) and "type" in item:
        item = {"type": item["type"], **item}
    line = f"  - {_flow(item)}"
    if len(line) <= WIDTH or not isinstance(item, dict):
        yield line
        return
    for index, (name, value) in enumerate(item.items()):
        start = f"{'    ' if index else '  - '}{name}:"
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            yield from (start, *(f"      - {_flow(row)}" for row in value))
        else:
            yield f"{start} {_flow(value)}"


def _flow(value: Any) -> str:
    """Format a value on one line that YAML 1.1 and 1.2 read alike.

    PyYAML's writer takes ten times as long.
    """
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text if "." in text else text.replace("e", ".0e")
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{name}: {_flow(inner)}' for name, inner in value.items())}}}"
    if not isinstance(value, str):
        return "null" if value is None else str(value).lower()
    if _PLAIN.fullmatch(value):
        return value
    text = value.encode(errors="replace").decode()  # A file's name need not be Unicode.
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**30).strip()
