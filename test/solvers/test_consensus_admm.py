"""Consensus ADMM as a general optimiser."""

import casadi
import cvxpy
import numpy as np
import pytest

from dcs_ros import InputError
from dcs_ros.distributed.consensus import Agent, NonlinearProblem, Status, solve

COUNT, SIZE = 6, 3


def random_graph(seed):
    random = np.random.default_rng(seed)
    tree = [(int(random.integers(i)), i) for i in range(1, COUNT)]
    return tree + [(i, j) for j in range(COUNT) for i in range(j) if random.random() < 0.25]


LINE = [(i, i + 1) for i in range(COUNT - 1)]
GRAPHS = {"line": LINE, "ring": [*LINE, (COUNT - 1, 0)], **{f"random{s}": random_graph(s) for s in range(3)}}


def pull_to(point):
    return NonlinearProblem(len(point), lambda x: casadi.sumsqr(x - np.array(point)))


@pytest.mark.parametrize(("seed", "graph"), list(enumerate(GRAPHS)))
def test_every_copy_reaches_the_cvxpy_optimum(seed, graph):
    """No agent's own data fix the answer, and each has a ball and a half-space of its own."""
    random, shared = np.random.default_rng(seed), cvxpy.Variable(SIZE)
    problems, costs, constraints = [], [], []
    for _ in range(COUNT):
        A, centre, normal = (
            random.normal(size=(2, SIZE)),
            0.2 * random.normal(size=SIZE),
            random.normal(size=SIZE),
        )
        b = A @ [2, -2, 1] + random.normal(size=2)
        problems.append(
            NonlinearProblem(
                SIZE,
                lambda x, A=A, b=b: casadi.sumsqr(casadi.DM(A) @ x - b),
                inequalities=lambda x, c=centre, n=normal: [casadi.sumsqr(x - c) - 4, casadi.dot(x, n) - 2],
            )
        )
        costs.append(cvxpy.sum_squares(A @ shared - b))
        constraints += [cvxpy.norm(shared - centre) <= 2, normal @ shared <= 2]
    cvxpy.Problem(cvxpy.Minimize(sum(costs)), constraints).solve(
        "CLARABEL", tol_gap_rel=1e-10, tol_gap_abs=1e-10
    )
    assert max(each.dual_value for each in constraints) > 0.1

    solution = solve(problems, GRAPHS[graph], penalty=10.0, tolerance=1e-5)
    assert solution.status is Status.SOLVED
    assert solution.copies == pytest.approx(np.tile(shared.value, (COUNT, 1)), abs=2e-4)


def test_a_step_is_the_updates_ten_and_nine():
    wish, own, others, rho = np.array([1.0, -2]), np.array([0.5, 0.5]), np.array([[2.0, 0], [-1, 3]]), 0.7
    agent = Agent(pull_to(wish), penalty=rho, start=own)
    assert agent.step(others) is Status.SOLVED
    assert agent.multiplier == pytest.approx(rho * (own - others).sum(0))
    gradient = 2 * (agent.copy - wish) + agent.multiplier + 2 * rho * (agent.copy - (own + others) / 2).sum(0)
    assert gradient == pytest.approx(0, abs=1e-7)


def test_an_equality_known_to_one_agent_binds_them_all():
    on_line = NonlinearProblem(2, lambda x: 0, equalities=lambda x: x[0] + x[1] - 1)
    solution = solve([pull_to([2, 0]), pull_to([0, 2]), on_line], [(0, 1), (1, 2)])
    assert solution.copies == pytest.approx(np.full((3, 2), 0.5), abs=1e-4)


def test_an_agent_alone_solves_its_own_problem():
    assert solve([pull_to([1, 2])], []).copies == pytest.approx(np.array([[1, 2]]))


def test_an_empty_local_set_is_reported_as_infeasible():
    empty = NonlinearProblem(1, lambda x: x[0] ** 2, inequalities=lambda x: [x[0] + 1, 1 - x[0]])
    assert solve([pull_to([0]), empty], [(0, 1)]).status is Status.INFEASIBLE


def test_sets_that_do_not_meet_leave_the_copies_apart():
    sides = [NonlinearProblem(1, lambda x: 0, inequalities=lambda x, s=s: 1 + s * x) for s in (1, -1)]
    solution = solve(sides, [(0, 1)], max_rounds=20)
    assert (solution.status, solution.rounds) == (Status.NOT_CONVERGED, 20)
    assert solution.primal_residual == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve([pull_to([0])] * 3, [(0, 1)]), r"groups \[\[0, 1\], \[2\]\]"),
        (lambda: solve([pull_to([0]), pull_to([0, 0])], [(0, 1)]), "all of one size"),
        (lambda: solve([], []), "at least one"),
        (lambda: solve([pull_to([0])], [], penalty=0), "penalty"),
        (lambda: solve([pull_to([0])], [], start=[1, 2]), "start: has 2 entries"),
        (lambda: Agent(pull_to([0]), penalty=1).step([[np.nan]]), r"neighbours\[0\].*not finite"),
        (lambda: NonlinearProblem(2, lambda x: x), "cost: returns 2 values"),
        (lambda: NonlinearProblem(2, lambda x: x[5]), "cost: CasADi cannot trace"),
    ],
)
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(InputError, match=words):
        call()
