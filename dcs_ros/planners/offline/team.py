"""Plans for the whole team: runs the rounds, and checks what comes of them."""

from collections.abc import Callable, Sequence

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.errors import InfeasibleError
from dcs_ros.geometry.tube import Tube
from dcs_ros.planners.offline.centralized import JointProblem
from dcs_ros.planners.offline.conflicts import explain
from dcs_ros.planners.offline.links import Tubes
from dcs_ros.planners.offline.member import Member
from dcs_ros.planners.offline.negotiation import Negotiator, Solve
from dcs_ros.planners.offline.result import Plan
from dcs_ros.planners.offline.verification import find_breaches
from dcs_ros.scenario import Scenario
from dcs_ros.solvers.policy import Policy
from dcs_ros.solvers.problem import Problem
from dcs_ros.solvers.registry import get_series
from dcs_ros.solvers.rows import Rows

MAX_ROUNDS = 1000
PROGRESS_TIMEOUT = 50  # rounds in which the residuals must fall by a tenth


class _NotConverged(Exception):
    pass


def plan(
    scenario: Scenario,
    *,
    solver: str = "riccati",
    centralized: bool = False,
    on_round: Callable[[int, float, float], None] | None = None,
) -> Plan:
    """Steer every drone from its start to its goal in ``scenario.horizon`` steps.

    ``solver`` is ``riccati``, ``clarabel`` or ``mosek``. The drones negotiate by consensus ADMM, unless
    ``centralized``. ``on_round`` is told each round's number, and its primal and dual residuals [m].
    A plan that cannot be found is a status, not an exception.
    """
    scenario.refuse_norm_speed("only flights keep it.")
    scenario.refuse_perception(
        "only flights learn of obstacles. Remove it and each `known: false`, or use sim."
    )
    scenario.refuse_estimation("only flights allow for it. Remove it, or use sim.")
    for index, drone in enumerate(scenario.drones):
        if drone.waypoints:
            raise scenario.error(("drones", index, "waypoints"), "only flights follow waypoints. Use sim.")
        if drone.reference:
            raise scenario.error(scenario.reference_key(drone), "only flights follow a reference. Use sim.")
    if scenario.centroid_region is not None:
        raise scenario.error(
            ("safety", "centroid"), "only flights with barriers keep it. Use sim --method cbf."
        )
    run = _Run(scenario.for_one_plan(), solver, on_round)
    try:
        policies, witnesses = run.centralized() if centralized else run.distributed()
        if breach := next(find_breaches(run.members, policies, witnesses), None):
            advice = " Is network.range long enough?" if scenario.network.range else ""
            raise _NotConverged(f"the best plan found is not safe: {breach}.{advice}")
    except (InfeasibleError, _NotConverged) as error:
        return Plan(
            "infeasible" if isinstance(error, InfeasibleError) else "not_converged",
            rounds=len(run.residuals),
            reason=str(error),
            residuals=tuple(run.residuals),
            solver_seconds=run.seconds,
        )
    planned = list(zip(scenario.drones, policies, strict=True))
    return Plan(
        "solved",
        policies={drone.name: policy for drone, policy in planned},
        cost=sum(policy.cost(drone.Q, drone.R, drone.goal) for drone, policy in planned),
        rounds=len(run.residuals),
        residuals=tuple(run.residuals),
        solver_seconds=run.seconds,
    )


