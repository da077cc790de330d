"""What ``dcs check`` asks of guidance. The answers come from the same searches as in a flight."""

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.planners.guidance.group import MAX_MEMBERS, solver_of
from dcs_ros.planners.guidance.guide import has_passages
from dcs_ros.planners.guidance.order.solver import finish
from dcs_ros.planners.guidance.space.free_space import has_map
from dcs_ros.planners.navigator import Navigator
from dcs_ros.scenario import Scenario


def has_route(scenario: Scenario, index: int, here: Vector, there: Vector) -> bool:
    """Whether the drone has a way between two places, with the margins that its risk needs."""
    if not has_map(scenario):
        return True
    navigator = Navigator(scenario, scenario.drones[index])
    navigator.set_goal(there)
    while True:
        navigator.reference(0, np.array([here]))
        if not navigator.searching:
            return navigator.remaining < np.inf


def is_unsolvable(scenario: Scenario) -> bool:
    """Whether it is certain that no order of passage takes every drone from its start to its goal."""
    if not has_passages(scenario) or len(scenario.drones) > MAX_MEMBERS:
        return False
    solver = solver_of(scenario)
    drones = np.arange(len(scenario.drones))
    solution = finish(solver.solve(drones, scenario.starts, scenario.goals, np.zeros((0, 6)), 0))
    return bool(solution and solution.impossible)
