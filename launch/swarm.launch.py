"""Flies a scenario: the same processes as `dcs launch`."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown

from dcs_ros.bringup.description import Options, describe, flight_environment, load_for_launch, prepare_flight
from dcs_ros.errors import InputError
from launch import Action, LaunchContext, LaunchDescription

ARGUMENTS = {
    "scenario": ("circle8", "A scenario file, or the name of a shipped one."),
    "set": ("", "Changes to the scenario, as key.path=value, separated by semicolons."),
    "out": ("", "The folder for the results. By default, a new one under runs/."),
    "seed": (str(Options.seed), "Seeds the noise and the network."),
    "method": (Options.method, "The planner."),
    "plant": (Options.plant, "What is simulated."),
    "probability": (str(Options.probability), "The probability that each drawn ellipsoid holds."),
    "port": (str(Options.port), "The 3-D page's port, or the next that is free."),
    "remote": ("", "The drones whose nodes run on other computers, separated by commas."),
}
SWITCHES = {
    "rviz": "Open RViz.",
    "lockstep": "The clock waits for the drones.",
    "stay": "Keep flying after the team arrives, until the scenario's duration.",
    "network": "Let DDS leave this machine.",
    "overwrite": "Replace the results already in out.",
    "view": "Serve a 3-D page, on which goals can be dragged.",
    "bag": "Also record the flight as a ROS 2 bag.",
    "arm": "Arm the real vehicles, take off and fly once the pre-flight checks pass.",
}


def start_flight(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    switches = {name: given[name].lower() == "true" for name in SWITCHES}
    overwrite = switches.pop("overwrite")
    try:
        seed = int(given["seed"])
        port = int(given["port"])
        probability = float(given["probability"])
    except ValueError as error:
        raise InputError(f"seed, port and probability must be numbers: {error}") from None
    remote = tuple(given["remote"].replace(",", " ").split())
    options = Options(
        seed, given["method"], given["plant"], probability=probability, port=port, remote=remote, **switches
    )
    scenario = load_for_launch(given["scenario"], list(filter(str.strip, given["set"].split(";"))), options)
    environment = flight_environment(options, scenario)
    folder = prepare_flight(scenario, options, Path(given["out"]) if given["out"] else None, overwrite)
    return [
        LogInfo(msg=f"ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}; results go to {folder.path}"),
        *(
            ExecuteProcess(
                cmd=process.command,
                name=process.name,
                additional_env=environment,
                output="screen",
                sigterm_timeout=str(process.grace),
                on_exit=Shutdown(reason="the flight is over")
                if process.role in ("plant", "monitor")
                else None,
            )
            for process in describe(scenario, folder, options)
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    truth = ["true", "false", "True", "False"]
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=v, description=d)
                for name, (v, d) in ARGUMENTS.items()
            ),
            *(
                DeclareLaunchArgument(name, default_value="false", choices=truth, description=description)
                for name, description in SWITCHES.items()
            ),
            OpaqueFunction(function=start_flight),
        ]
    )
