import math
import re
from itertools import pairwise
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcs_ros.distributed.violation_free import (
    Agent,
    ConvexCost,
    FiniteTimeLaw,
    GradientLaw,
    LocalProblem,
    QuadraticCost,
    Share,
    Status,
    Team,
    solve_central,
    solve_local,
)
from dcs_ros.errors import InputError

ROUNDING = 1e-7
GRADIENT = GradientLaw(1.0)
BOTH_LAWS = pytest.mark.parametrize("law", [GRADIENT, FiniteTimeLaw(0.5, 0.5)], ids=["gradient", "finite"])


def path(count):
    return list(pairwise(range(count)))


def quadratic(target):
    target = np.atleast_1d(target).astype(float)
    return QuadraticCost(np.eye(target.size), -target, target @ target / 2)


def convex(target):
    return ConvexCost(np.size(target), lambda x: cp.sum_squares(x - target) / 2)


BOTH_COSTS = pytest.mark.parametrize("cost", [quadratic, convex])


def budget(targets, each=1.0, cost=quadratic):
    """Each agent wants its target, and the mean of what they take is at most ``each``."""
    return [LocalProblem(cost(target), {"budget": Share([1], -each)}) for target in targets]


def random_problems(rng, members):
    """Decisions of different sizes. An agent's rows are orthonormal, so it is feasible for any y."""
    problems = []
    for i in range(1 + max(max(agents) for agents in members.values())):
        size = len(members) + i % 2
        rows = np.linalg.qr(rng.normal(size=(size, size)))[0]
        root = rng.normal(size=(size, size)) / 4
        shares = {
            name: Share(row, rng.normal() + 1)
            for row, (name, agents) in zip(rows, members.items(), strict=False)
            if i in agents
        }
        problems.append(
            LocalProblem(QuadraticCost(np.eye(size) + root @ root.T, rng.normal(size=size)), shares)
        )
    return problems


def totals(problems, solution):
    """The coupling constraints, from the decisions alone."""
    sums = {}
    for problem, agent in zip(problems, solution.agents, strict=True):
        for name, share in problem.shares.items():
            sums[name] = sums.get(name, 0) + share.coefficients @ agent.decision + share.offset
    return sums


def decisions(solution):
    return np.concatenate([agent.decision for agent in solution.agents])


DENSE = {"a": range(4), "b": range(4)}
SPARSE = {"a": [0, 1, 2], "b": [2, 3], "own": [1]}
BOTH_FORMS = pytest.mark.parametrize("members", [DENSE, SPARSE], ids=["dense", "sparse"])


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32 - 1),
    count=st.integers(1, 6),
    law=st.sampled_from([GRADIENT, GradientLaw(4.0), FiniteTimeLaw(3.0, 0.0), FiniteTimeLaw(1.0, 0.3)]),
)
def test_no_round_breaks_a_constraint_whatever_the_graph_the_law_and_the_changing_data(seed, count, law):
    rng = np.random.default_rng(seed)
    tree = [(rng.integers(i), i) for i in range(1, count)]
    edges = tree + [(i, j) for i in range(count) for j in range(i) if rng.random() < 0.2]
    members = {"dense": range(count), "sparse": range(rng.integers(count) + 1)}
    team = Team(random_problems(rng, members), edges, law, time_step=0.03)
    for _ in range(5):
        problems = random_problems(rng, members)
        solution = team.step(problems)
        assert solution.status is Status.OPTIMAL
        assert max(totals(problems, solution).values()) <= ROUNDING
        assert solution.constraints == pytest.approx(totals(problems, solution))


@BOTH_FORMS
def test_the_central_solve_matches_a_model_written_in_cvxpy(members):
    problems = random_problems(np.random.default_rng(0), members)
    pairs = [(problem, cp.Variable(problem.cost.size)) for problem in problems]
    cost = sum(cp.quad_form(x, p.cost.hessian) / 2 + p.cost.linear @ x for p, x in pairs)
    coupling = {
        name: sum(
            p.shares[name].coefficients @ x + p.shares[name].offset for p, x in pairs if name in p.shares
        )
        <= 0
        for name in members
    }
    best = cp.Problem(cp.Minimize(cost), list(coupling.values())).solve(cp.CLARABEL)
    central = solve_central(problems)
    assert central.cost == pytest.approx(best, abs=1e-6)
    for name, agents in members.items():
        assert central.agents[agents[0]].multipliers[name] == pytest.approx(
            coupling[name].dual_value, abs=1e-5
        )


