"""Each update of the method against a plain NumPy twin, which is also the shortest statement of it."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcs_ros import load_scenario
from dcs_ros.geometry.lattice import snapped
from dcs_ros.geometry.planes import COLUMNS, Pair, fit_contract
from dcs_ros.geometry.tube import Tube
from dcs_ros.jit.records import Record, blank, dtype_of
from dcs_ros.planners.plane_admm import Negotiation, update_duals, update_planes
from dcs_ros.planners.steering.agent import Agent
from dcs_ros.planners.steering.local.certify import CONTRACTS, certify
from dcs_ros.planners.steering.local.leash import find_leash_bounds, remember
from dcs_ros.planners.steering.local.solve import PENALTY
from dcs_ros.planners.steering.local.update import update_local
from dcs_ros.planners.steering.neighbours.admm import SPARE
from dcs_ros.planners.steering.progress.reference import References
from dcs_ros.planners.steering.state import MAX_REMEMBERED, DroneState
from dcs_ros.planners.steering.tables import held_by, plans_of, table_of
from dcs_ros.planners.systems import limits_of, system_of
from dcs_ros.sim.flight import Simulation
from dcs_ros.solvers.receding.feasibility import AIM_INSIDE
from dcs_ros.solvers.receding.gains import RELAXATION, update_dual_weights
from dcs_ros.solvers.receding.qp_rows import programme_with
from dcs_ros.solvers.receding.regulator import REST_WEIGHT, regulator_for
from dcs_ros.solvers.rows import blank_rows, join
from support.osqp_reference import solve_mean_osqp

T, PAIR = 5, Pair(0.1, 0.2, 4.0, 1.0)
seeds = st.integers(0, 2**16)


def random_tube(rng, centre):
    roots = 0.02 * rng.standard_normal((T + 1, 3, 3))
    return Tube(0, centre + rng.uniform(-0.1, 0.1, (T + 1, 3)), roots @ roots.swapaxes(1, 2))


def random_negotiation(seed):
    rng = np.random.default_rng(seed)
    normals = np.eye(3)[0] + 0.3 * rng.standard_normal((T, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    own, other = random_tube(rng, [0.5, 0, 0]), random_tube(rng, 0.0)
    planes, (duals, room, moved) = rng.standard_normal((T, COLUMNS)), rng.uniform(0, 0.1, (3, T, 2))
    return Negotiation(own, other, PAIR, 0, 0.005, normals, planes, duals, room - 0.03, moved)


def at_both_ends(array):
    return np.stack([array[:-1], array[1:]], axis=1)


def along(normals, tube):
    """The mean and the variance along each step's normal, at both ends of that step."""
    mean = np.einsum("ki,kei->ke", normals, at_both_ends(tube.mean))
    return mean, np.einsum("ki,keij,kj->ke", normals, at_both_ends(tube.covariance), normals)


def room_at(planes, tube, side, radius, quantile):
    (mean, variance), offsets, spreads = along(planes[:, :3], tube), planes[:, 3:5], planes[:, 5:]
    return side * (mean - offsets) - radius - quantile * (variance / (2 * spreads) + spreads / 4)


@given(seeds)
def test_update_planes_puts_each_plane_midway_between_the_two_copies(seed):
    admm = random_negotiation(seed)
    (ours, our_variance), (theirs, their_variance) = (along(admm.normals, t) for t in (admm.own, admm.other))
    spreads = np.sqrt(our_variance + their_variance)
    high = ours - PAIR.own_radius - PAIR.quantile * (our_variance / (2 * spreads) + spreads / 4)
    low = theirs + PAIR.other_radius + PAIR.quantile * (their_variance / (2 * spreads) + spreads / 4)
    turned, _ = along(admm.normals - admm.planes[:, :3], admm.own)
    moved = abs((high + low) / 2 - admm.planes[:, 3:5] - turned)

    least = compiled_planes(admm)
    assert np.allclose(admm.planes, np.c_[admm.normals, (high + low) / 2, spreads])
    assert np.allclose(admm.room.flat[1:], ((high - low) / 2).flat[1:])
    assert np.allclose(admm.moved.flat[1:], moved.flat[1:])
    assert least == pytest.approx(admm.room.flat[1:].min())


