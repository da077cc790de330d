"""``dcs launch`` and ``dcs sim``."""

import signal
from typing import TYPE_CHECKING, Annotated

import typer

from dcs_ros.cli import options as shared
from dcs_ros.cli.console import complain, progress
from dcs_ros.interrupts import catch_signals

if TYPE_CHECKING:
    from dcs_ros.results import ResultFolder

COMPILING = "Loading the planner (the first run compiles it, for about a minute)"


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
) -> None:
    """Fly a scenario on ROS 2, with a node for each drone and simulated plants."""
    from dcs_ros.nodes.description import Options, describe, flight_environment, prepare_flight
    from dcs_ros.nodes.interfaces import load_messages
    from dcs_ros.nodes.supervisor import supervise
    from dcs_ros.planners.methods import check_flight
    from dcs_ros.results import ResultFolder
    from dcs_ros.scenario import load_scenario

    loaded = load_scenario(scenario, settings or ())
    options = Options(seed, method, plant, lockstep, stay, network, rviz, probability)
    check_flight(loaded, method)
    ResultFolder.check_free(out, overwrite)
    environment = flight_environment(options)
    with progress("Generating the ROS messages, once") as update:
        load_messages(update)
    with progress(COMPILING):
        folder = prepare_flight(loaded, options, out, overwrite)
    complain(f"Launching {len(loaded.drones)} drones with ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}.")
    with progress("Flying") as update:

        def flying() -> bool:
            time = folder.time_logged()
            update(note="starting the nodes" if time is None else f"{time:.1f} s")
            return time is not None

        supervise(describe(loaded, folder, options), environment, flying, complain)
    conclude(folder)


def sim(
    scenario: shared.ScenarioName,
    out: shared.Out = None,
    settings: shared.Settings = None,
    seed: shared.Seed = 0,
    method: shared.Method = "steering",
    plant: shared.Plant = "model",
    stay: shared.Stay = False,
    overwrite: shared.Overwrite = False,
) -> None:
    """Fly a scenario in one process, without ROS, as fast as it can go."""
    from dcs_ros.planners.methods import check_flight
    from dcs_ros.results import ResultFolder
    from dcs_ros.scenario import load_scenario
    from dcs_ros.sim.flight import Simulation

    loaded = load_scenario(scenario, settings or ())
    check_flight(loaded, method)
    ResultFolder.check_free(out, overwrite)
    with progress(COMPILING):
        simulation = Simulation(loaded, seed, method, plant, stay=stay)
    folder, world = ResultFolder.create(loaded, out, overwrite), simulation.world
    world.log_to(folder.trajectory)
    stopping = catch_signals(signal.SIGINT, signal.SIGTERM)
    with progress("Flying") as update:
        while not (world.over or stopping):
            simulation.step()
            update(world.referee.share_flown, f"{world.step * loaded.dt:.1f} s")
    folder.save_flight(loaded, world.finish(), method=method, plant=plant)
    conclude(folder)


def conclude(folder: "ResultFolder") -> None:
    """Say how a flight ended, and exit with 1 unless the team arrived."""
    if not folder.summary.exists():
        complain(f"aborted: the plant ended without a summary. What it logged is in {folder.path}")
        raise typer.Exit(1)
    summary = folder.read_summary()
    figures = [f"{summary['uncertified_steps']} uncertified steps"]
    if summary["min_separation"] is not None:
        figures.insert(0, f"least separation {summary['min_separation']:.3f} m")
    for miss in summary["missed_waypoints"]:
        complain(f"warning: {miss}.")
    late = sum(summary["uncertified_by_cause"].get(cause, 0) for cause in ("overrun", "no_command"))
    if summary.get("lockstep") is False and late > summary["steps"]:
        complain(f"warning: {late} steps were late. If this machine cannot keep up, use --lockstep.")
    arrived = summary["status"] == "arrived"
    if arrived:
        print(f"arrived in {summary['arrival_time']:g} s: {', '.join(figures)}")
    else:
        complain(f"{summary['status']}: {summary['reason']}")
    print(f"results: {folder.path}")
    if not arrived:
        raise typer.Exit(1)
