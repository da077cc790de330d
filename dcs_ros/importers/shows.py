"""Teams that come as a file for each drone: Skybrush's shows, and Crazyswarm's trajectories."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePath

from dcs_ros.errors import InputError
from dcs_ros.importers.draft import MAX_WAYPOINTS, Draft, drone_names, listed, timed_points
from dcs_ros.reading.archive import read_archive
from dcs_ros.scenario.schema import MAX_DRONES


def unpack(path: Path) -> dict[str, str]:
    """Return the text of each drone's file in a zip archive, with "Drone 2" before "Drone 10"."""
    texts = read_archive(path, ".csv")
    if not texts:
        raise InputError(f"{path}: no CSV file is in it. Export the show as CSV, with a file for each drone.")
    if len(texts) > MAX_DRONES:
        raise InputError(f"{path}: more than {MAX_DRONES:,} drones, which is the limit.")
    check_length(list(texts.values()), str(path))
    return dict(sorted(texts.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(20), item[0])))


def check_length(texts: Sequence[str], origin: str) -> None:
    """Refuse files with too many rows between them, before any is parsed."""
    if sum(len(re.findall(r"(?m)^[^\n\d]*\d", text)) - 1 for text in texts) > MAX_WAYPOINTS:
        raise _too_long(origin)


def gather(paths: Sequence[Draft]) -> Draft:
    """Make one team of drafts that each hold one drone's path. A drone is named after its file."""
    first = paths[0]
    if len(paths) == 1 and "name" in first.keys["drones"][0]:
        return replace(first, label=None)
    labels = [str(path.label) for path in paths]
    origins = [path.origin for path in paths]
    origin = first.origin if len(paths) == 1 else _together(origins)
    names, renamed = drone_names(labels)
    drones = [path.keys["drones"][0] | {"name": name} for path, name in zip(paths, names, strict=True)]
    if sum(len(timed_points(drone)) for drone in drones) > MAX_WAYPOINTS:
        raise _too_long(origin)
    kinds = " or ".join(dict.fromkeys(path.kind for path in paths))
    return Draft(
        origin,
        kinds if len(paths) == 1 else f"{kinds} for each of {len(paths)} drones",
        {"drones": drones},
        first.lines if len(paths) == 1 else {},
        [*dict.fromkeys(line for path in paths for line in path.assumed), *renamed],
        list(dict.fromkeys(line for path in paths for line in path.left_out)),
        label=first.label,
        relative=all(path.relative for path in paths),
    )


def _together(origins: Sequence[str]) -> str:
    """A name for several files: the archive that holds them all, or else a list of them."""
    archive = next((each for each in PurePath(origins[0]).parents if each.suffix.lower() == ".zip"), None)
    if archive and all(origin.startswith(f"{archive}{os.sep}") for origin in origins):
        return str(archive)
    return listed((PurePath(origin).name for origin in origins), 3)


def _too_long(origin: str) -> InputError:
    return InputError(
        f"{origin}: more than {MAX_WAYPOINTS:,} rows in all, which is the limit. "
        "Export fewer frames in a second, or a part of the show."
    )