@given(seeds, st.booleans())
def test_update_duals_adds_the_missing_room_once_for_each_message(seed, on_news):
    admm = random_negotiation(seed)
    before = admm.duals.flatten()[1:]
    after = np.maximum(0, before + admm.spare - admm.room.flat[1:])

    residuals = compiled_duals(admm, on_news)
    assert np.allclose(admm.duals.flat[1:], after if on_news else before)
    assert residuals == pytest.approx((abs(after - before).max(), (admm.moved.flat[1:] * (after > 0)).max()))


compiled_planes = numba.njit(lambda admm: update_planes(admm))
compiled_duals = numba.njit(lambda admm, on_news: update_duals(admm, on_news))


@given(seeds)
def test_a_fitted_contract_is_the_nearest_to_the_wanted_that_both_tubes_keep(seed):
    admm, rng = random_negotiation(seed), np.random.default_rng(seed)
    admm.normals[:] = [snapped(tuple(normal), 1.0) for normal in admm.normals]
    own = admm.own._replace(mean=admm.own.mean + np.array([2, 0, 0]))
    update_planes(admm._replace(own=own))
    wanted, fitted = admm.planes.copy(), np.zeros((T, COLUMNS))
    wanted[:, 3:5] += rng.uniform(-2, 2, (T, 2))
    latitude = room_at(admm.planes, own, 1, PAIR.own_radius, PAIR.quantile) - 3e-4
    expected = np.clip(wanted[:, 3:5], admm.planes[:, 3:5] - latitude, admm.planes[:, 3:5] + latitude)

    fit_contract(own, admm.other, PAIR, 0, wanted, wanted, 0, fitted)
    kept = (latitude > 0).all(axis=1)
    assert kept.any() and np.allclose(fitted[kept], np.c_[admm.normals, expected, admm.planes[:, 5:]][kept])


@given(seeds, st.integers(1, MAX_REMEMBERED), st.integers(0, 20))
def test_the_leash_keeps_a_plan_near_each_since_the_one_acknowledged(seed, plans, acknowledged):
    rng, drone = np.random.default_rng(seed), blank(DroneState, 1)[0]
    envelopes, bounds, drone.leash = np.zeros((MAX_REMEMBERED + 1, T + 1, 6)), np.zeros((T + 1, 6)), 0.6
    tubes = [random_tube(rng, 0.0)._replace(step=step) for step in range(plans)]
    for tube in tubes:
        remember(drone, envelopes, tube)
    paths = np.array([tube.starting_at(plans).mean for tube in tubes[min(acknowledged, plans - 1) :]])

    find_leash_bounds(drone, envelopes, acknowledged, plans, bounds)
    assert np.allclose(bounds, np.c_[paths.min(axis=0), -paths.max(axis=0)] + drone.leash)


@given(seeds)
def test_the_dual_weights_move_towards_what_each_active_variance_costs(seed):
    rng, scenario = np.random.default_rng(seed), load_scenario("circle8")
    drone = scenario.drones[0]
    regulator = regulator_for(system_of(drone), limits_of(drone, scenario), 3, T, scenario.dt)
    rows = blank_rows(6, 9)._replace(step=np.r_[rng.integers(1, T, 5), T], quantile=rng.random(6))
    rows.direction[:, :3], rows.curvature[:] = rng.uniform(0.1, 1, (6, 3)), rng.random(6)
    programme, covariance = programme_with(rows, 0, 0), np.tile(0.01 * np.eye(9), (T + 1, 1, 1))
    programme.multipliers[:], weights = 0.05 * rng.random(6), 0.01 * rng.random((T + 1, 9, 9))
    deviations = np.sqrt(0.01 * (rows.direction**2).sum(axis=1) + 1e-6)
    slopes = programme.multipliers * (rows.curvature + rows.quantile / (2 * deviations))
    target = np.einsum("rk,r,ri,rj->kij", np.eye(T + 1)[rows.step], slopes, rows.direction, rows.direction)
    expected = weights + RELAXATION * (target - weights)

    update_dual_weights(regulator, programme, np.arange(6), False, covariance, weights.copy(), weights, T + 1)
    assert np.allclose(weights, expected)


