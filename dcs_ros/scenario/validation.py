"""Checks a document against a schema, and words what is wrong for the person who typed it."""

import difflib
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from dcs_ros.errors import InputError
from dcs_ros.reading.text import ILLEGIBLE, is_illegible
from dcs_ros.scenario.document import Document, Key, entry_of

Spec = TypeVar("Spec", bound=BaseModel)

MAX_REPORTED = 10
_WORDING = {
    "missing": "missing. Add it.",
    "union_tag_not_found": "needs the key type. Add it.",
    "union_tag_invalid": 'unknown type "{tag}". Use one of {expected_tags}.',
    "value_error": "{error}.",
    "finite_number": "{input} is not a finite number. Write a number.",
    "float_parsing": '"{input}" is not a number. Write one such as 0.5 or 1e-3, in SI units with no unit.',
    "float_type": "expected one number, not {input}.",
    "int_parsing": '"{input}" is not a whole number.',
    "bool_parsing": '"{input}" is neither true nor false.',
    "literal_error": 'unknown value "{input}". Use {expected}.',
    "dict_type": "expected names, each with its keys and values, not {input}.",
    "list_type": "expected a list in square brackets, not {input}.",
    "model_type": "expected keys and values, not {input}.",
    "model_attributes_type": "expected keys and values, such as {{type: ...}}, not {input}.",
    "greater_than": "{input} is too small. Use more than {gt:g}.",
    "greater_than_equal": "{input} is too small. Use at least {ge:g}.",
    "less_than": "{input} is too large. Use less than {lt:g}.",
    "less_than_equal": "{input} is too large. Use at most {le:g}.",
    "too_short": "has {actual_length} entries. Give at least {min_length}.",
    "too_long": "has {actual_length} entries. The limit is {max_length}.",
}


def validate(document: Document, schema: type[Spec]) -> Spec:
    try:
        return schema.model_validate(document.data)
    except ValidationError as failure:
        # A misspelt key is the cause of the "missing" beside it, so it comes first.
        errors = sorted(
            failure.errors(include_url=False), key=lambda error: error["type"] != "extra_forbidden"
        )
        raise report(document, (_explain(error, document.data, schema) for error in errors)) from None


def report(document: Document, problems: Iterable[tuple[Key, str]]) -> InputError:
    """Make one error of the first few problems. The rest are not looked for: a bad file may have millions."""
    lines = [document.describe(*problem) for problem in islice(problems, MAX_REPORTED + 1)]
    return InputError("\n".join(lines[:MAX_REPORTED] + ["... and more."] * (len(lines) > MAX_REPORTED)))


def _explain(error: ErrorDetails, data: Any, schema: type[BaseModel]) -> tuple[Key, str]:
    key, known = _follow(error["loc"], data, schema)
    if error["type"] == "extra_forbidden":
        by_case = {name.lower(): name for name in known}
        close = difflib.get_close_matches(str(key[-1]).lower(), by_case, n=1)
        advice = f'Did you mean "{by_case[close[0]]}"?' if close else f"Use one of {', '.join(known)}."
        return key, f"unknown key. {advice}"
    shown = "nothing" if error["input"] is None else str(error["input"])[:60]
    if isinstance(error["input"], str) and is_illegible(error["input"]):
        return key, f"this value {ILLEGIBLE}"
    wording = _WORDING.get(error["type"])
    if wording is None:
        return key, f"{error['msg']}, not {shown}."
    return key, wording.format(input=shown, **error.get("ctx", {}))


def _follow(location: Key, data: Any, schema: type[BaseModel]) -> tuple[Key, list[str]]:
    """The key as the user wrote it, and the keys allowed beside it.

    Pydantic's location also holds the tag of each union, and an index into a number that stands for a list.
    """
    key: list[str | int] = []
    blocks = [schema]
    named = False
    known: list[str] = []
    for part in location:
        if isinstance(part, int):
            if isinstance(data, list):
                key.append(part)
                data = data[part]
        elif named or not blocks:
            key.append(part)
            data = data.get(part)
            named = False
        elif len(blocks) > 1:
            blocks = [block for block in blocks if part in get_args(block.model_fields["type"].annotation)]
        else:
            fields = blocks[0].model_fields
            known = list(fields)
            blocks = list(_blocks_in(fields[part].annotation)) if part in fields else []
            named = part in fields and get_origin(fields[part].annotation) is dict
            key.append(part)
            data = data.get(entry_of(data, part))
    return tuple(key), known


def _blocks_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _blocks_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
