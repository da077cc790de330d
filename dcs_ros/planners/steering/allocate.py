"""Builds the tables of a batch from a scenario, and sorts a team into batches."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dcs_ros.arrays import Indices, Mask, Matrix, Records, grown, page_in
from dcs_ros.geometry.clearance import ObstacleTable
from dcs_ros.geometry.nearby import within_range
from dcs_ros.planners.constraints import Constraints
from dcs_ros.planners.steering import settings
from dcs_ros.planners.steering.local.constraints import SHEET, Rowset, rows_needed
from dcs_ros.planners.steering.local.solve import Problem
from dcs_ros.planners.steering.messages.pool import COMMITTED, Mailbag, measure_rows
from dcs_ros.planners.steering.progress.right_of_way import NO_CLAIM
from dcs_ros.planners.steering.state import (
    DRONE,
    PEER,
    RULES,
    STANDING,
    blank_plans,
    blank_roster,
    plans_of,
    policy_of,
    widened,
)
from dcs_ros.planners.steering.step import Batch, mark_held
from dcs_ros.planners.systems import system_of
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.resolved import GOAL_RADIUS
from dcs_ros.solvers.receding.gains import Policy, regulator_for
from dcs_ros.solvers.receding.mean_qp import blank_active_set
from dcs_ros.solvers.receding.qp_rows import Programme, in_runs, programme_with
from dcs_ros.solvers.rows import join


@lru_cache(maxsize=4)
def kinds(scenario: Scenario) -> list[list[int]]:
    """The drones' indices, in groups that pose the same problem and so can share a batch."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, drone in enumerate(scenario.drones):
        bound = drone.goal_covariance
        arrays = (drone.noise, drone.Q, drone.R, *((bound.indices, bound.matrix) if bound else ()))
        key = (drone.model, drone.limits, drone.radius, *(array.tobytes() for array in arrays))
        groups.setdefault((*key, id(drone.estimation_error)), []).append(index)
    return list(groups.values())


@lru_cache(maxsize=4)
def _peers(scenario: Scenario) -> Records:
    peers = np.zeros(len(scenario.drones), PEER)
    peers["radius"], peers["goal"] = scenario.radii, scenario.goals
    for kind in kinds(scenario):
        peers["leash"][kind] = settings.leash_length(scenario, scenario.drones[kind[0]])
        system, d = system_of(scenario.drones[kind[0]]), scenario.dimension
        spread = system.A @ system.noise @ system.A.T + system.noise + system.estimation_error
        peers["covariance"][kind, :d, :d] = spread[:d, :d]
    return peers


def around_starts(scenario: Scenario, places: Matrix, owners: Indices) -> tuple[Indices, Indices]:
    """The drones that start within range of each place, as ``within_range`` gives them."""
    return within_range(places, owners, scenario.starts, float(scenario.network.range or np.inf))


@lru_cache(maxsize=4)
def crowd(scenario: Scenario) -> int:
    """The most neighbours that any drone has at its start."""
    first, _ = around_starts(scenario, scenario.starts, np.arange(len(scenario.drones)))
    return int(np.diff(first).max())


def _rules(scenario: Scenario, constraints: Constraints) -> Records:
    rules = np.zeros(1, RULES)
    (each,), reach = rules, scenario.network.range or np.inf
    each.dt, each.quantile, each.height_scale = scenario.dt, scenario.quantile, scenario.scale[2]
    each.positions, each.goal_radius, each.edge = scenario.dimension, GOAL_RADIUS, settings.EDGE * reach
    each.rounds, each.terse = scenario.planner.rounds, settings.may_be_terse(scenario)
    each.latency, each.patience = settings.latency(scenario), settings.patience(scenario)
    each.obstacle_source, each.drone_source = constraints.first_obstacle, constraints.drone_source(0)
    each.leash_source = constraints.leash_source
    return rules


