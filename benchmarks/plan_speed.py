"""``dcs_ros.plan`` in a warm process, against Clarabel's own solve time on the full programme."""

import statistics
import timeit
from functools import partial

from dcs_ros import load_scenario, plan


def main() -> None:
    for name in ("plan_corridor", "plan_crossing"):
        scenario = load_scenario(name)
        ours = plan(scenario)
        seconds = statistics.median(timeit.repeat(partial(plan, scenario), number=1, repeat=9))
        reference = plan(scenario, solver="clarabel", centralized=True)
        print(
            f"{name}: riccati {1e3 * seconds:.1f} ms, cost {ours.cost:.7g}; "
            f"Clarabel {reference.solver_seconds:.2f} s, cost {reference.cost:.7g}; "
            f"{reference.solver_seconds / seconds:.0f} times faster"
        )


if __name__ == "__main__":
    main()
