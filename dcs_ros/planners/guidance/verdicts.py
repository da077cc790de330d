"""What ``dcs check`` asks about a team. The answer comes from the same search as in a flight."""

import numpy as np

from dcs_ros.planners.guidance.group import MAX_MEMBERS, solver_of
from dcs_ros.planners.guidance.guide import has_passages
from dcs_ros.planners.guidance.order.solver import finish
from dcs_ros.scenario import Scenario


def is_unsolvable(scenario: Scenario) -> bool:
    """Whether it is certain that no order of passage takes every drone from its start to its goal."""
    if not has_passages(scenario) or len(scenario.drones) > MAX_MEMBERS:
        return False
    solver = solver_of(scenario)
    drones = np.arange(len(scenario.drones))
    solution = finish(solver.solve(drones, scenario.starts, scenario.goals, np.zeros((0, 6)), 0))
    return bool(solution and solution.impossible)
