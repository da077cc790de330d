"""One drone's planner and pilot, for its own computer. The rest is swarm.launch.py, with remote:=NAME."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from dcs_ros.bringup.description import (
    Options,
    check_names,
    describe_drones,
    load_for_launch,
    localhost_only,
    without_shared_memory,
)
from dcs_ros.bringup.launch_actions import namespace_in, node_actions
from dcs_ros.errors import InputError
from launch import Action, LaunchContext, LaunchDescription


def start_drone(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    if not given["seed"].isdecimal():
        raise InputError(f'seed must be a whole number, and is "{given["seed"]}".')
    network = given["network"].lower() == "true"
    sim_time = given["use_sim_time"].lower() == "true"
    options = Options(
        int(given["seed"]), given["method"], network=network, frame=given["frame"], sim_time=sim_time
    )
    scenario = load_for_launch(given["scenario"], [], options)
    check_names(scenario, [given["name"]])
    processes = describe_drones(scenario, given["scenario"], [given["name"]], options)
    environment = without_shared_memory() | ({} if options.network else localhost_only())
    # A pilot outlives its planner, to land the vehicle.
    return node_actions(processes, namespace_in(given), environment, lambda process: process is processes[-1])


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("scenario", description="The scenario file: the same on every computer."),
            DeclareLaunchArgument("name", description="The drone that this computer flies."),
            DeclareLaunchArgument("method", default_value=Options.method, description="The planner."),
            DeclareLaunchArgument("seed", default_value=str(Options.seed), description="Seeds the network."),
            DeclareLaunchArgument("namespace", default_value="", description="The team's ROS namespace."),
            DeclareLaunchArgument("frame", default_value=Options.frame, description="The world frame."),
            DeclareLaunchArgument(
                "network",
                default_value="false",
                choices=["true", "false", "True", "False"],
                description="Let DDS leave this machine, as it must to reach the others.",
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="false",
                choices=["true", "false", "True", "False"],
                description="Follow a simulator's /clock.",
            ),
            OpaqueFunction(function=start_drone),
        ]
    )
