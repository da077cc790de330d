"""All agents in one process, in step, with no message lost."""

from collections.abc import Iterable

from dcs_ros.distributed.checks import positive_count, positive_number
from dcs_ros.distributed.graph import check_connected, neighbour_lists
from dcs_ros.distributed.violation_free.agent import Agent
from dcs_ros.distributed.violation_free.laws import Law
from dcs_ros.distributed.violation_free.problem import LocalProblem, checked_problems
from dcs_ros.distributed.violation_free.solution import TeamSolution
from dcs_ros.errors import InputError


class Team:
    """Runs one ``Agent`` for each problem. An edge is a pair of positions in ``problems``. y starts at 0."""

    def __init__(
        self,
        problems: Iterable[LocalProblem],
        edges: Iterable[tuple[int, int]],
        law: Law,
        *,
        time_step: float,
    ) -> None:
        problems = checked_problems(problems)
        self._neighbours = neighbour_lists(len(problems), edges)
        check_connected((problem.shares for problem in problems), self._neighbours)
        self._agents = [Agent(problem, law, time_step=time_step) for problem in problems]

    def step(self, problems: Iterable[LocalProblem] | None = None) -> TeamSolution:
        """Run one round. Pass ``problems`` when the data have changed; y carries over."""
        if problems is not None:
            self._replace(checked_problems(problems))
        links = list(zip(self._agents, self._neighbours, strict=True))
        auxiliaries = [agent.auxiliary for agent in self._agents]
        solutions = tuple(agent.solve(auxiliaries[j] for j in others) for agent, others in links)
        for agent, others in links:
            agent.advance(solutions[j].multipliers for j in others)
        return TeamSolution(solutions)

    def solve(self, *, max_rounds: int = 1000, tolerance: float = 1e-6) -> TeamSolution:
        """Step until the ``disagreement`` is within ``tolerance``, or the rounds run out; return the last."""
        positive_number("tolerance", tolerance)
        for _ in range(positive_count("max_rounds", max_rounds)):
            solution = self.step()
            if solution.disagreement <= tolerance:
                break
        return solution

    def _replace(self, problems: tuple[LocalProblem, ...]) -> None:
        if len(problems) != len(self._agents):
            raise InputError(f"problems: has {len(problems)} entries, for a team of {len(self._agents)}.")
        pairs = list(zip(self._agents, problems, strict=True))
        if any(agent.problem.shares.keys() != problem.shares.keys() for agent, problem in pairs):
            check_connected((problem.shares for problem in problems), self._neighbours)
        for agent, problem in pairs:
            agent.problem = problem
