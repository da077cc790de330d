"""Hierarchical ADMM as a general optimiser."""

from functools import cache

import cvxpy
import numpy as np
import pytest
from scipy.optimize import minimize

from dcs_ros import InputError
from dcs_ros.distributed.hierarchical import Distances, Problem, Settings, Solver, Status
from dcs_ros.distributed.hierarchical.barrier import STEEPEST, Barrier, evaluate
from dcs_ros.distributed.hierarchical.condensed import CondensedStep

STEPS = 6
POINTS = 4 * np.arange(STEPS)[:, None] + [2, 3]
both_forms = pytest.mark.parametrize("barrier", [False, True], ids=["plain", "improved"])


def walk(seed, nearest=0.5, farthest=np.inf, stride=0.6):
    """A point takes bounded steps past two discs. z holds (step, position) for each step."""
    random = np.random.default_rng(seed)
    G = np.kron(np.eye(STEPS), np.hstack([-np.eye(2), np.eye(2)]))
    G -= np.kron(np.eye(STEPS, k=-1), np.eye(2, 4, 2))
    F = np.kron(np.eye(STEPS), np.vstack([np.eye(2, 4), -np.eye(2, 4)]))
    centres = np.tile([[1.0, 0.15], [0.9, 1.3]] + 0.05 * random.normal(size=(2, 2)), (STEPS, 1, 1))
    return Problem(
        np.diag(np.tile([0.3, 0.3, 1, 1], STEPS)),
        np.tile([0, 0, 2.5, random.uniform(-0.3, 0)], STEPS),
        Distances(POINTS, centres, nearest, farthest),
        equalities=(G, np.zeros(len(G))),
        inequalities=(F, np.full(len(F), stride)),
    )


def offsets(problem, decision):
    return np.linalg.norm(decision[POINTS][:, None] - problem.distances.centres, axis=2).ravel()


@cache
def solved(seed, barrier):
    return Solver(barrier=barrier).solve(walk(seed, farthest=1.9), np.zeros(4 * STEPS))


@pytest.mark.parametrize(("seed", "barrier"), [(1, False), (0, True), (1, True), (2, True)])
def test_the_lagrangian_falls_in_every_inner_iteration_and_the_slack_vanishes(seed, barrier):
    solution = solved(seed, barrier)
    changes = np.concatenate([np.diff(values) for values in solution.lagrangians])
    assert solution.status is Status.SOLVED
    assert len(changes) > 20
    assert changes.max() < 1e-7  # IPOPT's own tolerance
    assert solution.slack_norms[0] > 1 and solution.slack_norms[-1] <= 1e-6


@both_forms
def test_the_answer_is_a_local_optimum_with_both_distance_bounds_active(barrier):
    problem, solution = walk(1, farthest=1.9), solved(1, barrier)
    distances, count = offsets(problem, solution.decision), problem.equality_count
    assert (distances.min(), distances.max()) == pytest.approx((0.5, 1.9), abs=1e-4)
    constraints = [
        {"type": "eq", "fun": lambda z: (problem.rows @ z - problem.bounds)[:count]},
        {"type": "ineq", "fun": lambda z: (problem.bounds - problem.rows @ z)[count:]},
        {"type": "ineq", "fun": lambda z: np.r_[offsets(problem, z) - 0.5, 1.9 - offsets(problem, z)]},
    ]
    polished = minimize(problem.cost, solution.decision, method="SLSQP", constraints=constraints, tol=1e-10)
    assert solution.decision == pytest.approx(polished.x, abs=1e-3)


@both_forms
def test_a_convex_problem_reaches_the_cvxpy_optimum(barrier):
    problem, z = walk(1, nearest=0, farthest=1.7), cvxpy.Variable(4 * STEPS)
    excess, count = problem.rows @ z - problem.bounds, problem.equality_count
    ranges = [cvxpy.norm(z[p] - c) <= 1.7 for p in POINTS for c in problem.distances.centres[0]]
    cost = cvxpy.quad_form(z - problem.reference, problem.weight.toarray())
    cvxpy.Problem(cvxpy.Minimize(cost), [excess[:count] == 0, excess[count:] <= 0, *ranges]).solve("CLARABEL")
    assert Solver(barrier=barrier).solve(problem).decision == pytest.approx(z.value, abs=1e-3)


