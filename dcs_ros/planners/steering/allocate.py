"""Builds the tables of a batch from a scenario, and sorts a team into batches."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from dcs_ros.arrays import Indices, Mask, Matrix, grown, page_in
from dcs_ros.errors import InfeasibleError
from dcs_ros.geometry.clearance import ObstacleTable
from dcs_ros.geometry.nearby import within_range
from dcs_ros.jit.records import Table, blank
from dcs_ros.models.gaussian import deviations_for, outside
from dcs_ros.planners.constraints import Constraints
from dcs_ros.planners.steering import settings
from dcs_ros.planners.steering.agent import Workspace
from dcs_ros.planners.steering.local.rowset import RowContext, Rowset, rows_needed
from dcs_ros.planners.steering.messages.pool import COMMITTED, Header, MessagePool, measure_rows
from dcs_ros.planners.steering.state import DroneState, NeighbourSummary, Parameters, Peer
from dcs_ros.planners.steering.step import mark_held
from dcs_ros.planners.steering.tables import Batch, blank_plans, blank_table, widened
from dcs_ros.planners.systems import limits_of, system_of
from dcs_ros.scenario import Drone, Scenario
from dcs_ros.solvers.receding.distribution import SCRATCH
from dcs_ros.solvers.receding.feasibility import AIM_INSIDE
from dcs_ros.solvers.receding.mean_qp import blank_active_set
from dcs_ros.solvers.receding.qp_rows import Programme, in_runs, programme_with
from dcs_ros.solvers.receding.regulator import Regulator, regulator_for


@lru_cache(maxsize=4)
def kinds(scenario: Scenario) -> list[list[int]]:
    """The drones' indices, in groups that pose the same problem and so can share a batch."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, drone in enumerate(scenario.drones):
        bound = drone.goal_covariance
        arrays = (drone.noise, drone.Q, drone.R, *((bound.indices, bound.matrix) if bound else ()))
        key = (drone.model, drone.limits, drone.radius, *(array.tobytes() for array in arrays))
        groups.setdefault((*key, id(drone.estimation_error), id(drone.perception)), []).append(index)
    return list(groups.values())


@lru_cache(maxsize=16)
def _regulator(scenario: Scenario, index: int) -> Regulator:
    """The regulator of a kind of drone, by the ``index`` of its first."""
    drone = scenario.drones[index]
    return regulator_for(
        system_of(drone),
        limits_of(drone, scenario),
        scenario.dimension,
        scenario.horizon,
        scenario.dt,
        scale=scenario.length_scale,
        steered=scenario.planner.gains == "steered",
    )


@lru_cache(maxsize=4)
def _peers(scenario: Scenario) -> Table[Peer]:
    peers = blank(Peer, len(scenario.drones))
    peers["radius"] = scenario.radii
    peers["goal"] = scenario.goals
    for kind in kinds(scenario):
        peers["leash"][kind] = settings.leash_length(scenario, scenario.drones[kind[0]])
        d = scenario.dimension
        with suppress(InfeasibleError):  # That kind's own planner refuses the flight, under its own name.
            peers["covariance"][kind, :d, :d] = _regulator(scenario, kind[0]).tight_covariance[:d, :d]
    return peers


def around_starts(scenario: Scenario, places: Matrix, owners: Indices) -> tuple[Indices, Indices]:
    """The drones that start within range of each place, as ``within_range`` gives them."""
    return within_range(places, owners, scenario.starts, float(scenario.network.range or np.inf))


@lru_cache(maxsize=4)
def crowd(scenario: Scenario) -> int:
    """The most neighbours that any drone has at its start."""
    first, _ = around_starts(scenario, scenario.starts, np.arange(len(scenario.drones)))
    return int(np.diff(first).max())


def parameters_for(scenario: Scenario, drone: Drone) -> Table[Parameters]:
    constraints = Constraints(scenario, drone)
    params = blank(Parameters, 1)
    (each,) = params
    reach = scenario.network.range or np.inf
    each.fingerprint = int.from_bytes(bytes.fromhex(scenario.fingerprint[:8]), "little", signed=True)
    each.dt = scenario.dt
    each.quantile = scenario.quantile
    each.pair_quantile = scenario.pair_quantile
    each.scale = scenario.length_scale
    each.steered = scenario.planner.gains == "steered"
    each.speed = drone.limits.norm_speed
    each.speed_quantile = deviations_for(
        scenario.risk, lambda deviations: outside(deviations, scenario.dimension)
    )
    # The estimate that marks the viewpoint errs too, by no more than a planned position does.
    each.sight_quantile = scenario.quantile * (2 if drone.sensor else 1)
    each.half_range = settings.half_range(scenario, drone)
    each.height_scale = scenario.scale[2]
    each.positions = scenario.dimension
    each.goal_radius = scenario.goal_tolerance
    each.edge = settings.EDGE * reach
    each.rounds = scenario.planner.rounds
    each.terse = settings.may_be_terse(scenario)
    each.latency = settings.latency(scenario)
    each.silence_timeout = settings.silence_timeout(scenario)
    each.obstacle_source = constraints.first_obstacle
    each.drone_source = constraints.drone_source(0)
    each.leash_source = constraints.leash_source
    each.range_source = constraints.range_source
    each.speed_source = constraints.speed_source
    each.sight_source = constraints.sight_source
    each.sensed_source = constraints.first_sensed
    return params


