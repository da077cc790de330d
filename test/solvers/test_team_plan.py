import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.linalg import eigh

from dcs_ros import InputError, load_plan, load_scenario, plan
from dcs_ros.models.separation import closest_approach
from dcs_ros.planners.offline.links import Links
from dcs_ros.planners.offline.member import Member
from dcs_ros.planners.offline.result import save_plan
from dcs_ros.planners.offline.verification import find_breaches
from dcs_ros.planners.systems import pair_of
from dcs_ros.solvers.interior_point.bound_barrier import greatest_ratio
from dcs_ros.solvers.interior_point.solver import RiccatiSeries, solve_riccati
from dcs_ros.solvers.rows import blank_rows, join
from dcs_ros.solvers.screening import ScreenedSeries
from support.problems import fly_policy, positive, random_problem

GENTLE = {"dt": 0.25, "horizon": 16, "cost": {"position": 0.01, "velocity": 0.01, "input": 1}, "limits": {}}


def least_slack(scenario, result):
    """Between the mean paths, taken as straight between steps."""
    paths = [drone.position(result.policies[drone.name].mean) * scenario.scale for drone in scenario.drones]
    return min(
        closest_approach(*step, scenario.radii).slack for step in itertools.pairwise(np.stack(paths, 1))
    )


@pytest.fixture(scope="module")
def crossing():
    return plan(load_scenario("plan_crossing"))


def test_negotiation_comes_near_the_central_optimum(crossing):
    central = plan(load_scenario("plan_crossing"), centralized=True)
    assert crossing.cost == pytest.approx(central.cost, rel=2e-3)
    assert central.rounds <= 5  # Each is a whole solve, which takes Clarabel seconds.
    assert crossing.cost < 1.005 * 72.59762
    assert max(crossing.residuals[-1]) < 1e-3 < min(np.max(crossing.residuals, axis=0))


def test_a_warm_start_gives_the_cold_verdict_and_cost_in_fewer_steps():
    steps, statuses = [], []
    for seed in range(30):
        problem, rng = random_problem(seed), np.random.default_rng(seed)
        series, system = RiccatiSeries(problem.systems, problem.horizon), problem.systems[0]
        for shift in (0, 0.01, 0.01, 0.5):
            kept = np.flatnonzero(rng.random(problem.rows.size) < 0.97)
            rows = problem.rows._replace(bound=problem.rows.bound + rng.normal(0, shift)).select(kept)
            warm, cold = series(rows), solve_riccati(replace(problem, rows=rows))
            assert warm.status == cold.status, seed
            statuses.append(cold.status)
            if cold.status == "solved":
                costs = [each.policies[0].cost(system.Q, system.R, system.goal) for each in (warm, cold)]
                assert costs[0] == pytest.approx(costs[1], rel=1e-4), seed
                steps += [(warm.iterations, cold.iterations)] * (shift == 0.01)
    assert min(statuses.count("solved"), statuses.count("infeasible")) >= 20
    warm_steps, cold_steps = np.median(steps, axis=0)
    assert warm_steps < 0.6 * cold_steps


@pytest.mark.parametrize("series_of", [RiccatiSeries, partial(ScreenedSeries, solve_riccati)])
def test_a_row_that_was_left_out_comes_back_when_the_answer_breaks_it(scenario_of, series_of):
    member = Member(scenario_of([([0, 0], [1, 0])], **GENTLE), 0)
    series = series_of((member.system,), 16)
    # The second row pushes the drone aside, and the first, which has a metre of room until then, stops it.
    rows = blank_rows(2, 6)._replace(step=np.array([9, 8]), bound=np.array([1.0, -2.0]), source=np.arange(2))
    rows.direction[:, 1] = 1, -1
    assert abs(series(rows.select(slice(1))).policies[0].mean[9, 1]) < 1e-3
    assert series(rows).policies[0].mean[8:10, 1] == pytest.approx([2, 1], abs=1e-3)

    far = rows._replace(step=np.array([3, 8]), bound=np.array([50.0, -2.0]))
    clash = rows.select(slice(1))._replace(step=np.array([8]), bound=np.array([1.9]), source=np.array([2]))
    assert set(series(join([far, clash])).conflict.rows) == {1, 2}


def test_a_link_keeps_its_duals_when_other_neighbours_come_and_go():
    scenario = load_scenario("plan_crossing")
    before, after = (Links.blank({j: pair_of(scenario, 0, j) for j in js}, 5, 1.0) for js in ([1, 2], [2, 3]))
    before.duals[1] = 0.25
    after.carry_over(before)
    assert after.others.tolist() == [2, 3]
    assert after.duals.max(axis=(1, 2)).tolist() == [0.25, 0]


def test_the_bisection_bounds_the_greatest_generalised_eigenvalue():
    rng = np.random.default_rng(0)
    matrix, unit = positive(rng, 4) - positive(rng, 4), positive(rng, 4, 1e-3)
    exact = eigh(matrix, unit, eigvals_only=True)[-1]
    assert exact < greatest_ratio(matrix, 1.0, unit, 0.0) < 1.02 * exact
    assert greatest_ratio(matrix, 1.0, unit, 2 * exact) == 2 * exact


def test_a_pair_that_stalls_stiffens_and_agrees_sooner_on_the_same_plan(scenario_of, monkeypatch):
    # Short of acceleration, the drones are far stiffer than their costs say.
    keys = GENTLE | {"limits": {"acceleration": [4, 0.17]}, "noise": {"position": 1e-3, "velocity": 1e-3}}
    scenario = scenario_of([([1, 0], [-1, 0]), ([-1, 0], [1, 0])], **keys)
    adaptive = plan(scenario)
    monkeypatch.setattr("dcs_ros.planners.offline.negotiation.MAX_PENALTY_FACTOR", 1.0)
    fixed = plan(scenario)
    assert adaptive.cost == pytest.approx(fixed.cost, rel=1e-3)
    assert adaptive.rounds < 0.8 * fixed.rounds


