"""One drone's own part of the team's problem: its system, its limits and the obstacles."""

import itertools

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.errors import InfeasibleError
from dcs_ros.geometry.clearance import in_sight, obstacle_table
from dcs_ros.geometry.tube import Tube, tube_of
from dcs_ros.planners.constraints import Constraints
from dcs_ros.planners.navigator import corners_to_goal
from dcs_ros.planners.systems import system_of
from dcs_ros.scenario import Scenario
from dcs_ros.solvers.lqr import riccati
from dcs_ros.solvers.policy import Policy
from dcs_ros.solvers.rows import Rows
from dcs_ros.solvers.screening import room_in


class Member:
    """Holds one drone's system and constraints, and evaluates its policies against them."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        self.scenario = scenario
        self.drone = scenario.drones[index]
        self.system = system_of(self.drone)
        self.constraints = Constraints(scenario, self.drone)

    def tube(self, policy: Policy) -> Tube:
        return tube_of(0, policy.mean, policy.covariance, self.scenario.dimension)

    def room(self, rows: Rows, policy: Policy) -> Vector:
        """Return how far inside each of ``rows`` the policy is. The rows are on the state alone."""
        return room_in(rows, np.ascontiguousarray(policy.mean), np.ascontiguousarray(policy.covariance))

    def detour(self, path: Matrix) -> Matrix:
        """Return ``path`` if it misses the fixed obstacles, or else the shortest way round, at its pace."""
        fixed = [obstacle for obstacle in self.scenario.obstacles if not obstacle.moves]
        table = obstacle_table(fixed)
        drone = self.drone
        if not fixed or all(
            in_sight(table, tuple(a), tuple(b), drone.radius / 2) for a, b in itertools.pairwise(path)
        ):
            return path
        corners = corners_to_goal(self.scenario, drone, path[0])
        if corners is None:
            raise InfeasibleError(f"{drone.name} has no way to its goal past the obstacles in its workspace.")
        pace, along = (np.r_[0, np.linalg.norm(np.diff(p, axis=0), axis=1).cumsum()] for p in (path, corners))
        return np.column_stack([np.interp(pace / pace[-1] * along[-1], along, axis) for axis in corners.T])

    def compliance(self) -> Vector:
        """How far a unit of force moves the mean position at each step [m² per unit of cost]."""
        system = self.system
        horizon = self.scenario.horizon
        n = len(self.system.A)
        weights = np.zeros((horizon + 1, self.constraints.width, self.constraints.width))
        weights[:-1, :n, :n] = system.Q
        weights[:-1, n:, n:] = system.R
        weights[-1, :n, :n] = 1e6 * np.eye(n) / np.abs(system.B @ np.linalg.solve(system.R, system.B.T)).max()
        gains, curvatures = riccati(system.A, system.B, weights)
        responses = np.zeros((horizon + 1, n, n))
        d = self.scenario.dimension
        drives = system.B @ np.linalg.inv(2 * curvatures) @ system.B.T
        for k, F in enumerate(system.A + system.B @ gains):
            responses[k + 1] = F @ responses[k] @ F.T + drives[k]
        sizes = np.trace(responses[:, :d, :d], axis1=1, axis2=2) / d
        return np.asarray(np.maximum(sizes, 0.1 * sizes.max()))