@pytest.fixture
def meeting(scenario_of, monkeypatch):
    """The first of two drones that are in each other's way, one round into a step."""
    monkeypatch.setattr(References, "_keep_flowing", lambda *_: None)  # So that neither bears right in time.
    simulation = Simulation(scenario_of([([-1, 0], [1, 0]), ([1, 0], [-1, 0])]), 0, "steering", "model")
    for _ in range(3):
        simulation.step()
    planner = simulation.planners[0]
    planner.observe(3, simulation.world.plants[0].state)
    planner.negotiate(simulation.receivers[0].deliver(3, 0))
    tables = planner._batch._tables
    batch = tables.batch
    views = plans_of(batch.plans, 0), table_of(batch.table, 0), planner._pool.messages, tables.workspace
    agent = Agent(batch.params[0], batch.peers, batch.drones[0], *views, batch.slots)
    assert agent.table.neighbours[0].has_dual
    return simulation.world.scenario, agent


def halves(agent, planes, extra, compliance):
    """The drone's half of each plane, as rows on its mean that ask for ``extra`` room."""
    covariance = agent.plans.position_covariance[1 - agent.drone.flown]
    origin = Tube(0, np.zeros((len(covariance), 3)), covariance)
    bounds = room_at(planes, origin, 1, agent.drone.radius + extra, agent.params.quantile)
    rows = blank_rows(bounds.size, 6)._replace(step=at_both_ends(np.arange(len(covariance))).ravel())
    rows.direction[:, :2], rows.bound[:], rows.compliance[:] = (
        -planes[:, :2].repeat(2, 0),
        bounds.flat,
        compliance,
    )
    return rows.select(slice(1, None))


def best_mean(scenario, agent, *tables):
    """The optimum of the drone's cost under its limits and these rows, written out for OSQP."""
    drone, regulator, policy = scenario.drones[0], agent.workspace.regulator, 1 - agent.drone.flown
    limits, covariance = limits_of(drone, scenario), agent.plans.covariances[policy]
    variances = np.einsum("ri,rij,rj->r", limits.direction, covariance[limits.step], limits.direction)
    rows = join([limits._replace(bound=limits.bound - limits.margin(variances) - AIM_INSIDE), *tables])
    weights = regulator.weights[[0] * scenario.horizon + [1]]
    forces = 2 * np.einsum("kij,kj->ki", weights[:, :, :2], agent.plans.reference[:, :2])
    weights[-1, :4, :4] += REST_WEIGHT * regulator.drift.T @ regulator.drift
    return solve_mean_osqp(drone.model.A, drone.model.B, weights, agent.plans.start, forces, rows, rows.bound)


def penalties(agent):
    return halves(agent, agent.table.planes[0], agent.table.duals[0] + SPARE, 1 / PENALTY)


def test_update_local_minimises_the_cost_and_the_penalties(meeting):
    scenario, agent = meeting
    expected = best_mean(scenario, agent, penalties(agent))[:, :2]
    assert abs(expected - best_mean(scenario, agent)[:, :2]).max() > 0.01

    update_local(agent)
    assert np.allclose(agent.plans.tube_means[1, :, :2], expected, atol=1e-3)


def test_certify_does_the_same_with_the_contract_as_hard_rows(meeting):
    scenario, agent = meeting
    neighbour, held = agent.table.neighbours[0], held_by(agent.table, 0)
    neighbour.offer = neighbour.clear_of = -1
    age = agent.drone.problem_step - held.number
    wall = held.planes[-1, [0, 1, 2, 4, 4, 6, 6]]
    planes = np.vstack([held.planes[age:], np.tile(wall, (scenario.horizon, 1))])[: scenario.horizon]
    planes[:, 3:5] += 0.02
    held.planes[:, 3:5] += 0.02

    certify(agent, CONTRACTS)
    expected = best_mean(scenario, agent, penalties(agent), halves(agent, planes, AIM_INSIDE, 0.0))
    assert abs(expected - best_mean(scenario, agent, penalties(agent)))[:, :2].max() > 0.003
    assert np.allclose(agent.plans.trajectories[1 - agent.drone.flown, :, :2], expected[:, :2], atol=1e-3)


def test_a_flight_runs_as_plain_python_too():
    """This is how the manual says to debug a kernel. NumPy then checks every index."""
    code = "import dcs_ros as d; print(d.simulate(d.load_scenario('circle8', ['duration=0.2'])).steps)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    ran = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert ran.stdout == "2\n", ran.stderr


def test_a_field_that_numpy_would_hide_is_refused():
    class Hidden(Record):
        mean: float

    with pytest.raises(TypeError, match=r"Hidden\.mean"):
        dtype_of(Hidden)
