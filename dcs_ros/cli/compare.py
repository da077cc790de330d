"""``dcs compare``."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from dcs_ros.cli import options as shared
from dcs_ros.cli.console import complain, progress
from dcs_ros.errors import InputError

if TYPE_CHECKING:
    from dcs_ros.scenario import Scenario

Methods = Annotated[
    list[str] | None,
    typer.Option("--method", help="May be repeated. By default, every method that can fly the scenario."),
]


def compare(
    scenario: shared.ScenarioName,
    methods: Methods = None,
    out: shared.Out = None,
    settings: shared.Settings = None,
    seed: shared.Seed = 0,
    plant: shared.Plant = "model",
    overwrite: shared.Overwrite = False,
) -> None:
    """Fly a scenario with several methods on the same noise, and tabulate and draw the results."""
    from dcs_ros.results import ResultFolder, check_free, new_folder
    from dcs_ros.scenario import load_scenario
    from dcs_ros.sim.plant import make_plant
    from dcs_ros.view.comparison import Figures, draw_comparison, table
    from dcs_ros.view.traffic import MeteredSimulation

    loaded = load_scenario(scenario, settings or ())
    chosen = _choose(loaded, methods)
    make_plant(plant, loaded, 0, seed)  # A bad name is refused before any folder is made.
    if out:
        check_free([out / "comparison.json"], overwrite)
    for method in chosen:
        ResultFolder.check_free(out and out / method, overwrite)
    out = out or new_folder(f"{loaded.name}-compare")

    rows = []
    flights = []
    for method in chosen:
        with progress(f"Flying with {method}") as update:
            simulation = MeteredSimulation(loaded, seed, method, plant)
            folder = ResultFolder.create(loaded, out / method, overwrite)
            world = simulation.world
            world.log_to(folder.trajectory)
            while not world.over:
                simulation.step()
                update(world.referee.share_flown, f"{world.step * loaded.dt:.1f} s")
        flights.append(world.finish())
        folder.save_flight(loaded, flights[-1], method=method, plant=plant)
        rows.append(Figures.of(method, flights[-1], loaded.dt, simulation.bytes_sent))

    summary = {
        "scenario": loaded.name,
        "seed": seed,
        "plant": plant,
        "methods": [asdict(row) for row in rows],
    }
    (out / "comparison.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    draw_comparison(loaded, rows, flights, out / "comparison.png")
    print(table(rows))
    print(f"CPU and bytes are for one drone and one step.\nresults: {out}")
    for method, flight in zip(chosen, flights, strict=True):
        if flight.status != "arrived":
            complain(f"{method}: {flight.status}: {flight.reason}")
    if any(flight.status != "arrived" for flight in flights):
        raise typer.Exit(1)


def _choose(scenario: "Scenario", named: list[str] | None) -> list[str]:
    """Return the methods to fly.

    One that was named must be able to fly the scenario; any other that cannot is left out.
    """
    from dcs_ros.planners.methods import METHODS, check_flight

    chosen = []
    for method in dict.fromkeys(named or METHODS):
        try:
            check_flight(scenario, method)
        except InputError as error:
            if named:
                raise
            complain(f"leaving out {method}: {error}")
        else:
            chosen.append(method)
    if not chosen:
        raise InputError(f"no method can fly {scenario.name}. The reasons are above.")
    return chosen
