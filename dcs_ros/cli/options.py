"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A scenario file, or the name of a shipped one, such as circle8."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change a key of the scenario. May be repeated."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results. By default, a new one in runs/."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results already in --out.")]
Seed = Annotated[int, typer.Option(min=0, help="Seeds the noise and the network.")]
Method = Annotated[
    str,
    typer.Option(
        help="steering, cbf, consensus, hierarchical, hierarchical-barrier, centralized, "
        "or module:Class for your own."
    ),
]
Plant = Annotated[
    str,
    typer.Option(help="What is simulated: model (the scenario's own), quadrotor, rotorpy or rotorpy-stock."),
]
Stay = Annotated[bool, typer.Option("--stay", help="Keep flying after the team arrives, until the duration.")]
Lockstep = Annotated[bool, typer.Option("--lockstep", help="The clock waits for the drones.")]
Network = Annotated[bool, typer.Option("--network", help="Let DDS leave this machine.")]
Probability = Annotated[float, typer.Option(help="The probability that each drawn ellipsoid holds.")]
