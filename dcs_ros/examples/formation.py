"""Nine robots change from a grid to a ring, under two limits on the whole team that relax with time.

Each robot has ṗᵢ = uᵢ in the plane. A consensus law with one leader gives the nominal uᵢ. The limits are
Σᵢ(xᵢ + yᵢ) ≤ r₁(t) and Σᵢ(xᵢ − yᵢ) ≤ r₂(t). With h = r − Σᵢ a·pᵢ, a safe controller minimises
½Σᵢ‖uᵢ − nominalᵢ‖² subject to the barrier condition ḣ + h ≥ 0. The problem's form and its four cases are the
paper's. The numbers and the graph are ours.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import Polynomial

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.distributed.violation_free import (
    FiniteTimeLaw,
    LocalProblem,
    QuadraticCost,
    Share,
    Team,
    TeamSolution,
    solve_central,
    solve_local,
)
from dcs_ros.examples.network import AGENTS, EDGES, SIDE
from dcs_ros.examples.output import make_folder, new_picture, save

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEADER = 4  # the middle of the grid, and of the ring
START = np.array([(i % SIDE - 1.0, i // SIDE - 1.0) for i in range(AGENTS)])  # [m]
TARGET = np.array([4.0, 1.0]) + 2.0 * START / np.maximum(np.linalg.norm(START, axis=1, keepdims=True), 1)
FORMATION_GAIN = 3.0  # [1/s]
LEADER_GAIN = 5.0  # [1/s]

LIMITS = ("Σ(x + y)", "Σ(x − y)")
NORMALS = np.array([[1.0, 1.0], [1.0, -1.0]])
# r(t) [m]. Each is convex in t, so an Euler step that keeps the barrier condition keeps h ≥ 0.
CEILINGS = (Polynomial([18.0, 0.5, 0.55]), Polynomial([11.0, 0.0, 0.45]))
CEILING_RATES = tuple(ceiling.deriv() for ceiling in CEILINGS)

LAW = FiniteTimeLaw(gain=20.0, saturation=4.0)
TIME_STEP = 0.02  # [s]
TIMES = TIME_STEP * np.arange(701)

Controller = Callable[[Sequence[LocalProblem]], TeamSolution]


@dataclass(frozen=True)
class CaseFigures:
    """What one controller achieved, on its own trajectory."""

    least_margin: float
    """The least h [m] of either limit at any step. Below 0 is a violation."""
    worst_condition: float
    """The largest −(ḣ + h) [m/s] of either limit at any step. Above 0 breaks the coupling constraint."""
    cost: float
    """∫ ½Σᵢ‖uᵢ − nominalᵢ‖² dt [m²/s]."""
    final_error: float
    """The farthest that a robot ends from its target [m]."""


@dataclass(frozen=True)
class FrozenCosts:
    """The same integral for each safe controller, all asked at the states of the distributed trajectory."""

    centralised: float
    distributed: float
    naive: float


@dataclass(frozen=True)
class HeldFigures:
    """Where the law ends, from y = 0, if time stops at the centralised case's costliest step."""

    time: float
    central_cost: float
    distributed_cost: float
    disagreement: float


@dataclass(frozen=True)
class FormationFigures:
    """The figures of the formation example, for each of its four controllers."""

    nominal: CaseFigures
    centralised: CaseFigures
    distributed: CaseFigures
    naive: CaseFigures
    frozen_costs: FrozenCosts
    held: HeldFigures


@dataclass(frozen=True, eq=False)
class _Run:
    positions: Array  # (step, robot, axis)
    velocities: Array  # (step, robot, axis)
    costs: Vector  # (step,)

    @property
    def margins(self) -> Matrix:
        """h, as (step, limit)."""
        return np.transpose([r(TIMES) for r in CEILINGS]) - self.positions.sum(axis=1) @ NORMALS.T


def run_formation(folder: Path | str) -> FormationFigures:
    """Run the four cases, and write formation.png and formation.json into ``folder``."""
    folder = make_folder(folder)
    team = Team(_problems(0.0, START), EDGES, LAW, time_step=TIME_STEP)
    runs = {
        "nominal": _simulate(None),
        "centralised": _simulate(solve_central),
        "distributed": _simulate(team.step),
        "naive": _simulate(_solve_alone),
    }
    frozen = _frozen_costs(runs["distributed"])
    figures = FormationFigures(
        **{case: _measure(run) for case, run in runs.items()},
        frozen_costs=FrozenCosts(**{case: _integral(costs) for case, costs in frozen.items()}),
        held=_hold(runs["centralised"]),
    )
    save(folder, "formation", _draw(runs, frozen), figures)
    return figures


def _nominal(positions: Matrix) -> Matrix:
    """Each robot corrects its offsets from its neighbours. Only the leader knows where the ring is."""
    errors = positions - TARGET
    velocities = np.zeros_like(positions)
    for i, j in EDGES:
        pull = FORMATION_GAIN * (errors[j] - errors[i])
        velocities[i] += pull
        velocities[j] -= pull
    velocities[LEADER] -= LEADER_GAIN * errors[LEADER]
    return velocities


