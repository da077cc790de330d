"""One agent's side of the method. It does no I/O: the caller carries the messages."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from dcs_ros.distributed.checks import finite_number, positive_number
from dcs_ros.distributed.violation_free.laws import Law
from dcs_ros.distributed.violation_free.local import solve_local
from dcs_ros.distributed.violation_free.problem import LocalProblem, checked_problem
from dcs_ros.distributed.violation_free.solution import LocalSolution
from dcs_ros.errors import InputError

Message = Mapping[str, float]


class Agent:
    """Holds one agent's problem and its y.

    A round is: send ``auxiliary``, ``solve``, send the solution's multipliers, ``advance``. The guarantee
    needs both ends of each edge to solve with the same pair of y, or both to leave the edge out.
    """

    def __init__(self, problem: LocalProblem, law: Law, *, time_step: float) -> None:
        if not isinstance(law, Law):
            raise InputError(f"law: {law!r} is neither a GradientLaw nor a FiniteTimeLaw.")
        self._law = law
        self._time_step = positive_number("time_step", time_step)
        self._auxiliary: dict[str, float] = {}
        self.problem = problem

    @property
    def problem(self) -> LocalProblem:
        """Set it between rounds as the data change. A constraint that stays keeps its y; a new one has 0."""
        return self._problem

    @problem.setter
    def problem(self, problem: LocalProblem) -> None:
        self._problem = checked_problem("problem", problem)
        self._auxiliary = {name: self._auxiliary.get(name, 0.0) for name in problem.shares}
        self._solution: LocalSolution | None = None

    @property
    def auxiliary(self) -> dict[str, float]:
        """A copy of yᵢᵐ for each of the agent's constraints."""
        return dict(self._auxiliary)

    def solve(self, auxiliaries: Iterable[Message]) -> LocalSolution:
        """Solve the local problem, given each neighbour's ``auxiliary``."""
        differences = _differences("auxiliaries", self._auxiliary, auxiliaries)
        shifts = {name: sum(terms) for name, terms in differences.items() if terms}
        solution = solve_local(self._problem, shifts)
        self._solution = self._surcharged(solution, differences) if solution.shortfall else solution
        return self._solution

    def advance(self, multipliers: Iterable[Message]) -> None:
        """Move y by one Euler step of the law, given each neighbour's multipliers from this round."""
        if self._solution is None:
            raise InputError("advance: the agent has no multipliers of its own this round. Call solve first.")
        for name, terms in _differences("multipliers", self._solution.multipliers, multipliers).items():
            self._auxiliary[name] += self._time_step * self._law.rate(sum(terms))
        self._solution = None

    def _surcharged(self, solution: LocalSolution, differences: Mapping[str, list[float]]) -> LocalSolution:
        """Raise an infeasible agent's multipliers, so that the law moves its neighbours' slack to it.

        This is a quadratic penalty on the shortfall. Its weight is about the most that an Euler step bears:
        a multiplier acts on the shift through the squared Laplacian, whose norm is up to (2 × degree)².
        """
        multipliers = dict(solution.multipliers)
        step = self._time_step * self._law._linear_gain
        for name, shortfall in solution.shortfall.items():
            if degree := len(differences[name]):
                multipliers[name] += shortfall / (step * (2 * degree) ** 2)
        return replace(solution, multipliers=multipliers)


def _differences(place: str, own: Message, messages: Iterable[Message]) -> dict[str, list[float]]:
    """For each constraint, the agent's value less that of each neighbour which is in it too."""
    differences: dict[str, list[float]] = {name: [] for name in own}
    for j, message in enumerate(messages):
        if not isinstance(message, Mapping):
            raise InputError(f"{place}[{j}]: {message!r} is not a mapping. Give one for each neighbour.")
        for name, value in own.items():
            if name in message:
                differences[name].append(value - finite_number(f"{place}[{j}][{name!r}]", message[name]))
    return differences
