"""``dcs import``, ``dcs new`` and ``dcs schema``."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dcs_ros.cli.console import complain
from dcs_ros.cli.options import OutFile, Overwrite, Settings
from dcs_ros.errors import InputError

if TYPE_CHECKING:
    from dcs_ros.importers import Conversion


def register(app: typer.Typer) -> None:
    app.command("import")(import_files)
    app.command()(new)
    app.command()(schema)


def import_files(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A Crazyswarm fleet or trajectory, a CSV of timed points or places, a Skybrush show, a "
            "QGroundControl plan, a ROS map's YAML, or a problem of LSC, swarm_simulator, db-CBS, dynobench "
            "or MovingAI. Several are combined, such as a fleet, a formation and a map.",
        ),
    ],
    out: OutFile = None,
    settings: Settings = None,
    height: Annotated[
        float,
        typer.Option(
            help="Metres up at which to fly, where a file does not say; or to raise a trajectory by."
        ),
    ] = 1.0,
    vehicles: Annotated[
        bool, typer.Option("--vehicles", help="Link a fleet's drones to the real ones, through Crazyswarm2.")
    ] = False,
    ceiling: Annotated[float, typer.Option(help="Metres from a map's floor to its ceiling.")] = 2.5,
    max_boxes: Annotated[
        int, typer.Option(min=1, max=10_000, help="The most boxes to make of a map.")
    ] = 5000,
    unknown_is_free: Annotated[
        bool, typer.Option("--unknown-is-free", help="Let drones fly through a map's unknown cells.")
    ] = False,
    overwrite: Overwrite = False,
    cell_size: Annotated[float, typer.Option(help="Metres across a cell of a MovingAI map.")] = 1.0,
    drones: Annotated[
        int | None,
        typer.Option(
            "--drones",
            "-n",
            min=1,
            max=10_000,
            help="How many of a MovingAI scenario's tasks to fly. By default, 10.",
        ),
    ] = None,
) -> None:
    """Convert another tool's file to a scenario, and say what was assumed and what was left out."""
    from dcs_ros.importers import Options, convert

    for flag, metres, least in (
        ("--height", height, 0),
        ("--ceiling", ceiling, 0.01),
        ("--cell-size", cell_size, 0.4),
    ):
        if not least <= metres < 1e4:
            raise InputError(f"{flag} {metres:g}: give a length in metres, from {least:g} to 10,000.")
    _check_free(out, overwrite, files)
    options = Options(height, ceiling, max_boxes, unknown_is_free, vehicles, cell_size, drones)
    _deliver(convert(files, options, settings or ()), out)


def new(
    pattern: Annotated[str, typer.Argument(metavar="[PATTERN]", help="circle, grid or random.")] = "circle",
    drones: Annotated[int, typer.Option("--drones", "--count", "-n", help="How many drones.")] = 8,
    out: OutFile = None,
    settings: Settings = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the random pattern.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Write a commented scenario to start from."""
    from dcs_ros.importers import from_pattern

    _check_free(out, overwrite)
    _deliver(from_pattern(pattern, drones, seed, settings or ()), out)


def schema(out: OutFile = None, overwrite: Overwrite = False) -> None:
    """Print the JSON Schema of a scenario, with which an editor completes and checks its keys."""
    from dcs_ros.scenario.json_schema import json_schema

    _check_free(out, overwrite)
    _write(json_schema(), out)


def _check_free(out: Path | None, overwrite: bool, sources: Sequence[Path] = ()) -> None:
    from dcs_ros.results import check_free

    if out is None:
        return
    if out.is_file() and any(source.exists() and out.samefile(source) for source in sources):
        raise InputError(f"--out {out} is the file to import. Choose another name.")
    check_free([out], overwrite)


def _deliver(conversion: "Conversion", out: Path | None) -> None:
    _write(conversion.text, out)
    for note in conversion.notes:
        (print if out else complain)(note)
    if out:
        count = len(conversion.scenario.drones)
        print(f"Wrote {out}, with {count} drone{'s' * (count != 1)}. Next: dcs check {shlex.quote(str(out))}")


def _write(text: str, out: Path | None) -> None:
    from dcs_ros.results import written_whole

    if out is None:
        sys.stdout.buffer.write(text.encode())
        return
    target = out.resolve()  # A link stays one.
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with written_whole(target) as draft:
            draft.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}.") from None
