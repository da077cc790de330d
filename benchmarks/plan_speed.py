"""``dcs_ros.plan`` in a warm process, against Clarabel's own solve time. Add --quick to skip the slow ones.

Ours is CPU time, sampled before, between and after Clarabel's solves. Clarabel reports wall time, so on a
busy machine that is cut to the share of a core that this process had.
"""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

from dcs_ros import Scenario, load_scenario, plan
from dcs_ros.planners.systems import system_of

Row = dict[str, Any]
QUADROTOR = "model.type=linear_quadrotor"
UNLIMITED = "limits={}"
# Each is a title, a shipped scenario, its changes, and whether the full programme is among the slowest.
FULL: tuple[tuple[str, str, list[str], bool], ...] = (
    ("plan_textbook", "plan_textbook", [], False),
    ("plan_corridor", "plan_corridor", [], False),
    ("plan_corridor, no limits", "plan_corridor", [UNLIMITED], False),
    ("plan_corridor, 12 states", "plan_corridor", [QUADROTOR], False),
    ("plan_crossing", "plan_crossing", [], True),
)
PER_STEP: tuple[tuple[str, str, list[str]], ...] = (
    ("plan_textbook", "plan_textbook", []),
    ("plan_corridor, no limits", "plan_corridor", [UNLIMITED]),
    ("plan_corridor, no limits, 12 states", "plan_corridor", [UNLIMITED, QUADROTOR]),
)
SAME_COST = 1e-3

# Calls its argument now and then, and returns the cost and the solver's own seconds.
Reference = Callable[[Scenario, Callable[..., None]], tuple[float, float]]


def _full_programme(scenario: Scenario, between: Callable[..., None]) -> tuple[float, float]:
    result = plan(scenario, solver="clarabel", centralized=True, on_round=between)
    if result.cost is None:
        raise RuntimeError(f"Clarabel found no plan for {scenario.name}: {result.reason}")
    return result.cost, result.solver_seconds


def _per_step(scenario: Scenario, between: Callable[..., None]) -> tuple[float, float]:
    from benchmarks.semidefinite import solve_per_step

    runs = [solve_per_step(system_of(scenario.drones[0]), scenario.horizon) for _ in range(3)]
    return runs[0][0], statistics.median(seconds for _, seconds in runs)


def _compare(title: str, scenario: Scenario, form: str, reference: Reference | None) -> Row:
    ours = plan(scenario)
    samples = []
    if ours.cost is None:
        raise RuntimeError(f"no plan for {title}: {ours.reason}")

    def sample(*_: object) -> None:
        for _repeat in range(3):
            started = time.process_time()
            plan(scenario)
            samples.append(time.process_time() - started)

    sample()
    cost = seconds = None
    if reference:
        cpu = time.process_time()
        wall = time.perf_counter()
        cost, seconds = reference(scenario, sample)
        seconds *= min((time.process_time() - cpu) / (time.perf_counter() - wall), 1)
        if abs(ours.cost / cost - 1) > SAME_COST:
            raise RuntimeError(f"{title} costs {ours.cost:.7g}, but {cost:.7g} by the {form}.")
    sample()
    median = statistics.median(samples)
    return {
        "problem": title,
        "form": form,
        "cost": ours.cost,
        "rounds": ours.rounds,
        "seconds": median,
        "reference_cost": cost,
        "reference_seconds": seconds,
        "ratio": seconds and seconds / median,
    }


def measure_full_programme(quick: bool) -> list[Row]:
    """With ``quick``, the slowest problems have no reference, and a ratio of None."""
    return [
        _compare(
            title, load_scenario(name, changes), "full programme", None if slow and quick else _full_programme
        )
        for title, name, changes, slow in FULL
    ]


def measure_per_step() -> list[Row]:
    return [
        _compare(title, load_scenario(name, changes), "per-step form", _per_step)
        for title, name, changes in PER_STEP
    ]


def measure(quick: bool) -> list[Row]:
    return measure_full_programme(quick) + measure_per_step()


def table(rows: list[Row]) -> str:
    lines = [
        "| Problem | Clarabel solves the | Cost | Clarabel's cost | `plan` [ms] | Clarabel [s] | Ratio |",
        "| --- " * 7 + "|",
    ]
    for row in rows:
        theirs = [
            "-" if row[key] is None else format(row[key], style)
            for key, style in (("reference_cost", ".7g"), ("reference_seconds", ".3g"), ("ratio", ",.0f"))
        ]
        cells = (
            row["problem"],
            row["form"],
            f"{row['cost']:.7g}",
            theirs[0],
            f"{1e3 * row['seconds']:.1f}",
            *theirs[1:],
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table(measure("--quick" in sys.argv[1:])))