@BOTH_LAWS
@BOTH_FORMS
def test_the_cost_falls_to_the_central_optimum_and_the_multipliers_agree(members, law):
    problems = random_problems(np.random.default_rng(0), members)
    central = solve_central(problems)
    team = Team(problems, [*path(4), (3, 0)], law, time_step=0.07)
    rounds = [team.step() for _ in range(100)]
    assert rounds[0].cost > central.cost + 0.1
    assert np.diff([solution.cost for solution in rounds]).max() <= ROUNDING
    assert max(max(totals(problems, solution).values()) for solution in rounds) <= ROUNDING
    final = team.solve(tolerance=1e-5)
    assert final.cost == pytest.approx(central.cost, abs=1e-6)
    assert decisions(final) == pytest.approx(decisions(central), abs=1e-4)
    for ours, theirs in zip(final.agents, central.agents, strict=True):
        assert ours.multipliers == pytest.approx(theirs.multipliers, abs=1e-4)


def test_the_gradient_law_descends_the_measured_slope_of_the_teams_cost():
    problems = budget([5, 2, 4])
    laplacian = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])

    def solve(y):
        return [solve_local(p, {"budget": s}) for p, s in zip(problems, laplacian @ y, strict=True)]

    def cost(y):
        return sum(solution.cost for solution in solve(y))

    for i, nudge in enumerate(1e-3 * np.eye(3)):
        others = np.flatnonzero(laplacian[i] < 0)
        agent = Agent(problems[i], GradientLaw(3.0), time_step=0.01)
        agent.solve({"budget": 0.0} for _ in others)
        agent.advance(solve(np.zeros(3))[j].multipliers for j in others)
        slope = (cost(nudge) - cost(-nudge)) / 2e-3
        assert agent.auxiliary["budget"] == pytest.approx(-0.03 * slope, abs=1e-6)


def test_the_finite_time_law_is_a_sign_outside_its_saturation_and_linear_inside():
    assert [FiniteTimeLaw(3, 2).rate(slope) for slope in (-50, -2, 0, 1, 50)] == [3, 3, 0, -1.5, -3]
    assert [FiniteTimeLaw(3, 0).rate(slope) for slope in (-1e-9, 0, 4)] == pytest.approx([3, 0, -3])


def test_the_sign_law_arrives_at_the_predicted_time_and_chatters_unless_saturated():
    # The multipliers start 4.1 apart, and close at 4 k₀: they meet at t = 1.025, in round 20.5.
    def gaps(saturation):
        team = Team(budget([7.1, 3]), path(2), FiniteTimeLaw(1.0, saturation), time_step=0.05)
        return np.array([team.step().disagreement for _ in range(30)])

    sign, saturated = gaps(0.0), gaps(0.2)
    assert sign[:21] == pytest.approx(4.1 - 0.2 * np.arange(21))
    assert sign[21:] == pytest.approx(0.1)
    assert saturated[21:].max() < 1e-7


def test_data_travel_two_edges_a_round_at_most():
    def far_end(first_target):
        team = Team(budget([first_target, 3, 4, 2, 5, 3, 4]), path(7), GRADIENT, time_step=0.1)
        return np.array([team.step().agents[-1].decision[0] for _ in range(4)])

    change = np.abs(far_end(2) - far_end(9))
    assert (change[:3] == 0).all()
    assert change[3] > 1e-4


