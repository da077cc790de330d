"""``dcs check``."""

import typer

from dcs_ros.cli.console import complain, progress
from dcs_ros.cli.options import Method, ScenarioName, Settings


def check(scenario: ScenarioName, settings: Settings = None, method: Method = "steering") -> None:
    """Validate a scenario, and say what is wrong or cannot be reached."""
    from dcs_ros.planners.reachability import (
        abridged,
        advice,
        is_for_planning,
        unreachable_in_flight,
        unreachable_in_plan,
    )
    from dcs_ros.scenario import load_scenario
    from dcs_ros.scenario.flight_risk import describe_risk

    loaded = load_scenario(scenario, settings or ())
    if loaded.vehicles:
        from dcs_ros.vehicles.preflight import check_vehicles

        check_vehicles(loaded)
    planning = is_for_planning(loaded)
    with progress("Checking"):
        problems = list(unreachable_in_plan(loaded) if planning else unreachable_in_flight(loaded, method))
    for problem in abridged(problems):
        complain(problem)
    for warning in advice(loaded, method):
        complain(f"warning: {warning}")
    if problems:
        raise typer.Exit(1)
    count = len(loaded.drones)
    use = "plan" if planning else "fly"
    print(f"{loaded.name} is valid, with {count} drone{'s' * (count != 1)}, and ready to {use}.")
    if risk := describe_risk(loaded, one_plan=planning):
        print(risk)