def _problems(time: float, positions: Matrix) -> list[LocalProblem]:
    """Return each robot's problem at ``time`` [s]. Its share of −(ḣ + h) ≤ 0 is a·uᵢ + a·pᵢ − (r + ṙ)/N."""
    allowed = np.array([r(time) + rate(time) for r, rate in zip(CEILINGS, CEILING_RATES, strict=True)])
    offsets = positions @ NORMALS.T - allowed / AGENTS
    return [
        LocalProblem(
            QuadraticCost(np.eye(2), -nominal, nominal @ nominal / 2),
            {name: Share(NORMALS[m], offset[m]) for m, name in enumerate(LIMITS)},
        )
        for nominal, offset in zip(_nominal(positions), offsets, strict=True)
    ]


def _solve_alone(problems: Sequence[LocalProblem]) -> TeamSolution:
    """The naive controller: y stays 0, so no robot can use another's slack."""
    return TeamSolution(tuple(solve_local(problem) for problem in problems))


def _simulate(controller: Controller | None) -> _Run:
    positions = [START]
    velocities = []
    costs = []
    for time in TIMES:
        velocity = nominal = _nominal(positions[-1])
        if controller is not None:
            solution = controller(_problems(time, positions[-1]))
            velocity = np.array([agent.decision for agent in solution.agents])
        velocities.append(velocity)
        costs.append(np.sum((velocity - nominal) ** 2) / 2)
        positions.append(positions[-1] + TIME_STEP * velocity)
    return _Run(np.array(positions[:-1]), np.array(velocities), np.array(costs))


def _frozen_costs(distributed: _Run) -> dict[str, Vector]:
    states = (_problems(time, p) for time, p in zip(TIMES, distributed.positions, strict=True))
    central, naive = np.array([(solve_central(p).cost, _solve_alone(p).cost) for p in states]).T
    return {"centralised": central, "distributed": distributed.costs, "naive": naive}


def _hold(centralised: _Run) -> HeldFigures:
    step = int(centralised.costs.argmax())
    problems = _problems(TIMES[step], centralised.positions[step])
    settled = Team(problems, EDGES, LAW, time_step=TIME_STEP).solve()
    return HeldFigures(float(TIMES[step]), float(centralised.costs[step]), settled.cost, settled.disagreement)


def _integral(costs: Vector) -> float:
    return float(costs.sum() * TIME_STEP)


def _measure(run: _Run) -> CaseFigures:
    margin_rates = (
        np.transpose([rate(TIMES) for rate in CEILING_RATES]) - run.velocities.sum(axis=1) @ NORMALS.T
    )
    return CaseFigures(
        least_margin=float(run.margins.min()),
        worst_condition=float(-(margin_rates + run.margins).min()),
        cost=_integral(run.costs),
        final_error=float(np.linalg.norm(run.positions[-1] - TARGET, axis=1).max()),
    )


def _draw(runs: dict[str, _Run], frozen: dict[str, Vector]) -> "Figure":
    picture = new_picture(11, 5.8)
    grid = picture.add_gridspec(2, 1, height_ratios=(2, 3))
    top, bottom = (picture.add_subfigure(grid[row]) for row in range(2))
    *margins, cost = bottom.subplots(1, 3, sharex=True)
    maps = top.subplots(1, len(runs), sharex=True, sharey=True)
    for k, (paths, (case, run)) in enumerate(zip(maps, runs.items(), strict=True)):
        colour = f"C{k}"
        style = "--" if case == "distributed" else "-"
        paths.plot(run.positions[..., 0], run.positions[..., 1], color=colour, lw=1)
        paths.plot(*START.T, "o", color="grey", ms=4)
        paths.plot(*TARGET.T, "x", color="black", ms=5)
        paths.set(title=case, aspect="equal", xlabel="x [m]")
        for panel, margin in zip(margins, run.margins.T, strict=True):
            panel.plot(TIMES, margin, style, color=colour, label=case)
        if case in frozen:
            cost.plot(TIMES, frozen[case], style, color=colour)
    maps[0].set_ylabel("y [m]")
    for panel, name in zip(margins, LIMITS, strict=True):
        panel.axhline(0, color="black", lw=0.8)
        panel.set(title=f"Margin of {name}", xlabel="time [s]", ylabel="h [m]", xlim=(0, 9))
        panel.set_ylim(-8, 36)
    margins[1].legend(loc="upper center", ncols=2, fontsize="small")
    cost.set_yscale("symlog", linthresh=0.1)
    cost.set_ylim(-0.02, 300)
    cost.set(title="Cost at the distributed case's states", xlabel="time [s]", ylabel="½Σ‖u − nominal‖²")
    return picture
