"""The kinds of value that a scenario's keys take."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)

from dcs_ros.reading.text import ILLEGIBLE, is_illegible

# Nothing physical is larger, and below it no square or product overflows.
LARGEST = 1e12

_YAML_FLOAT = re.compile(r"[+-]?\.(nan|inf)", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?(?![1-9]\d{0,2},\d{3}$)\d+,\d+([eE][+-]?\d+)?")


def _as_typed(value: Any) -> Any:
    """Read a decimal comma, and YAML's ``.nan`` and ``.inf`` so that they are refused for what they are."""
    if not isinstance(value, str):
        return value
    if not value.isascii():
        return unicodedata.normalize("NFKC", value) if value.replace(".", "").isdecimal() else value
    if "," in value:
        return value.replace(",", ".") if _DECIMAL_COMMA.fullmatch(value) else value
    return value.replace(".", "") if _YAML_FLOAT.fullmatch(value) else value


def _whole(value: Any) -> Any:
    """Read ``1e2`` as 100."""
    with suppress(TypeError, ValueError):
        if abs(number := float(value)) <= LARGEST and number.is_integer():
            return int(number)
    return value


def _as_list(value: Any) -> Any:
    if isinstance(value, str) and "," in value and not re.fullmatch(r"0,\d+", value):
        raise ValueError(
            f'"{value[:60]}" may be one number with a decimal comma, or several. '
            "Write a point, or a list in square brackets"
        )
    return value if isinstance(value, list) else [value]


def _as_written(values: list[float]) -> float | list[float]:
    return values[0] if len(values) == 1 else values


def _legible(text: str) -> str:
    if is_illegible(text):
        raise ValueError(f"this text {ILLEGIBLE.removesuffix('.')}")
    return text


def fold_type(block: Any) -> Any:
    """Put ``type`` and its value in lower case, for the union that picks a block by it."""
    if not isinstance(block, dict):
        return block
    return dict(
        ("type", str(value).strip().lower()) if name.lower() == "type" else (name, value)
        for name, value in block.items()
        if value is not None
    )


class _OneOrEach:
    """Tells the JSON Schema that one number may stand for the list."""

    @staticmethod
    def __get_pydantic_json_schema__(schema: Any, handler: Any) -> dict[str, Any]:
        each = handler(schema)
        return {"anyOf": [each["items"], each]}


READ = BeforeValidator(_as_typed)
WHOLE = BeforeValidator(_whole)
Number = Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST, le=LARGEST), READ]
Positive = Annotated[float, Field(allow_inf_nan=False, gt=0, le=LARGEST), READ]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0, le=LARGEST), READ]
PerAxis = Annotated[list[NonNegative], BeforeValidator(_as_list), PlainSerializer(_as_written), _OneOrEach]
PositivePerAxis = Annotated[
    list[Positive], BeforeValidator(_as_list), PlainSerializer(_as_written), _OneOrEach
]
Numbers = list[Number]
Table = list[Numbers]
Dimension = Annotated[int, Field(ge=2, le=3), WHOLE]
Text = Annotated[str, AfterValidator(_legible)]


class Block(BaseModel):
    # The base of every block of keys. Its build is deferred, so that it happens once, as part of the whole
    # file.
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _as_spelt_here(cls, data: Any) -> Any:
        """Keys and keywords may be in any letter case, and a key with no value means its default."""
        if not isinstance(data, dict):
            return data
        names, keywords = _spellings(cls)
        tidy = {names.get(name.lower(), name): value for name, value in data.items() if value is not None}
        for name, words in keywords.items():
            if isinstance(word := tidy.get(name), str):
                tidy[name] = words.get(word.strip().lower(), word)
        return tidy


@cache
def _spellings(block: type[Block]) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """A block's keys, and the keywords of each key that has some, by their lower case."""
    keywords = {
        name: {str(word).lower(): word for word in get_args(kind)}
        for name, field in block.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if get_origin(kind) is Literal
    }
    return {name.lower(): name for name in block.model_fields}, keywords


class StateBlocks(Block):
    """A number for each part of the state, or for each of its axes."""

    position: PerAxis | None = None
    velocity: PerAxis | None = None
    attitude: PerAxis | None = None
    rate: PerAxis | None = None
