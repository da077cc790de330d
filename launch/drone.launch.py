"""One drone's planner and pilot, for its own computer. The rest is swarm.launch.py, with remote:=NAME."""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown

from dcs_ros.bringup.description import (
    Options,
    check_names,
    describe_drones,
    load_for_launch,
    localhost_only,
    without_shared_memory,
)
from dcs_ros.errors import InputError
from launch import Action, LaunchContext, LaunchDescription


def start_drone(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    if not given["seed"].isdecimal():
        raise InputError(f'seed must be a whole number, and is "{given["seed"]}".')
    options = Options(int(given["seed"]), given["method"], network=given["network"].lower() == "true")
    scenario = load_for_launch(given["scenario"], [], options)
    check_names(scenario, [given["name"]])
    processes = describe_drones(scenario, given["scenario"], [given["name"]], options)
    return [
        ExecuteProcess(
            cmd=process.command,
            name=process.name,
            additional_env=without_shared_memory() | ({} if options.network else localhost_only()),
            output="screen",
            sigterm_timeout=str(process.grace),
            # A pilot outlives its planner, to land the vehicle.
            on_exit=Shutdown(reason="the flight is over") if process is processes[-1] else None,
        )
        for process in processes
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("scenario", description="The scenario file: the same on every computer."),
            DeclareLaunchArgument("name", description="The drone that this computer flies."),
            DeclareLaunchArgument("method", default_value=Options.method, description="The planner."),
            DeclareLaunchArgument("seed", default_value=str(Options.seed), description="Seeds the network."),
            DeclareLaunchArgument(
                "network",
                default_value="false",
                choices=["true", "false", "True", "False"],
                description="Let DDS leave this machine, as it must to reach the others.",
            ),
            OpaqueFunction(function=start_drone),
        ]
    )
