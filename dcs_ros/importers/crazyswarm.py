"""The fleet files of Crazyswarm2 and Crazyswarm: who there is, and where each stands on the floor."""

from collections.abc import Sequence

from dcs_ros.importers.draft import Draft, Fleet, Foreign, Point, drone_names, listed, unused_keys
from dcs_ros.scenario.document import Document
from dcs_ros.scenario.keys import Key
from dcs_ros.scenario.validation import validate

DOWNWASH = 2.0  # A Crazyflie needs twice the room below it that it needs beside it.


class _Robot(Foreign):
    enabled: bool = True
    initial_position: Point | None = None


class _Crazyswarm2(Foreign):
    robots: dict[str, _Robot]


class _Crazyflie(Foreign):
    id: str
    initialPosition: Point


class _Crazyswarm(Foreign):
    crazyflies: list[_Crazyflie]


def read_crazyswarm2(document: Document) -> Draft:
    file = validate(document, _Crazyswarm2)
    members: list[tuple[str, list[float], Key]] = []
    for label, robot in file.robots.items():
        if robot.enabled:
            if robot.initial_position is None:
                raise document.error(("robots", label, "initial_position"), "missing. Add it.")
            members.append((label, robot.initial_position, ("robots", label)))
    if not members:
        raise document.error(("robots",), "no robot is enabled. Set enabled: true for those that fly.")
    disabled = [label for label, robot in file.robots.items() if not robot.enabled]
    return _draft(document, "a Crazyswarm2 fleet", file, members, disabled)


def read_crazyswarm(document: Document) -> Draft:
    file = validate(document, _Crazyswarm)
    if not file.crazyflies:
        raise document.error(("crazyflies",), "is empty. Add those that fly.")
    first: dict[str, int] = {}
    for index, entry in enumerate(file.crazyflies):
        if (other := first.setdefault(entry.id, index)) != index:
            problem = f"{entry.id} is also the id of crazyflies[{other}]. Change one of them."
            raise document.error(("crazyflies", index, "id"), problem)
    members = [(each.id, each.initialPosition, ("crazyflies", i)) for i, each in enumerate(file.crazyflies)]
    return _draft(document, "a Crazyswarm fleet", file, members, [])


def _draft(
    document: Document,
    kind: str,
    file: Foreign,
    members: Sequence[tuple[str, list[float], Key]],
    disabled: list[str],
) -> Draft:
    labels, positions, keys = zip(*members, strict=True)
    names, renamed = drone_names([*labels, *disabled])
    return Draft(
        document.origin,
        kind,
        {"safety": {"downwash": DOWNWASH}},
        {("drones", index): document.line(key) for index, key in enumerate(keys)},
        assumed=[*renamed, f"safety.downwash is {DOWNWASH:g}, to keep each out of the others' wash."],
        left_out=[f"Disabled drones: {listed(disabled)}."] * bool(disabled) + unused_keys(file),
        fleet=Fleet(dict(zip(names, positions, strict=False)), names[len(labels) :]),
    )
