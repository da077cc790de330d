"""One drone's solvers: against each other, against known optima, and against samples."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.stats import norm

from dcs_ros import SetupError, load_scenario, plan
from dcs_ros.models.linear import double_integrator
from dcs_ros.planners.systems import limits_of, system_of
from dcs_ros.solvers.lqr import propagate_jointly, riccati
from dcs_ros.solvers.receding.gains import best_gains
from dcs_ros.solvers.receding.mean_qp import (
    blank_active_set,
    mean_model,
    solve_mean,
    unconstrained_trajectory,
)
from dcs_ros.solvers.receding.qp_rows import in_runs, programme_with, put_excess, put_margins
from dcs_ros.solvers.receding.regulator import regulator_for
from dcs_ros.solvers.registry import get_solver
from dcs_ros.solvers.rows import blank_rows, join, limit_rows
from dcs_ros.solvers.square_root import square_root_riccati
from dcs_ros.solvers.stationary import hold_station
from support.osqp_reference import solve_mean_osqp
from support.problems import fly_policy, positive, random_problem


def test_the_two_solvers_agree_on_random_problems():
    statuses = []
    for seed in range(30):
        problem = random_problem(seed)
        ours, reference = (get_solver(name)(problem) for name in ("riccati", "clarabel"))
        assert ours.status == reference.status, seed
        statuses.append(ours.status)
        if ours.status == "solved":
            system = problem.systems[0]
            costs = [each.policies[0].cost(system.Q, system.R, system.goal) for each in (ours, reference)]
            assert costs[0] == pytest.approx(costs[1], rel=5e-4), seed
    assert min(statuses.count("solved"), statuses.count("infeasible")) >= 5


@pytest.mark.parametrize("solver", ["riccati", "clarabel"])
def test_the_textbook_problem_reaches_its_optimum(solver):
    assert plan(load_scenario("plan_textbook"), solver=solver).cost == pytest.approx(4053.69269, rel=1e-5)


def test_the_corridor_reaches_its_optimum():
    assert plan(load_scenario("plan_corridor")).cost == pytest.approx(31.21936, rel=1e-5)


@pytest.mark.parametrize(
    ("solver", "changes"),
    [("riccati", []), ("riccati", ["model.type=linear_quadrotor"]), ("clarabel", ["horizon=8", "dt=0.45"])],
)
def test_sampled_covariance_and_risk_match_the_plan(solver, changes):
    samples, risk = 40_000, 0.02
    scenario = load_scenario("plan_corridor", [f"safety.risk={risk}", "limits.velocity=1.7", *changes])
    drone, policy = scenario.drones[0], plan(scenario, solver=solver).policies["cf1"]
    states, inputs = fly_policy(drone, policy, samples)

    for sampled, mean, covariance in zip(states, policy.mean, policy.covariance, strict=True):
        spread = np.sqrt(covariance.diagonal()) + 1e-7
        assert np.abs((sampled.mean(0) - mean) / spread).max() < 0.03
        assert np.abs((np.cov(sampled.T) - covariance) / np.outer(spread, spread)).max() < 0.04
    assert drone.goal_covariance.ratio(np.cov(states[-1].T)) == pytest.approx(1, abs=0.04)

    rows = limits_of(drone, scenario)
    stages = np.concatenate([states, np.pad(inputs, ((0, 1), (0, 0), (0, 0)))], axis=2)
    rates = [
        (stages[k] @ h > b + 1e-6).mean()
        for k, h, b in zip(rows.step, rows.direction, rows.bound, strict=True)
    ]
    assert max(rates) == pytest.approx(risk, abs=4 * np.sqrt(risk / samples))


def test_feedback_on_the_state_is_feedback_on_the_disturbances():
    scenario = load_scenario("plan_corridor")
    policy = plan(scenario).policies["cf1"]
    states, inputs = fly_policy(scenario.drones[0], policy, 1)
    assert np.allclose([policy.control(k, states[k, 0]) for k in range(scenario.horizon)], inputs[:, 0])


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("horizon=12", ["cannot reach its goal", "limits.velocity x ≤ 1.8"]),
        ("drones.0.goal_std.velocity=0.04", ["goal_std"]),
        ("drones.0.start_std.position=0.3", ["limits.workspace y"]),
    ],
)
def test_an_impossible_problem_names_its_constraint_and_gives_no_plan(change, named):
    result = plan(load_scenario("plan_corridor", [change]))
    assert (result.status, result.policies) == ("infeasible", {})
    assert all(words in result.reason for words in named), result.reason


def test_mosek_without_a_licence_is_one_clear_line(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("MOSEKLM_LICENSE_FILE", raising=False)
    with pytest.raises(SetupError, match=r"^(mosek is not installed|MOSEK has no valid licence)[^\n]*$"):
        plan(load_scenario("plan_textbook"), solver="mosek")


def test_the_riccati_kernels_match_their_numpy_twins():
    rng, n, m, T = np.random.default_rng(0), 4, 2, 6
    A, B, noise = rng.standard_normal((n, n)), rng.standard_normal((n, m)), positive(rng, n)
    weights = np.array([positive(rng, n + m) for _ in range(T + 1)])
    gains, curvatures = riccati(A, B, weights)
    P, both = weights[T, :n, :n], np.hstack([A, B])
    for k in reversed(range(T)):
        H = weights[k] + both.T @ P @ both
        K = -np.linalg.solve(H[n:, n:], H[n:, :n])
        P = H[:n, :n] + H[:n, n:] @ K
        assert np.allclose(gains[k], K) and np.allclose(curvatures[k], H[n:, n:])
    same, roots = square_root_riccati(A, B, weights)
    assert np.allclose(same, gains) and np.allclose(roots.swapaxes(1, 2) @ roots, curvatures)
    joint = np.empty((T + 1, *H.shape))
    propagate_jointly(both.T.copy(), noise, np.eye(n), gains, joint, np.empty_like(H))
    covariance = joint[:, :n, :n]
    closed = A + B @ gains
    assert np.allclose(covariance[1:], closed @ covariance[:-1] @ closed.swapaxes(1, 2) + noise)


@pytest.mark.parametrize("seed", range(12))
def test_the_mean_programme_matches_osqp_from_any_guess(seed):
    rng, model, T = np.random.default_rng(seed), double_integrator(0.1, 2), 12
    weights = np.tile(np.diag([1, 1, 0.3, 0.3, 0.1, 0.1]), (T + 1, 1, 1))
    box = limit_rows(np.vstack([np.eye(6), -np.eye(6)]), np.tile([5, 5, 1, 1, 2, 2.0], 2), 4, T, 0.0)
    planes = blank_rows(30, 6)._replace(step=rng.integers(1, T + 1, 30), bound=rng.uniform(0.1, 0.5, 30))
    planes.direction[:, :2], planes.compliance[:15] = rng.standard_normal((30, 2)), 0.05
    rows, start = join([in_runs(box, T), planes]), np.r_[0, 0, rng.uniform(-0.1, 0.1, 2)]
    forces = np.tile(np.r_[6 * rng.standard_normal(2), np.zeros(4)], (T + 1, 1))

    expected = solve_mean_osqp(model.A, model.B, weights, start, forces, rows, rows.bound)
    mean, free, trajectory = mean_model(model.A, model.B, weights), *np.zeros((2, T + 1, 6))
    programme, active = programme_with(rows, box.size // T, 0), blank_active_set(mean)
    programme.rows["compliance"] += 1e-10
    unconstrained_trajectory(mean, start, forces, active.y, free)
    for guess in (np.zeros(rows.size), 1.0 * (rng.random(rows.size) < 0.1)):
        programme.multipliers[:] = guess
        assert solve_mean(mean, free, programme, rows.size, active, trajectory, np.inf) > 0
        assert np.allclose(trajectory, expected, atol=1e-4)
        assert programme.multipliers.any()


def test_the_limits_margins_and_excess_are_those_of_each_row_alone():
    rng, T = np.random.default_rng(0), 7
    directions = np.vstack([np.eye(6)[[0, 5]], rng.standard_normal((2, 6)), [1, 0, 0, -2, 0, 0]])
    rows = in_runs(limit_rows(directions, rng.random(5), 4, T, 2.5), T)
    programme, margins = programme_with(rows, 5, 0), np.zeros(rows.size)
    roots, trajectory = rng.standard_normal((T + 1, 6, 6)), rng.standard_normal((T + 1, 6))
    put_margins(programme, roots @ roots.swapaxes(1, 2), margins)
    put_excess(programme, rows.size, trajectory)
    deviations = np.linalg.norm(np.einsum("ri,rij->rj", rows.direction, roots[rows.step]), axis=1)
    assert np.allclose(margins, 2.5 * deviations)
    assert np.allclose(programme.excess, (rows.direction * trajectory[rows.step]).sum(1) - rows.bound)


def test_gains_that_leave_out_the_steps_with_nothing_learned_are_those_of_the_whole_pass():
    scenario = load_scenario("circle8", ["drones.0.goal_std.position=[0.01, 1, 1]"])
    drone, T = scenario.drones[0], scenario.horizon
    regulator = regulator_for(system_of(drone), limits_of(drone, scenario), 3, T, scenario.dt)
    dual_weights, (short, whole) = np.zeros((T + 1, 9, 9)), np.zeros((2, T + 1, 3, 6))
    dual_weights[3:6, 0, 0] = 5.0
    best_gains(regulator, dual_weights, 6, short, np.zeros((3, 9, 9)))
    best_gains(regulator, dual_weights, T + 1, whole, np.zeros((3, 9, 9)))
    assert np.allclose(short, whole, atol=1e-6) and not np.allclose(whole[2], whole[-1], atol=0.1)


def test_the_station_is_the_lqr_until_a_bound_stiffens_it():
    free, bound = (
        system_of(load_scenario("circle8", changes).drones[0])
        for changes in ([], ["drones.0.goal_std.position=[0.01, 1, 1]"])
    )
    assert np.allclose(hold_station(free).cost_to_go, solve_discrete_are(free.A, free.B, free.Q, free.R))
    before, after = (np.sqrt(hold_station(each).covariance.diagonal()) for each in (free, bound))
    assert 0.008 < after[0] < 0.01 < before[0]
    assert after[1] == pytest.approx(before[1], rel=0.01)


def test_the_quantile_leaves_the_risk_in_one_tail():
    assert norm.sf(load_scenario("circle8").quantile) == pytest.approx(1e-5)
