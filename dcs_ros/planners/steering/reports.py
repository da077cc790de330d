"""Puts the state of each drone of a batch into words."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.distributed.agreement import NONE
from dcs_ros.planners.base import Report, State
from dcs_ros.planners.constraints import Constraints
from dcs_ros.planners.disturbances import disturbed, weigh_errors
from dcs_ros.planners.steering.neighbours.silence import Neighbourhood
from dcs_ros.planners.steering.progress.reference import References
from dcs_ros.planners.steering.senses import Senses
from dcs_ros.planners.steering.state import INFEASIBLE, JOINING, NO_ODOMETRY, OVERRUN, SOUND, DroneState
from dcs_ros.planners.steering.tables import Batch
from dcs_ros.scenario import Scenario
from dcs_ros.solvers.receding.feasibility import NOT_AT_REST, UNBROKEN

Finding = tuple[State, str]
_PLAIN = State.FLYING, State.AT_GOAL
_FAULTS = {
    JOINING: (State.JOINING, "about to make its first plan"),
    OVERRUN: (State.OVERRUN, "the last plan was not ready in time"),
    NO_ODOMETRY: (State.NO_ODOMETRY, "no usable odometry"),
}


def why_not(drone: DroneState, name: Callable[[int], str]) -> str:
    """Why the drone's latest solve gave no certificate. ``name`` describes the constraint of a source."""
    if drone.broken == NOT_AT_REST:
        return "no plan comes to rest within the horizon"
    return f"no plan keeps {name(drone.broken)}, {drone.broken_step} steps ahead"


class Reporter:
    """Makes the drones' reports, and keeps what only those need: rejected messages, and the evidence of
    disturbance.
    """

    def __init__(
        self, scenario: Scenario, members: Sequence[int], constraints: Constraints, senses: Senses
    ) -> None:
        self._senses = senses
        self._scenario = scenario
        self._constraints = constraints
        self._drone = scenario.drones[members[0]]
        self._rejected: dict[int, tuple[int, str]] = {}
        self._step = 0
        self._predicted = np.full((len(members), self._drone.model.states), np.nan)
        self._evidence = np.zeros_like(self._predicted)
        self._disturbed = np.zeros(len(members), bool)
        # A filter round the planner changes its states or its controls, so its predictions would not hold.
        self._predicts = self._drone.estimation_error is None and not scenario.planner.safety_filter

    def reject(self, i: int, sender: int, reason: str) -> None:
        drones = self._scenario.drones
        name = drones[sender].name if 0 <= sender < len(drones) else "a peer"
        self._rejected[i] = self._step, f"{name} sent {reason}"

    def weigh(self, step: int, states: Matrix, following: Matrix) -> None:
        """Compare the states with their predictions, and keep those of the ``following`` step."""
        if self._predicts and step == self._step + 1:
            errors = states - self._predicted
            self._disturbed = weigh_errors(self._evidence, errors, self._drone.noise.diagonal())
        self._step = step
        self._predicted = following + 0 * states

    def reports(
        self,
        batch: Batch,
        references: References,
        neighbourhood: Callable[[int], Neighbourhood],
        which: Iterable[int],
    ) -> list[Report]:
        """The reports of the drones ``which``, counted within the batch. Most have nothing to tell, and take
        a short cut.
        """
        drones = batch.drones
        summaries = batch.summaries.tolist()
        reports = []
        plain = (drones["fault"] == SOUND) & ~drones["stuck"] & ~self._disturbed
        remaining = np.where(plain, drones["remaining"], np.inf).tolist()
        everyone = array("i", batch.present.tobytes())
        width = batch.present.shape[1]
        for i in which:
            stranger, count, troubled, primal_residual, dual_residual = summaries[i]
            neighbours = everyone[i * width : i * width + count]
            told = i in self._rejected or i in references.findings
            if remaining[i] < np.inf and stranger == NONE and not troubled and not told:
                there = remaining[i] < self._scenario.goal_tolerance and references.final(i)
                reports.append(Report(_PLAIN[there], True, "", neighbours, primal_residual, dual_residual))
                continue
            fault = self._fault(i, drones[i], stranger)
            state, detail = (
                fault
                or self._bad_message(i, batch.params[0].silence_timeout)
                or (troubled and neighbourhood(i).trouble(self._scenario))
                or references.findings.get(i)
                or self._progress(i, drones[i], references.final(i))
            )
            report = Report(state, fault is None, detail, neighbours, primal_residual, dual_residual)
            reports.append(
                disturbed(report, self._drone, self._evidence[i]) if self._disturbed[i] else report
            )
        return reports

    def _fault(self, i: int, drone: DroneState, stranger: int) -> Finding | None:
        fault = drone["fault"]
        if drone["step"] < drone["joining_until"]:
            return State.JOINING, "holding until it has heard its neighbours"
        if fault == INFEASIBLE:
            number = drone.broken - self._constraints.first_sensed
            if surprise := self._senses.surprise(i, drone.cleared_step, number):
                return State.SURPRISED, surprise
            return State.INFEASIBLE, why_not(drone, partial(self._name, i))
        if fault == SOUND and stranger != NONE:
            return State.NO_AGREEMENT, f"no planes agreed yet with {self._scenario.drones[stranger].name}"
        return _FAULTS.get(fault)

    def _name(self, i: int, source: int) -> str:
        if (number := source - self._constraints.first_sensed) < 0:
            return self._constraints.name(source)
        return f"its distance from {self._senses.knowledge[i].name(number)}"

    def _bad_message(self, i: int, silence_timeout: int) -> Finding | None:
        if i in self._rejected and self._step - self._rejected[i][0] > silence_timeout:
            del self._rejected[i]
        return (State.BAD_MESSAGE, self._rejected[i][1]) if i in self._rejected else None

    def _progress(self, i: int, drone: DroneState, final: bool) -> Finding:
        if not np.isfinite(drone.remaining):
            return State.NO_ROUTE, "the obstacles leave no way to its goal"
        if drone.stuck and drone.binding_source == UNBROKEN:
            return State.BLOCKED, "held back by its own cost, which pulls too weakly"
        if drone.stuck:
            return State.BLOCKED, f"held back by {self._name(i, drone.binding_source)}"
        return (
            State.AT_GOAL if final and drone.remaining < self._scenario.goal_tolerance else State.FLYING,
            "",
        )