def test_agents_stay_violation_free_when_both_ends_drop_an_edge():
    rng = np.random.default_rng(1)
    problems = budget([5, 2, 4, 7])
    agents = [Agent(problem, GRADIENT, time_step=0.1) for problem in problems]
    for _ in range(40):
        edges = [edge for edge in path(4) if rng.random() < 0.6]
        others = [[sum(edge) - i for edge in edges if i in edge] for i in range(4)]
        sent = [agent.auxiliary for agent in agents]
        solutions = [agent.solve(sent[j] for j in others[i]) for i, agent in enumerate(agents)]
        for i, agent in enumerate(agents):
            agent.advance(solutions[j].multipliers for j in others[i])
        assert sum(solution.decision[0] for solution in solutions) <= 4 + ROUNDING
    assert min(abs(agent.auxiliary["budget"]) for agent in agents) > 0.01


def test_y_carries_over_when_the_constraints_move():
    team = Team(budget([5, 2, 4]), path(3), GRADIENT, time_step=0.15)
    team.solve()
    tighter = budget([5, 2, 4], each=0.5)
    assert team.step(tighter).cost == pytest.approx(solve_central(tighter).cost, abs=1e-6)
    assert Team(tighter, path(3), GRADIENT, time_step=0.15).step().cost > solve_central(tighter).cost + 1


def test_an_agent_keeps_y_only_for_the_constraints_that_it_is_in():
    agent = Agent(LocalProblem(quadratic(3), {"a": Share([1]), "b": Share([1], -9)}), GRADIENT, time_step=0.1)
    agent.solve([{"a": 0.0, "other": 7.0}])
    agent.advance([{"a": 1.0, "other": 7.0}])
    agent.problem = LocalProblem(quadratic(3), {"new": Share([1]), "a": Share([1])})
    assert agent.auxiliary == pytest.approx({"a": -0.2, "new": 0})


def test_logarithmic_utilities_split_a_budget_by_their_weights():
    weights = np.array([1.0, 2.0, 3.0])
    problems = [
        LocalProblem(ConvexCost(1, lambda x, w=w: -w * cp.log(x)), {"budget": Share([1], -2)})
        for w in weights
    ]
    final = Team(problems, path(3), GRADIENT, time_step=0.25).solve(tolerance=1e-3)
    assert decisions(final) == pytest.approx(weights, abs=3e-3)
    assert decisions(solve_central(problems)) == pytest.approx(weights, abs=1e-4)


def test_a_team_mixes_a_nonsmooth_cost_with_a_quadratic():
    kinked = LocalProblem(ConvexCost(1, lambda x: 2 * cp.norm1(x - 4)), {"budget": Share([1], -1)})
    problems = [kinked, *budget([5])]
    assert decisions(solve_central(problems)) == pytest.approx([-1, 3], abs=1e-6)
    final = Team(problems, path(2), GRADIENT, time_step=0.25).solve()
    assert decisions(final) == pytest.approx([-1, 3], abs=1e-5)


@BOTH_COSTS
def test_a_local_solve_keeps_its_bounds_and_its_shifted_share(cost):
    problem = LocalProblem(
        cost(np.array([4, 4, -4])), {"m": Share([1, 0, 0], -3)}, lower=-1, upper=[np.inf, 2, np.inf]
    )
    solution = solve_local(problem, {"m": 0.5})
    assert solution.decision == pytest.approx([2.5, 2, -1])
    assert solution.multipliers == pytest.approx({"m": 1.5})
    assert solution.cost == pytest.approx((1.5**2 + 2**2 + 3**2) / 2)


@BOTH_COSTS
def test_an_agent_in_no_constraint_needs_no_edge(cost):
    team = Team([*budget([3], cost=cost), LocalProblem(cost(7), {})], [], GRADIENT, time_step=0.1)
    assert decisions(team.solve()) == pytest.approx([1, 7])


@BOTH_COSTS
def test_an_infeasible_agent_says_so_and_gives_its_cheapest_least_violating_decision(cost):
    shares = {"missed": Share([1, 0], 3), "kept": Share([0, 1], -5)}
    solution = solve_local(LocalProblem(cost(np.array([4, 0.5])), shares, lower=-1, upper=1))
    assert solution.status is Status.INFEASIBLE
    assert solution.decision == pytest.approx([-1, 0.5], abs=1e-4)
    assert solution.shortfall == pytest.approx({"missed": 2}, abs=1e-4)