class _Run:
    """One call of ``plan``: the team's solvers, and the residuals and time of its rounds."""

    def __init__(
        self, scenario: Scenario, solver: str, on_round: Callable[[int, float, float], None] | None
    ) -> None:
        self.scenario = scenario
        self._solver = solver
        self._on_round = on_round
        self.members = [Member(scenario, index) for index in range(len(scenario.drones))]
        self.residuals: list[tuple[float, float]] = []
        self.seconds = 0.0

    def distributed(self) -> tuple[Sequence[Policy], Sequence[Tube]]:
        compliance = self._compliance()
        team = [
            Negotiator(member, index, self._solver_for([member]), compliance)
            for index, member in enumerate(self.members)
        ]
        while self._converging():
            tubes = [drone.tube for drone in team]
            stacked = Tubes(np.array([t.mean for t in tubes]), np.array([t.covariance for t in tubes]))
            sent = [drone.round(stacked, self._heard_by(index, stacked)) for index, drone in enumerate(team)]
            self._record(
                max(drone.primal_residual for drone in team), max(drone.dual_residual for drone in team)
            )
            if not any(sent):
                return [drone.certify() for drone in team], tubes
        drone = max(team, key=lambda drone: drone.primal_residual)
        raise self._gave_up(f"{drone.member.drone.name} could not settle {drone.worst()}")

    def centralized(self) -> tuple[Sequence[Policy], Sequence[Tube]]:
        problem = JointProblem(self.members, self._solver_for(self.members), self._compliance())
        while self._converging():
            solved = problem.round()
            self._record(problem.primal_residual, problem.dual_residual)
            if not solved:
                return problem.policies, problem.witnesses
        raise self._gave_up(problem.worst())

    def _solver_for(self, members: Sequence[Member]) -> Solve:
        systems = tuple(member.system for member in members)
        horizon = self.scenario.horizon
        series = get_series(self._solver, systems, horizon)

        def solve(rows: Rows, tolerance: float) -> tuple[Policy, ...]:
            solution = series(rows, tolerance)
            self.seconds += solution.seconds
            if solution.status != "solved":
                failure = InfeasibleError if solution.status == "infeasible" else _NotConverged
                raise failure(explain(members, Problem(systems, horizon, rows), solution))
            return solution.policies

        return solve

    def _compliance(self) -> Vector:
        """Return the compliance at each step that sets the team's ρ. Each drone can find it from the
        scenario.
        """
        if not self.scenario.dimension or (len(self.members) == 1 and not self.scenario.obstacles):
            return np.ones(self.scenario.horizon + 1)
        kinds = [
            b"".join(m.tobytes() for m in (d.model.A, d.model.B, d.Q, d.R)) for d in self.scenario.drones
        ]
        examples = dict(zip(kinds, self.members, strict=True))
        logarithms = {kind: np.log(member.compliance()) for kind, member in examples.items()}
        return np.asarray(np.exp(np.mean([logarithms[kind] for kind in kinds], axis=0)))

    def _heard_by(self, index: int, tubes: Tubes) -> list[int]:
        """Return the drones whose paths come within radio range of drone ``index``'s."""
        near = list(range(len(self.members) if self.scenario.dimension else 0))
        if near and (reach := self.scenario.network.range):
            distances = np.linalg.norm(tubes.mean - tubes.mean[index], axis=2).min(axis=1)
            near = np.flatnonzero(distances <= reach).tolist()
        return [other for other in near if other != index]

    def _converging(self) -> bool:
        sizes = [max(pair) for pair in self.residuals[1:]]
        earlier = sizes[-2 * PROGRESS_TIMEOUT : -PROGRESS_TIMEOUT]
        lately = sizes[-PROGRESS_TIMEOUT:]
        return len(sizes) < MAX_ROUNDS and (
            len(earlier) < PROGRESS_TIMEOUT or sum(lately) < 0.9 * sum(earlier)
        )

    def _record(self, primal_residual: float, dual_residual: float) -> None:
        self.residuals.append((float(primal_residual), float(dual_residual)))
        if self._on_round:
            self._on_round(len(self.residuals), primal_residual, dual_residual)

    def _gave_up(self, what: str) -> _NotConverged:
        return _NotConverged(
            f"{what} in {len(self.residuals)} rounds, and is {self.residuals[-1][0]:.2g} m from agreement. "
            "Raise horizon or safety.risk, or give the drones more room."
        )
