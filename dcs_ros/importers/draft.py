"""What one file says of a scenario, and the helpers that its readers share."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.reading.text import is_illegible
from dcs_ros.scenario.fields import Block, Numbers
from dcs_ros.scenario.keys import Key
from dcs_ros.scenario.schema import MAX_NAME, ROS_NAME

Keys = dict[str, Any]  # a scenario, or a part of one, as its file has it
Point = Annotated[Numbers, Field(min_length=3, max_length=3)]

MAX_WAYPOINTS = 100_000  # of a whole team; a scenario with many more would be too large to load
_LATIN_LETTER = re.compile(
    r"LATIN (CAPITAL|SMALL) (?:LETTER|LIGATURE) (?:DOTLESS )?([A-Z]{1,2})(?: WITH .*)?"
)
_SPELT_OUT = str.maketrans({"ß": "ss", "ð": "d", "Ð": "D", "þ": "th", "Þ": "Th"})


@dataclass(frozen=True)
class Options:
    """The user's choices for what the files do not say."""

    height: float = 1.0  # m above the floor at which to fly
    ceiling: float = 2.5  # m, over a map
    max_boxes: int = 5000
    unknown_is_free: bool = False
    vehicles: bool = False  # whether a fleet's drones get a link to the real ones
    cell_size: float = 1.0  # m, of a MovingAI map
    drones: int | None = None  # how many of a MovingAI scenario's tasks to fly


@dataclass(frozen=True)
class Fleet:
    """Where each drone stands on the floor, by name; and the names of those that are switched off."""

    ground: dict[str, list[float]]
    disabled: Sequence[str] = ()


@dataclass(frozen=True)
class Draft:
    """The ``keys`` that a file gives, with the ``lines`` of that file on which they stand."""

    origin: str
    kind: str
    keys: Keys
    lines: dict[Key, int] = field(default_factory=dict)
    assumed: Sequence[str] = ()
    left_out: Sequence[str] = ()
    fleet: Fleet | None = None
    # Drones for a file that has only a place to fly in, should no other file bring any.
    stand_ins: Sequence[Keys] = ()
    # For a scenario of ours, which needs nothing assumed: the comment at its top.
    heading: Sequence[str] | None = None
    label: str | None = None  # the file's name, if it holds one drone's path and does not say whose
    relative: bool = False  # whether a fleet flies such a path from where each drone stands
    hint: str = ""  # what to do if the scenario is not valid because the file was meant as another kind


class Foreign(Block):
    """A block of another tool's file. Keys that we have no use for are kept, to be listed as left out."""

    model_config = ConfigDict(extra="allow")


def unused_keys(block: BaseModel) -> list[str]:
    names = sorted(set(_extras(block)))
    return [f"Keys with no counterpart in a scenario: {listed(names)}."] if names else []


def _extras(value: Any) -> Iterator[str]:
    if isinstance(value, BaseModel):
        yield from value.model_extra or ()
        value = vars(value)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _extras(item)


def route_through(times: Vector, positions: Matrix, key: str = "reference") -> Keys:
    """Return the keys of a drone that is at each position at its time, the first of which is 0.

    The ``key`` is "reference" or "waypoints".
    """
    start, *places = (positions.round(6) + 0.0).tolist()
    points = [{"time": round(t, 6), "position": p} for t, p in zip(times[1:].tolist(), places, strict=True)]
    return {"start": start, "goal": [start, *places][-1]} | ({key: points} if places else {})


def timed_points(drone: Keys) -> list[Keys]:
    """The drone's reference or waypoints, if it has either."""
    return list(drone.get("reference") or drone.get("waypoints") or ())


def swapping(here: list[float], there: list[float]) -> list[Keys]:
    """Two drones that swap these places."""
    return [{"name": "cf1", "start": here, "goal": there}, {"name": "cf2", "start": there, "goal": here}]


def listed(items: Iterable[object], most: int = 12) -> str:
    texts = [str(item)[:80] for item in items]
    return ", ".join(texts[:most]) + f" and {len(texts) - most} more" * (len(texts) > most)


def drone_names(labels: Sequence[str]) -> tuple[list[str], list[str]]:
    """A distinct ROS name for each label, and a note on those that had to change. Drone 7 is ``cf7``."""
    wanted = [_as_name(label) for label in labels]
    taken = set(wanted)
    spare = (name for number in range(1, 2 * len(labels) + 2) if (name := f"cf{number}") not in taken)
    # A label that is a name already keeps it, even if an earlier one comes to the same.
    owners = {name: index for index, name in reversed(list(enumerate(wanted)))}
    owners |= {name: index for index, name in reversed(list(enumerate(wanted))) if name == labels[index]}
    names = [name if name and owners[name] == index else next(spare) for index, name in enumerate(wanted)]
    changed = [
        f'"{label}" is {name}'
        for label, name in zip(labels, names, strict=True)
        if label and name not in (label, _numbered(label))
    ]
    return names, [f"A drone's name is its ROS namespace, so {listed(changed)}."] if changed else []


def _numbered(label: str) -> str:
    number = re.fullmatch(r"(\d{1,15})([.,]0*)?", label)
    return f"cf{int(number[1])}" if number else ""


def _as_name(label: str) -> str:
    """Return the ROS name for a label, or "" if it has none. Such a name is ASCII, so accents are dropped."""
    letters = "".join(map(_unaccented, unicodedata.normalize("NFKC", label).translate(_SPELT_OUT)))
    name = _numbered(label) or "_".join(re.findall("[A-Za-z0-9]+", letters))
    lost = is_illegible(letters) or any(each.isalpha() and not each.isascii() for each in letters)
    return (
        name
        if not lost and len(name) <= MAX_NAME and name != "swarm" and re.fullmatch(ROS_NAME, name)
        else ""
    )


def _unaccented(character: str) -> str:
    latin = _LATIN_LETTER.fullmatch(unicodedata.name(character, ""))
    if not latin:
        return "" if unicodedata.combining(character) else character
    return latin[2].capitalize() if latin[1] == "CAPITAL" else latin[2].lower()
