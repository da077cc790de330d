"""``dcs calibrate``."""

from pathlib import Path
from typing import Annotated

import typer

from dcs_ros.cli.console import complain, progress
from dcs_ros.cli.options import Overwrite
from dcs_ros.errors import InputError

LogPath = Annotated[
    Path, typer.Argument(metavar="LOG", help="A run's folder, a trajectory.csv, a ROS 2 bag, or PX4's ULog.")
]
DroneName = Annotated[str | None, typer.Option(metavar="NAME", help="Fit this drone alone, not the team.")]
Start = Annotated[float, typer.Option(min=0, help="Leave out the log before this second.")]
End = Annotated[float | None, typer.Option(min=0, help="Leave out the log after this second.")]
Flown = Annotated[
    str | None,
    typer.Option(metavar="SCENARIO", help="The scenario that was flown. By default, the run's own."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write that scenario with the fitted blocks in it.")
]


def calibrate(
    log: LogPath,
    drone: DroneName = None,
    start: Start = 0.0,
    end: End = None,
    scenario: Flown = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit the noise, the inner loop's lag, the sensor and the wind to a flight, and print their blocks."""
    from dcs_ros.calibration.flight import calibrate_flight, flown_scenario
    from dcs_ros.results import check_free

    flown = flown_scenario(log, scenario)
    if out and flown is None:
        raise InputError(f"{log} has no scenario beside it to write to --out. Name one with --scenario.")
    if out:
        check_free([out], overwrite)
    with progress("Fitting"):
        calibration = calibrate_flight(log, flown, drone, start, end)
    print(calibration.text)
    if out and flown:
        calibration.save(flown, out)
        complain(f"wrote {out}")


def register(app: typer.Typer) -> None:
    app.command()(calibrate)