@pytest.mark.parametrize(("own", "lower"), [({}, 2), ({"floor": Share([-0.1], 0.2)}, -np.inf)])
def test_an_agent_that_starts_infeasible_gets_its_neighbours_slack_and_the_team_reaches_the_optimum(
    own, lower
):
    problems = [LocalProblem(quadratic(6), {"budget": Share([1], -1), **own}, lower=lower), *budget([2, 3])]
    team = Team(problems, path(3), GRADIENT, time_step=0.15)
    assert team.step().status is Status.INFEASIBLE
    final = team.solve()
    assert final.status is Status.OPTIMAL
    assert final.cost == pytest.approx(solve_central(problems).cost, abs=1e-6)


@BOTH_LAWS
def test_an_optimum_that_leaves_an_agent_no_room_is_reported_and_missed_in_proportion_to_the_step(law):
    problems = [LocalProblem(quadratic(0), {"budget": Share([1], -1)}, lower=0.5), *budget([2, 3])]
    best = decisions(solve_central(problems))
    for time_step in (0.1, 0.025):
        final = Team(problems, path(3), law, time_step=time_step).solve(max_rounds=round(6 / time_step))
        assert final.status is Status.INFEASIBLE
        assert final.constraints["budget"] == pytest.approx(final.agents[0].shortfall["budget"], abs=1e-6)
        assert decisions(final) == pytest.approx(best, abs=4 * time_step)


@settings(derandomize=True, max_examples=15, deadline=None, database=None)
@given(seed=st.integers(0, 2**32 - 1))
def test_with_tight_bounds_a_round_breaks_a_constraint_by_no_more_than_it_reports(seed):
    rng = np.random.default_rng(seed)
    problems = [LocalProblem(p.cost, p.shares, lower=-1, upper=1) for p in random_problems(rng, DENSE)]
    team = Team(problems, path(4), GRADIENT, time_step=0.1)
    for _ in range(5):
        solution = team.step()
        assert np.abs(decisions(solution)).max() <= 1
        assert all((a.status is Status.INFEASIBLE) == bool(a.shortfall) for a in solution.agents)
        for name, total in totals(problems, solution).items():
            assert total <= sum(agent.shortfall.get(name, 0) for agent in solution.agents) + 1e-4


def test_a_team_with_no_feasible_point_is_never_called_optimal():
    problems = [LocalProblem(quadratic(t), {"budget": Share([1], -1)}, lower=2) for t in (3, 4)]
    assert solve_central(problems).status is Status.INFEASIBLE
    team = Team(problems, path(2), GRADIENT, time_step=0.1)
    assert {team.step().status for _ in range(20)} == {Status.INFEASIBLE}
    assert team.solve(max_rounds=2).disagreement == math.inf


@pytest.mark.parametrize(
    ("cost", "status"),
    [
        (QuadraticCost([[0]], [1]), Status.UNBOUNDED),
        (ConvexCost(1, cp.sum), Status.UNBOUNDED),
        (ConvexCost(1, lambda x: cp.inv_pos(x - 5)), Status.INFEASIBLE),
    ],
)
def test_an_agent_with_no_decision_has_a_status_and_the_rest_go_on(cost, status):
    problems = [LocalProblem(cost, {"budget": Share([1], -1)}), *budget([3])]
    solution = Team(problems, path(2), GRADIENT, time_step=0.1).solve(max_rounds=2)
    assert [agent.status for agent in solution.agents] == [status, Status.OPTIMAL]
    assert solution.agents[0].decision is None
    assert math.isnan(solution.constraints["budget"])


def test_a_gain_far_too_high_never_passes_a_violation_as_optimal():
    problems = budget([5, 2, 4])
    team = Team(problems, path(3), GradientLaw(100.0), time_step=1.0)
    for _ in range(150):
        solution = team.step()
        if solution.status is Status.OPTIMAL:
            assert totals(problems, solution)["budget"] <= ROUNDING * np.abs(decisions(solution)).sum()
    assert solution.status is Status.FAILED