class Tables:
    """The batch and the workspace of drones of one kind. Making them raises InfeasibleError if the drones
    cannot hold station.
    """

    def __init__(self, scenario: Scenario, members: Sequence[int], obstacles: ObstacleTable) -> None:
        drone = scenario.drones[members[0]]
        T = scenario.horizon
        count = len(members)
        n, m = drone.model.B.shape
        self.constraints = constraints = Constraints(scenario, drone)
        self.limits = in_runs(constraints.limits, T)
        drones = blank(DroneState, count)
        peers = _peers(scenario)
        drones["index"] = members
        drones["radius"] = drone.radius
        drones["variance_scale"] = 1.0
        drones["leash"] = peers["leash"][members[0]]
        drones["sight"] = np.inf
        drones["cleared_step"] = -1
        sensed = settings.MOST_SENSED if drone.perception else 0
        plans = blank_plans(count, T, n, m, self.limits.size, settings.hearing_steps(scenario), sensed)
        table = blank_table(count, T)
        summaries = blank(NeighbourSummary, count)
        present = np.zeros((count, 0), np.int32)
        params = parameters_for(scenario, drone)
        slots = np.zeros(len(peers) + 1, np.int64)
        self.batch = Batch(params, peers, drones, summaries, present, slots, plans, table)

        regulator = _regulator(scenario, next(kind[0] for kind in kinds(scenario) if members[0] in kind))
        self.limits.compliance[:] = regulator.compliance[self.limits.step]
        self._runs = self.limits.size // T
        context = blank(RowContext, 1)
        programme = self._programme(0)
        context["positions"] = scenario.dimension
        context["aim_inside"] = AIM_INSIDE * scenario.length_scale
        context["stretch"] = max(scenario.scale)
        self.workspace = Workspace(
            regulator,
            self.limits.bound,
            obstacles,
            Rowset(
                context,
                programme,
                regulator.compliance,
                regulator.shares,
                np.zeros((T + 1, 3)),
                np.zeros((T + 1, 3, 3)),
            ),
            blank_active_set(regulator.mean),
            np.zeros((T + 1, n + m)),
            np.zeros((max(T + 1, SCRATCH), n + m, n + m)),
            np.zeros((T + 1, 6)),
            np.zeros((T, 3)),
            *np.zeros((2, T, 2)),
        )
        self.widen(1)

    @property
    def slots(self) -> int:
        return int(self.batch.table.indices.shape[1])

    def widen(self, slots: int) -> None:
        """Make room for this many neighbours of each drone."""
        batch = self.batch
        workspace = self.workspace
        self.batch = batch._replace(
            table=widened(batch.table, slots), present=grown(batch.present, len(batch.present), slots)
        )
        obstacles = len(workspace.obstacles.radius) + batch.plans.sensed.shape[1]
        capacity = rows_needed(len(workspace.normals), slots, obstacles)
        self.workspace = workspace._replace(
            rowset=workspace.rowset._replace(programme=self._programme(capacity))
        )

    def _programme(self, capacity: int) -> Programme:
        programme = programme_with(self.limits, self._runs, capacity)
        programme.rows["hard"][: self.limits.size] = True
        return programme

    def page_in(self, neighbours: int) -> None:
        """Touch the memory that the first steps will, or those would be slower than all the rest."""
        plans = self.batch.plans
        table = self.batch.table
        page_in(plans.covariances, plans.dual_weights)
        page_in(table.neighbours[:, :neighbours], table.buffers[:, :neighbours])

    def stand_at(self, step: int, states: Matrix, places: Matrix) -> None:
        """Prepare for TAKE_OFF: a first plan from ``states`` to rest at ``places``."""
        drones = self.batch.drones
        plans = self.batch.plans
        drones["step"] = drones["plan_step"] = drones["problem_step"] = step
        drones["joining_until"] = step and step + self.batch.params[0].silence_timeout + 2
        drones["position"] = places
        plans.start[:] = states
        plans.reference[:] = places[:, None]
        plans.tube_means[:, COMMITTED] = places[:, None]

    def mark_held(self, held: Mask) -> None:
        mark_held(self.batch.drones, self.batch.table, held)


def post_guesses(scenario: Scenario, indices: Indices, pool: MessagePool, rows: Indices) -> None:
    """Write a message for each of ``indices`` that any drone could work out from the scenario: it is at its
    start, under its stiffest hold.
    """
    headers = blank(Header, len(rows))
    headers["sender"] = indices
    pool.messages.headers[rows] = headers
    pool.messages.means[rows, COMMITTED] = scenario.starts[indices, None]
    pool.messages.covariances[rows] = _peers(scenario)["covariance"][indices, None]
    measure_rows(pool.messages, rows)