def test_the_per_step_semidefinite_form_reaches_the_same_cost():
    from benchmarks.semidefinite import solve_per_step

    scenario = load_scenario("plan_corridor", ["limits={}", "horizon=8", "dt=0.45"])
    cost, _ = solve_per_step(Member(scenario, 0).system, scenario.horizon)
    assert plan(scenario).cost == pytest.approx(cost, rel=1e-5)


def test_a_plan_refuses_keys_that_only_flights_honour():
    with pytest.raises(InputError, match="only flights"):
        plan(load_scenario("plan_corridor", ["sensor.position=0.01"]))


def test_the_sampled_risk_of_a_pair_is_under_the_bound_and_not_far_under():
    scenario = load_scenario("plan_crossing", ["safety.risk=0.05"])
    result = plan(scenario)
    positions = [fly_policy(d, result.policies[d.name], 20_000)[0][..., :2] for d in scenario.drones]
    # The drones' noises are independent, so each takes its samples in its own order.
    positions = [np.roll(each, 1000 * index, axis=1) for index, each in enumerate(positions)]
    pairs = itertools.combinations(positions, 2)
    worst = max((np.linalg.norm(a - b, axis=2) < 0.4).mean(axis=1).max() for a, b in pairs)
    assert 0.002 < worst < 0.05


@pytest.mark.parametrize("axis", [[1, 0, 0], [0, 0, 1], [1, 1, 1]])
@pytest.mark.parametrize("centralized", [False, True])
def test_a_head_on_swap_does_not_deadlock_whichever_way_it_points(scenario_of, axis, centralized):
    end = np.array(axis)
    scenario = scenario_of([(end, -end), (-end, end)], **GENTLE)
    result = plan(scenario, centralized=centralized)
    assert result.status == "solved", result.reason
    assert least_slack(scenario, result) > 0


@pytest.mark.parametrize("centralized", [False, True])
def test_the_cone_programme_plans_a_team_to_the_same_cost(scenario_of, centralized):
    scenario = scenario_of([([1, 0], [-1, 0]), ([-1, 0.1], [1, 0.1])], **GENTLE | {"horizon": 6, "dt": 0.5})
    costs = [plan(scenario, solver=name, centralized=centralized).cost for name in ("riccati", "clarabel")]
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)


@pytest.mark.parametrize("centralized", [False, True])
def test_a_team_may_mix_models_and_sizes(scenario_of, centralized):
    drones = [
        ([1, 0, 0], [-1, 0, 0], {"model": {"type": "linear_quadrotor"}}),
        ([-1, 0, 0], [1, 0, 0], {"radius": 0.5}),
    ]
    scenario = scenario_of(drones, **GENTLE)
    result = plan(scenario, centralized=centralized)
    assert [policy.mean.shape[1] for policy in result.policies.values()] == [12, 6]
    assert 0 < least_slack(scenario, result) < 0.2


@pytest.mark.parametrize("centralized", [False, True])
def test_a_plan_goes_round_a_wall(scenario_of, centralized):
    wall = {"type": "box", "center": [0, 0], "size": [0.1, 2]}
    scenario = scenario_of([([-1, 0], [1, 0])], obstacles=[wall], **GENTLE)
    path = scenario.drones[0].position(plan(scenario, centralized=centralized).policies["cf1"].mean)
    dense = np.linspace(path[:-1], path[1:], 20).reshape(-1, 3)
    assert scenario.obstacles[0].distance(dense).min() > 0.15


@pytest.mark.parametrize(
    "keys", [{"cost": {"position": 0, "velocity": 0}, "horizon": 40}, {"safety": {"distance": 0}}]
)
def test_least_energy_and_point_drones_converge(scenario_of, keys):
    result = plan(scenario_of([([2, 0], [-2, 0]), ([-2, 0], [2, 0])], **GENTLE | keys))
    assert result.status == "solved", result.reason


def test_drones_that_cannot_pass_get_no_plan_and_are_named(scenario_of):
    corridor = {"limits": {"workspace": {"min": [-2, -0.1], "max": [2, 0.1]}}, "horizon": 8}
    result = plan(scenario_of([([1, 0], [-1, 0]), ([-1, 0], [1, 0])], **GENTLE | corridor))
    assert result.status != "solved" and not result.policies
    assert "cf1" in result.reason and "cf2" in result.reason


def test_verification_catches_plans_that_were_not_negotiated():
    scenario = load_scenario("plan_crossing")
    alone = plan(load_scenario("plan_crossing", ["safety.distance=0", "safety.risk=0.4"]))
    members, policies = [Member(scenario, i) for i in range(4)], list(alone.policies.values())
    tubes = [member.tube(policy) for member, policy in zip(members, policies, strict=True)]
    assert "cf1 breaks its distance from cf2" in list(find_breaches(members, policies, tubes))


def test_a_saved_plan_loads_whole(crossing, tmp_path):
    save_plan(crossing, tmp_path / "plan.npz")
    for name, policy in load_plan(tmp_path / "plan.npz").items():
        assert np.array_equal(policy.gains, crossing.policies[name].gains)
        assert not np.triu(np.abs(policy.gains).sum(axis=(2, 3)), 1).any()
    (tmp_path / "plan.npz").write_text("not a plan")
    with pytest.raises(InputError, match="cannot be read as a plan"):
        load_plan(tmp_path / "plan.npz")
