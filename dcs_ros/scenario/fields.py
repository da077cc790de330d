"""The kinds of value that a scenario's keys take."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

# Nothing physical is larger, and below it no square or product overflows.
LARGEST = 1e12


def _yaml_float(value: Any) -> Any:
    """Read YAML's ``.nan`` and ``.inf``, so that they are refused for what they are."""
    if isinstance(value, str) and value.lower().lstrip("+-") in (".nan", ".inf"):
        return value.replace(".", "")
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_written(values: list[float]) -> float | list[float]:
    return values[0] if len(values) == 1 else values


READ = BeforeValidator(_yaml_float)
Number = Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST, le=LARGEST), READ]
Positive = Annotated[float, Field(allow_inf_nan=False, gt=0, le=LARGEST), READ]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0, le=LARGEST), READ]
PerAxis = Annotated[list[NonNegative], BeforeValidator(_as_list), PlainSerializer(_as_written)]
PositivePerAxis = Annotated[list[Positive], BeforeValidator(_as_list), PlainSerializer(_as_written)]
Numbers = list[Number]
Table = list[Numbers]
Dimension = Annotated[int, Field(ge=2, le=3)]


class Block(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)


class StateBlocks(Block):
    """A number for each part of the state, or for each of its axes."""

    position: PerAxis | None = None
    velocity: PerAxis | None = None
    attitude: PerAxis | None = None
    rate: PerAxis | None = None
