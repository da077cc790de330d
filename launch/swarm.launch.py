"""Flies a scenario: the same processes as `dcs launch`."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch.logging import get_logger

from dcs_ros.bringup.description import Options, describe, flight_environment, load_for_launch, prepare_flight
from dcs_ros.bringup.launch_actions import namespace_in, node_actions
from dcs_ros.bringup.outcome import account_for_vehicles, tell_outcome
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
    "namespace": ("", "The ROS namespace of the whole team."),
    "frame": (Options.frame, "The name of the world frame."),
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
    "use_sim_time": "Follow a simulator's /clock.",
}


def start_flight(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    switches = {name: given[name].lower() == "true" for name in SWITCHES}
    overwrite = switches.pop("overwrite")
    switches["sim_time"] = switches.pop("use_sim_time")
    try:
        seed = int(given["seed"])
        port = int(given["port"])
        probability = float(given["probability"])
    except ValueError as error:
        raise InputError(f"seed, port and probability must be numbers: {error}") from None
    remote = tuple(given["remote"].replace(",", " ").split())
    options = Options(
        seed,
        given["method"],
        given["plant"],
        probability=probability,
        port=port,
        remote=remote,
        namespace=namespace_in(given),
        frame=given["frame"],
        **switches,
    )
    scenario = load_for_launch(given["scenario"], list(filter(str.strip, given["set"].split(";"))), options)
    environment = flight_environment(options, scenario)
    logger = get_logger(options.namespace or "dcs_ros")
    out = Path(given["out"]) if given["out"] else None
    folder = prepare_flight(scenario, options, out, overwrite, logger.warning)

    def conclude() -> None:
        if scenario.vehicles:
            account_for_vehicles(scenario, folder, logger.warning)
        tell_outcome(folder, logger.info, logger.warning)

    nodes = node_actions(
        describe(scenario, folder, options),
        options.namespace,
        environment,
        ends_all=lambda process: process.ends_flight(begun=folder.time_logged() is not None),
        when_over=conclude,
    )
    return [LogInfo(msg=f"ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}; results go to {folder.path}"), *nodes]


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
