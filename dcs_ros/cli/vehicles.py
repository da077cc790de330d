"""``dcs team``: the requests that take real vehicles from ground to ground, in a flight that is running."""

import os
import signal
from collections.abc import Callable
from typing import Annotated

import typer

from dcs_ros.cli import node
from dcs_ros.cli import options as shared
from dcs_ros.cli.console import complain
from dcs_ros.errors import InputError
from dcs_ros.system.bounded_exit import add_cleanup
from dcs_ros.system.signals import catch_signals

Names = Annotated[list[str] | None, typer.Argument(help="Only these drones. By default, the whole team.")]
_HELP = {
    "status": "Say where each vehicle is, and what it is doing.",
    "check": "Run the pre-flight checks.",
    "arm": "Run the pre-flight checks, and arm.",
    "takeoff": "Climb to the starts, and hover there.",
    "fly": "Begin the mission, with the whole team at its starts.",
    "start": "Arm, take off and fly, with the whole team.",
    "hold": "Fly the last plan to rest, and hover.",
    "resume": "Go on after a hold.",
    "land": "Come to rest, and land.",
    "stop": "Emergency stop: cut the motors at once. Vehicles in flight fall.",
    "release": "Stop commanding these vehicles, as a safety pilot has them.",
}


def _command(request: str) -> Callable[..., None]:
    def command(
        scenario: shared.ScenarioName,
        names: Names = None,
        settings: shared.Settings = None,
        network: shared.Network = False,
        namespace: shared.Namespace = "",
    ) -> None:
        from dcs_ros.bringup.description import check_names, without_shared_memory
        from dcs_ros.bringup.runtime import start_ros
        from dcs_ros.scenario import load_scenario

        loaded = load_scenario(scenario, settings or ())
        chosen = list(dict.fromkeys(names or ()))
        check_names(loaded, chosen)
        if not loaded.vehicles:
            raise InputError(f"no drone of {scenario} has a vehicle block.")
        if simulated := [name for name in chosen if loaded.indices[name] not in loaded.vehicles]:
            raise InputError(
                f"{simulated[0]} has no vehicle block. A simulated drone follows the team's orders."
            )
        if chosen and request in ("fly", "start"):
            raise InputError(f"{request} is for the whole team. Leave out the names.")
        if not chosen and request == "release":
            raise InputError("name the drones that a safety pilot has taken.")
        os.environ.update(without_shared_memory())
        start_ros(node.ros_arguments, network)
        from dcs_ros.nodes.operator import Operator

        interrupts = catch_signals(signal.SIGINT, signal.SIGTERM)
        operator = Operator(loaded, node.full_namespace(namespace), chosen, interrupts)
        add_cleanup(operator.destroy_node)
        problem = operator.carry_out(request)
        for line in operator.account():
            print(line)
        heard = operator.team.states or operator.team.mismatched_node
        if problem:
            domain = os.environ.get("ROS_DOMAIN_ID") or 0
            complain(problem if heard else f"{problem}\nIs the flight running, with ROS_DOMAIN_ID={domain}?")
            raise typer.Exit(1)

    return command


def register(app: typer.Typer) -> None:
    team = typer.Typer(
        no_args_is_help=True, help="Arm, fly, hold, land or stop the real vehicles of a launch."
    )
    for request, words in _HELP.items():
        team.command(request, help=words)(_command(request))
    app.add_typer(team, name="team")
