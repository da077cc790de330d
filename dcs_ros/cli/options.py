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
Run = Annotated[Path, typer.Argument(metavar="RUN", help="A folder that sim, launch or plan wrote.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change a key of the scenario. May be repeated."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results. By default, a new one in runs/."),
]
OutFile = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="The file to write. By default, standard output.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is already at --out.")]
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
Namespace = Annotated[str, typer.Option(metavar="NAME", help="The ROS namespace of the whole team.")]
Bag = Annotated[bool, typer.Option("--bag", help="Also record the flight as a ROS 2 bag.")]
View = Annotated[bool, typer.Option("--view", help="Serve a 3-D page, on which goals can be dragged.")]
Port = Annotated[int, typer.Option(min=0, max=65000, help="The page's port, or the next that is free.")]
Probability = Annotated[float, typer.Option(help="The probability that each drawn ellipsoid holds.")]