@pytest.mark.parametrize("nearest", [0.3, 2.0], ids=["within the bounds", "beyond them"])
def test_the_barriers_derivatives_match_finite_differences(nearest):
    random = np.random.default_rng(0)
    points, centres, scale = 0.2 * random.normal(size=6), random.normal(size=(2, 4, 3)), [1, 1, 0.5]
    barrier = Barrier.on(Distances([[0, 1, 2], [3, 4, 5]], centres, nearest, 4.0, scale), weight=0.1)
    value, gradient, blocks, bending = evaluate(barrier, points)
    ahead, behind = ([evaluate(barrier, points + sign * d) for d in 1e-6 * np.eye(6)] for sign in (1, -1))
    slopes, curvatures = (
        np.array([(a[part] - b[part]) / 2e-6 for a, b in zip(ahead, behind, strict=True)]) for part in (0, 1)
    )
    hessian = np.diag(bending.ravel())
    hessian[:3, :3] += blocks[0]
    hessian[3:, 3:] += blocks[1]
    assert gradient == pytest.approx(slopes, rel=1e-6)
    assert hessian == pytest.approx(curvatures, rel=1e-5)

    gaps = points.reshape(2, 1, 3) - centres
    rooms = np.r_[((gaps * scale) ** 2).sum(2) - nearest**2, 16 - (gaps**2).sum(2)]
    if nearest < 1:
        assert value == pytest.approx(-0.1 * np.log(rooms).sum())
    else:
        assert value > STEEPEST


def test_condensing_gives_the_schur_complement_and_the_best_rest_of_z():
    problem, places = walk(0), POINTS.ravel()
    M, step = (2 * problem.weight + 3 * problem.rows.T @ problem.rows).toarray(), CondensedStep(problem)
    assert step.factorise(3.0)
    assert step.hessian == pytest.approx(np.linalg.inv(np.linalg.inv(M)[np.ix_(places, places)]), abs=1e-9)
    linear = np.arange(len(M), dtype=float)
    decision = step.expand(step.free_optimum(linear), np.ones(len(places)))
    assert np.delete(M @ decision - linear, places) == pytest.approx(0, abs=1e-9)


def test_with_the_papers_small_multipliers_the_slack_vanishes_by_the_penalty_alone():
    settings = Settings(multiplier_bound=0.01, final_tolerances=(0.1,) * 3)
    solution = Solver(settings).solve(walk(0), np.zeros(4 * STEPS))
    assert solution.status is Status.SOLVED
    assert np.abs(solution.multipliers).max() == 0.01
    assert solution.outer_iterations > 30


def test_a_warm_start_saves_iterations():
    cold = Solver().solve(walk(0), np.zeros(4 * STEPS))
    assert (
        Solver().solve(walk(0), cold.decision, cold.multipliers).inner_iterations < cold.inner_iterations / 2
    )


@both_forms
def test_spent_budgets_and_impossible_problems_end_with_a_status(barrier):
    def status(problem, **settings):
        return Solver(Settings(**settings), barrier=barrier).solve(problem).status

    assert status(walk(0), max_iterations=3) is Status.NOT_CONVERGED
    assert status(walk(0), time_limit=1e-12) is Status.TIMED_OUT
    assert status(walk(0, nearest=3), max_iterations=100) in (Status.NOT_CONVERGED, Status.INFEASIBLE)
    apart = Problem(np.eye(2), [0, 0], Distances([[0, 1]], [[[-2, 0], [2, 0]]], farthest=1))
    assert status(apart) is Status.INFEASIBLE


NOWHERE = Distances([[0, 1]], np.zeros((1, 0, 2)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Settings(penalty_ratio=1.4), "below √2"),
        (lambda: Settings(growth=1), "growth"),
        (lambda: Settings(shrinkage=1), "shrinkage"),
        (lambda: Settings(first_tolerances=(1, 1)), "three numbers"),
        (lambda: Distances([[0, 0]], np.zeros((1, 1, 2))), "none used twice"),
        (lambda: Distances([[0, 1]], np.zeros((1, 1, 3))), "centres"),
        (lambda: Distances([[0, 1]], np.zeros((1, 1, 2)), 2, 1), "below farthest"),
        (lambda: Problem(np.eye(1), [0], NOWHERE), "z has 1 entries"),
        (lambda: Problem([[1, 1], [0, 1]], [0, 0], NOWHERE), "not symmetric"),
        (lambda: Problem(np.eye(2), [0, 0], NOWHERE, equalities=([[1, 1, 1]], [0])), "equalities.*shape"),
        (lambda: Solver().solve(Problem(np.diag([1, 0]), [0, 0], NOWHERE)), "no cost"),
        (lambda: Solver().solve(walk(0), start=[0]), "start: has 1 entries"),
    ],
)
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(InputError, match=words):
        call()
