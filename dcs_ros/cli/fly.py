"""``dcs launch`` and ``dcs sim``."""

import signal
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from dcs_ros.cli import options as shared
from dcs_ros.cli.console import complain, progress
from dcs_ros.cli.node import Arm, full_namespace, ros_arguments, save_bag
from dcs_ros.ros import WORLD
from dcs_ros.system.resources import require
from dcs_ros.system.signals import catch_signals

if TYPE_CHECKING:
    from dcs_ros.results import ResultFolder

COMPILING = "Loading the planner (the first run compiles it, for a minute or two)"


def launch(
    scenario: shared.ScenarioName = "circle8",
    out: shared.Out = None,
    settings: shared.Settings = None,
    seed: shared.Seed = 0,
    method: shared.Method = "steering",
    plant: shared.Plant = "model",
    lockstep: shared.Lockstep = False,
    stay: shared.Stay = False,
    rviz: Annotated[bool, typer.Option("--rviz", help="Open RViz.")] = False,
    probability: shared.Probability = 0.99,
    network: shared.Network = False,
    overwrite: shared.Overwrite = False,
    view: shared.View = False,
    port: shared.Port = 8080,
    bag: shared.Bag = False,
    arm: Arm = False,
    remote: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="This drone's nodes run on another computer.")
    ] = None,
    namespace: shared.Namespace = "",
    frame: Annotated[str, typer.Option(metavar="NAME", help="The name of the world frame.")] = WORLD,
    sim_time: Annotated[bool, typer.Option("--use-sim-time", help="Follow a simulator's /clock.")] = False,
) -> None:
    """Fly a scenario on ROS 2, with a node for each drone. Those with no vehicle block are simulated."""
    from dcs_ros.bringup.description import (
        Options,
        describe,
        flight_environment,
        load_for_launch,
        prepare_flight,
    )
    from dcs_ros.bringup.outcome import account_for_vehicles
    from dcs_ros.bringup.supervisor import supervise
    from dcs_ros.results import ResultFolder
    from dcs_ros.ros.interfaces import load_messages
    from dcs_ros.ros.vehicle_messages import load_vehicle_messages

    options = Options(
        seed,
        method,
        plant,
        lockstep,
        stay,
        network,
        rviz,
        probability,
        view,
        port,
        bag,
        arm,
        tuple(remote or ()),
        full_namespace(namespace),
        frame,
        sim_time,
    )
    loaded = load_for_launch(scenario, settings or (), options)
    ResultFolder.check_free(out, overwrite)
    environment = flight_environment(options, loaded)
    with progress("Generating the ROS messages, once") as update:
        load_messages(update)
        load_vehicle_messages({spec.link for spec in loaded.vehicles.values()})
    with progress(COMPILING):
        folder = prepare_flight(loaded, options, out, overwrite, complain)
    complain(f"Launching {len(loaded.drones)} drones with ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}.")
    waiting = "waiting for the vehicles to take off" if loaded.vehicles else "starting the nodes"
    with progress("Flying") as update:

        def flying() -> bool:
            time = folder.time_logged()
            update(note=waiting if time is None else f"{time:.1f} s")
            return time is not None

        processes = describe(loaded, folder, replace(options, bag=False))
        pushed = ["--ros-args", "-r", f"__ns:={options.namespace}"] if options.namespace else []
        supervise(processes, [*pushed, *ros_arguments], environment, flying, complain)
    if bag:  # Here and not in the plant, which is given only so long to end.
        with progress("Writing the bag"):
            save_bag(folder)
    all_down = not loaded.vehicles or account_for_vehicles(loaded, folder, complain)
    conclude(folder)
    raise typer.Exit(not all_down)


def sim(
    scenario: shared.ScenarioName,
    out: shared.Out = None,
    settings: shared.Settings = None,
    seed: shared.Seed = 0,
    method: shared.Method = "steering",
    plant: shared.Plant = "model",
    stay: shared.Stay = False,
    overwrite: shared.Overwrite = False,
    bag: shared.Bag = False,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Threads for a large team. All cores by default.")
    ] = None,
) -> None:
    """Fly a scenario in one process, without ROS, as fast as it can go."""
    from dcs_ros.planners.methods import check_flight
    from dcs_ros.planners.reachability import clear_for_flight, missing_floor
    from dcs_ros.results import ResultFolder
    from dcs_ros.scenario import load_scenario
    from dcs_ros.sim.flight import make_simulation
    from dcs_ros.system.cores import usable_cores

    loaded = load_scenario(scenario, settings or ())
    check_flight(loaded, method)
    if loaded.awaits_orders:
        complain("warning: no drone has a goal, so all hold their starts. Only `dcs launch` takes orders.")
    if bag:
        require("rosbags", "bag", "--bag")
    ResultFolder.check_free(out, overwrite)
    with progress(COMPILING):
        clear_for_flight(loaded, method, complain)
        simulation = make_simulation(
            loaded, seed, method, plant, stay=stay, workers=workers or usable_cores()
        )
    folder = ResultFolder.create(loaded, out, overwrite)
    world = simulation.world
    world.log_to(folder.trajectory)
    stopping = catch_signals(signal.SIGINT, signal.SIGTERM)
    with progress("Flying") as update:
        while not (world.over or stopping):
            simulation.step()
            update(world.referee.share_flown, f"{world.step * loaded.dt:.1f} s")
    flight = world.finish()
    for warning in missing_floor(loaded, flight.positions):
        complain(f"warning: {warning}")
    folder.save_flight(loaded, flight, method=method, plant=plant)
    if bag:
        save_bag(folder)
    conclude(folder)


def conclude(folder: "ResultFolder") -> None:
    """Say how a flight ended, and exit with 1 unless the team arrived."""
    from dcs_ros.bringup.outcome import tell_outcome

    if not tell_outcome(folder, print, complain):
        raise typer.Exit(1)
