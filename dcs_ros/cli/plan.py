"""``dcs plan``."""

from typing import Annotated

import typer

from dcs_ros.cli.console import complain, progress
from dcs_ros.cli.options import Out, Overwrite, ScenarioName, Settings


def plan(
    scenario: ScenarioName,
    out: Out = None,
    settings: Settings = None,
    solver: Annotated[str, typer.Option(help="riccati, clarabel or mosek.")] = "riccati",
    centralized: Annotated[
        bool, typer.Option("--centralized", help="Solve for the team in one piece.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Solve one covariance steering problem, from the starts to the goals in `horizon` steps."""
    from dcs_ros.planners import offline
    from dcs_ros.results import ResultFolder
    from dcs_ros.scenario import load_scenario

    loaded = load_scenario(scenario, settings or ())
    ResultFolder.check_free(out, overwrite)
    with progress("Planning (the first run compiles the solver)") as update:
        result = offline.plan(
            loaded,
            solver=solver,
            centralized=centralized,
            on_round=lambda count, *residuals: update(note=f"round {count}, residual {max(residuals):.1e} m"),
        )
    folder = ResultFolder.create(loaded, out, overwrite)
    folder.save_plan(loaded, result, solver=solver, centralized=centralized)
    if result.status != "solved":
        complain(f"{result.status}: {result.reason}")
        raise typer.Exit(1)
    print(f"solved: cost {result.cost:.7g}, in {result.rounds} round{'s' * (result.rounds != 1)}")
    print(f"results: {folder.path}")