def test_a_constraint_whose_agents_meet_only_through_an_outsider_is_refused():
    split = random_problems(np.random.default_rng(0), {"a": range(4), "b": [0, 1, 3]})
    message = re.escape("constraint 'b' are not connected among themselves: they fall into [0, 1] and [3]")
    with pytest.raises(InputError, match=message):
        Team(split, path(4), GRADIENT, time_step=0.1)
    team = Team(random_problems(np.random.default_rng(0), DENSE), path(4), GRADIENT, time_step=0.1)
    with pytest.raises(InputError, match=message):
        team.step(split)


def pair(edges=((0, 1),), law=GRADIENT, time_step=0.1):
    return Team(budget([2, 3]), edges, law, time_step=time_step)


def single():
    return Agent(budget([2])[0], GRADIENT, time_step=0.1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: QuadraticCost([[-1]], [0]), "not convex"),
        (lambda: QuadraticCost([[1, 1], [0, 1]], [0, 0]), "not symmetric"),
        (lambda: QuadraticCost(np.eye(2), [0]), "hessian: has shape (2, 2)"),
        (lambda: QuadraticCost([[1]], [np.nan]), "linear: [nan]"),
        (lambda: QuadraticCost("big", [0]), "hessian: 'big'"),
        (lambda: ConvexCost(1, cp.sqrt), "not convex"),
        (lambda: ConvexCost(2, cp.square), "not a scalar"),
        (lambda: ConvexCost(0, cp.sum), "size: 0"),
        (lambda: ConvexCost(1, lambda x: x + cp.Variable()), "variable of its own"),
        (lambda: Share([[1]]), "coefficients: needs a vector"),
        (lambda: Share([1], np.inf), "offset: inf"),
        (lambda: LocalProblem(abs, {}), "cost:"),
        (lambda: LocalProblem(quadratic(0), [Share([1])]), "not a mapping"),
        (lambda: LocalProblem(quadratic(0), {"m": ([1], 0)}), "not a Share"),
        (lambda: LocalProblem(quadratic(0), {"m": Share([1, 1])}), "shares['m']: has 2 coefficients"),
        (lambda: LocalProblem(quadratic(0), {}, lower=2, upper=1), "between 2.0 and 1.0"),
        (lambda: LocalProblem(quadratic(0), {}, upper=np.nan), "between -inf and nan"),
        (lambda: LocalProblem(quadratic(0), {}, upper=[1, 2]), "upper: has shape (2,)"),
        (lambda: solve_local(budget([2])[0], {"bugdet": 1}), "no such share"),
        (lambda: solve_central([]), "problems: is empty"),
        (lambda: solve_central([None]), "problems[0]"),
        (lambda: GradientLaw(0), "gain: 0"),
        (lambda: FiniteTimeLaw(1, -1), "saturation: -1"),
        (lambda: pair(edges=[]), "not connected"),
        (lambda: pair(edges=[(0, 2)]), "edges[0]: (0, 2)"),
        (lambda: pair(edges=[(0, 1), (1, 1)]), "joins agent 1 to itself"),
        (lambda: pair(law="gradient"), "law: 'gradient'"),
        (lambda: pair(time_step=-1), "time_step: -1"),
        (lambda: pair().step(budget([1])), "for a team of 2"),
        (lambda: pair().solve(max_rounds=0), "max_rounds: 0"),
        (lambda: single().solve([{"budget": np.nan}]), "auxiliaries[0]['budget']: nan"),
        (lambda: single().solve({"budget": 0.0}), "one for each neighbour"),
        (lambda: single().advance([]), "Call solve first"),
    ],
)
def test_bad_input_is_refused_with_its_cause(mistake, message):
    with pytest.raises(InputError, match=re.escape(message)):
        mistake()


def test_the_manuals_code_prints_what_the_manual_says(capsys):
    manual = (Path(__file__).parents[2] / "docs" / "violation-free.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", manual, flags=re.DOTALL))
    exec(code, {})
    promised = re.findall(r"print\(.*\)  # (.*)", code)
    assert promised
    assert capsys.readouterr().out.splitlines() == promised
