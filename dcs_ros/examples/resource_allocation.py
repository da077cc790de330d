"""Nine plants buy three resources to make three products, and together must buy all that they use.

Plant i chooses its output dᵢ and its purchase sᵢ. With R the recipe, it pays ‖Rdᵢ − sᵢ‖² to move or store the
difference, and pᵢ·sᵢ at its own prices. It must fill its own orders, dᵢ ≥ oᵢ, and the team needs
Σᵢ(Rdᵢ − sᵢ) ≤ 0. The problem's form is the paper's. The numbers and the graph are ours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dcs_ros.arrays import Array
from dcs_ros.distributed.violation_free import (
    FiniteTimeLaw,
    GradientLaw,
    LocalProblem,
    QuadraticCost,
    Share,
    Team,
    TeamSolution,
    solve_central,
)
from dcs_ros.examples.network import AGENTS, EDGES
from dcs_ros.examples.output import make_folder, new_picture, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESOURCES = ("resource 1", "resource 2", "resource 3")
RECIPE = np.array([[1.0, 0.3, 0.2], [0.3, 1.0, 0.4], [0.2, 0.4, 1.0]])
# A row for each plant.
ORDERS = np.array([[2, 1, 3, 1, 2, 3, 1, 2, 1], [1, 3, 1, 2, 2, 1, 3, 1, 2], [3, 1, 2, 2, 1, 1, 2, 3, 1]]).T
PRICES = np.array([[1, 2, 4, 1, 3, 5, 2, 4, 5], [8, 7, 9, 4, 5, 6, 2, 3, 1], [9, 4, 6, 8, 7, 10, 5, 9, 5]]).T

GRADIENT_LAW = GradientLaw(gain=1.0)
FINITE_TIME_LAW = FiniteTimeLaw(gain=1.0, saturation=0.5)
TIME_STEP = 0.01
ROUNDS = 400


@dataclass(frozen=True)
class LawFigures:
    """What one law achieved."""

    first_cost: float
    final_cost: float
    worst_constraint: float
    """The largest Σᵢ(Rdᵢ − sᵢ) in any round, for any resource. Above 0 is a violation."""
    final_disagreement: float
    """The widest gap between two plants' multipliers for one resource."""


@dataclass(frozen=True)
class ResourceAllocationFigures:
    """The figures of the resource allocation example, for each of its two laws."""

    rounds: int
    central_cost: float
    gradient: LawFigures
    finite_time: LawFigures


def run_resource_allocation(folder: Path | str) -> ResourceAllocationFigures:
    """Run both laws, and write resource-allocation.png and resource-allocation.json into ``folder``."""
    folder = make_folder(folder)
    problems = [_plant(i) for i in range(AGENTS)]
    central = solve_central(problems)
    teams = (Team(problems, EDGES, law, time_step=TIME_STEP) for law in (GRADIENT_LAW, FINITE_TIME_LAW))
    gradient, finite_time = ([team.step() for _ in range(ROUNDS)] for team in teams)
    figures = ResourceAllocationFigures(ROUNDS, central.cost, _measure(gradient), _measure(finite_time))
    picture = _draw(central, {"Gradient law": gradient, "Finite-time law": finite_time})
    save(folder, "resource-allocation", picture, figures)
    return figures


def _plant(i: int) -> LocalProblem:
    """Return plant i's problem in (d, s).

    Each order is a constraint with one member, so the form is sparse.
    """
    deficit = np.hstack([RECIPE, -np.eye(3)])
    shares = {name: Share(row) for name, row in zip(RESOURCES, deficit, strict=True)}
    for k, order in enumerate(ORDERS[i]):
        shares[f"order {k + 1} of plant {i}"] = Share(-np.eye(6)[k], order)
    return LocalProblem(QuadraticCost(2 * deficit.T @ deficit, np.r_[np.zeros(3), PRICES[i]]), shares)


def _deficits(rounds: Sequence[TeamSolution]) -> Array:
    """Σᵢ(Rdᵢ − sᵢ), as (round, resource)."""
    totals = (solution.constraints for solution in rounds)
    return np.array([[total[name] for name in RESOURCES] for total in totals])


def _measure(rounds: Sequence[TeamSolution]) -> LawFigures:
    return LawFigures(
        rounds[0].cost, rounds[-1].cost, float(_deficits(rounds).max()), rounds[-1].disagreement
    )


def _draw(central: TeamSolution, runs: dict[str, list[TeamSolution]]) -> "Figure":
    picture = new_picture(11, 5.6)
    panels = picture.subplots(len(runs), 3, sharex=True, sharey="col")
    for (cost, multipliers, deficit), (law, rounds) in zip(panels, runs.items(), strict=True):
        cost.semilogy([abs(solution.cost - central.cost) for solution in rounds], color="black")
        cost.set(title=f"{law}: cost error", ylabel="|cost − central cost|")
        for m, (name, total) in enumerate(zip(RESOURCES, _deficits(rounds).T, strict=True)):
            multipliers.plot([[a.multipliers[name] for a in s.agents] for s in rounds], color=f"C{m}", lw=0.8)
            multipliers.axhline(central.agents[0].multipliers[name], color="black", ls=":", lw=1)
            deficit.plot([[a.usage[name] for a in s.agents] for s in rounds], color=f"C{m}", lw=0.5)
            deficit.plot(total, color=f"C{m}", lw=6 - 2 * m, label=name, zorder=3)
        multipliers.set(title="Multipliers (dotted: central)")
        deficit.set(title="Use − purchase (thick: team total)")
    panels[0, 1].legend(*panels[0, 2].get_legend_handles_labels(), loc="upper right", fontsize="small")
    for panel in panels[-1]:
        panel.set_xlabel("round")
    return picture
