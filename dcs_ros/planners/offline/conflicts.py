"""Says in words why a problem has no solution."""

from collections.abc import Sequence

from dcs_ros.planners.offline.member import Member
from dcs_ros.solvers.problem import Problem, Solution
from dcs_ros.solvers.rows import Rows

MAX_NAMED = 3


def explain(members: Sequence[Member], problem: Problem, solution: Solution) -> str:
    """Word the conflict in a failed ``solution`` for the user, with what to try."""
    conflict = solution.conflict
    scenario = members[0].scenario
    owned = [(_owner(members, problem.rows, row), row) for row in conflict.rows]
    involved = [*conflict.goal_covariances, *(owner for owner, _ in owned), *conflict.goals, 0]
    index = involved[0]
    member = members[involved[0]]
    names = [
        f"{member.constraints.name(problem.rows.source[row])} (step {problem.rows.step[row]})"
        for owner, row in owned
        if owner == index
    ][:MAX_NAMED]
    within = f" within {', '.join(names)}" if names else ""
    span = f"{scenario.horizon} steps ({scenario.horizon * scenario.dt:g} s)"
    if solution.status == "not_converged":
        return f"the solver did not converge for {member.drone.name}{within}. Try another --solver."
    if index in conflict.goals:
        return f"{member.drone.name} cannot reach its goal in {span}{within}. Raise horizon, or ease a limit."
    if index in conflict.goal_covariances:
        return (
            f"{member.drone.name} cannot bring its covariance down to goal_std or goal_covariance in "
            f"{span}{within}. Widen that bound, or lower the noise."
        )
    return (
        f"{member.drone.name} cannot stay{within or ' within its constraints'} at safety.risk "
        f"{scenario.risk:g}. Give it more room, or lower the noise or start_std."
    )


def _owner(members: Sequence[Member], rows: Rows, row: int) -> int:
    """The first drone that a row of a joint problem acts on."""
    owners = [
        index for part in (0, 1) for index, m in enumerate(members) for _ in range(m.system.B.shape[part])
    ]
    return owners[int((rows.direction[row] != 0).argmax())]