class Tables:
    """Raises InfeasibleError if these drones, which are of one kind, cannot hold station."""

    def __init__(self, scenario: Scenario, members: Sequence[int], obstacles: ObstacleTable) -> None:
        drone, T, count = scenario.drones[members[0]], scenario.horizon, len(members)
        n, m = drone.model.B.shape
        self.constraints = constraints = Constraints(scenario, drone)
        self._limits = join([in_runs(rows, T) for rows in (constraints.limits, *constraints.radio_speed())])
        drones, peers = np.zeros(count, DRONE), _peers(scenario)
        drones["index"], drones["radius"], drones["leash"] = members, drone.radius, peers["leash"][members[0]]
        plans, roster = blank_plans(count, T, n, m, self._limits.size), blank_roster(count, T)
        standings, present = np.zeros(count, STANDING), np.zeros((count, 0), np.int32)
        rules, slots = _rules(scenario, constraints), np.zeros(len(peers) + 1, np.int64)
        self.batch = Batch(rules, peers, drones, standings, present, slots, plans, roster)

        regulator = regulator_for(system_of(drone), constraints.limits, scenario.dimension, T, scenario.dt)
        self._limits.compliance[:] = regulator.compliance[self._limits.step]
        self._runs = self._limits.size // T
        sheet, programme = np.zeros(1, SHEET), self._programme(0)
        sheet["positions"], sheet["stretch"] = scenario.dimension, max(scenario.scale)
        self.problem = Problem(
            regulator,
            self._limits.bound,
            obstacles,
            Rowset(
                sheet,
                programme,
                regulator.compliance,
                regulator.shares,
                np.zeros((T + 1, 3)),
                np.zeros((T + 1, 3, 3)),
            ),
            blank_active_set(regulator.mean),
            Policy._make(part.copy() for part in policy_of(plans_of(plans, 0), 0)),
            np.zeros((max(T + 1, 3), n + m, n + m)),
            np.zeros((T + 1, 6)),
            np.zeros((T, 3)),
        )
        self.widen(1)

    @property
    def slots(self) -> int:
        return int(self.batch.roster.indices.shape[1])

    def widen(self, slots: int) -> None:
        """Make room for this many neighbours of each drone."""
        batch, problem = self.batch, self.problem
        self.batch = batch._replace(
            roster=widened(batch.roster, slots), present=grown(batch.present, len(batch.present), slots)
        )
        capacity = rows_needed(len(problem.normals), slots, len(problem.obstacles.radius))
        self.problem = problem._replace(rowset=problem.rowset._replace(programme=self._programme(capacity)))

    def _programme(self, capacity: int) -> Programme:
        programme = programme_with(self._limits, self._runs, capacity)
        programme.rows["hard"] = True
        return programme

    def page_in(self, neighbours: int) -> None:
        """Touch the memory that the first steps will, or those would be slower than all the rest."""
        plans, roster = self.batch.plans, self.batch.roster
        page_in(plans.covariances, plans.learned)
        page_in(roster.neighbours[:, :neighbours], roster.drawers[:, :neighbours])

    def stand_at(self, step: int, states: Matrix, places: Matrix) -> None:
        """Prepare for TAKE_OFF: a first plan from ``states`` to rest at ``places``."""
        drones, plans = self.batch.drones, self.batch.plans
        drones["step"] = drones["plan_step"] = drones["posed_for"] = step
        drones["joining_until"] = step and step + self.batch.rules[0].patience + 2
        plans.start[:], plans.reference[:], plans.tube_means[:, COMMITTED] = (
            states,
            places[:, None],
            places[:, None],
        )

    def mark_held(self, held: Mask) -> None:
        mark_held(self.batch.drones, self.batch.roster, held)


def post_guesses(scenario: Scenario, indices: Indices, bag: Mailbag, rows: Indices) -> None:
    """Each drone at its start, with two steps of noise: what any other can work out from the scenario."""
    headers = np.zeros(len(rows), bag.mail.headers.dtype)
    headers["sender"], headers["claim"] = indices, NO_CLAIM
    bag.mail.headers[rows] = headers
    bag.mail.means[rows, COMMITTED] = scenario.starts[indices, None]
    bag.mail.covariances[rows, COMMITTED] = _peers(scenario)["covariance"][indices, None]
    measure_rows(bag.mail, rows)
