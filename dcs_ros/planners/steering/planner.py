"""One drone's control step: shift, negotiate, certify, and fly the policy."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.planners.base import FlightPlan, Message, Planner, Report, State, saturate
from dcs_ros.planners.constraints import Constraints
from dcs_ros.planners.geometry.tube import Tube, tube_of
from dcs_ros.planners.steering.heading import Heading
from dcs_ros.planners.steering.keep_out import whereabouts
from dcs_ros.planners.steering.leash import Leash
from dcs_ros.planners.steering.local_problem import LocalProblem
from dcs_ros.planners.steering.messages import SteeringMessage
from dcs_ros.planners.steering.roster import Roster
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.checks import check_goal
from dcs_ros.steering.receding import Attempt
from dcs_ros.steering.rows import Rows


class SteeringPlanner(Planner):
    channels = (SteeringMessage.channel,)

    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario, self._index, self._drone = scenario, index, scenario.drones[index]
        self._constraints = Constraints(scenario, self._drone)
        self._problem = LocalProblem(scenario, self._drone, self._constraints)
        self._heading = Heading(scenario, index)
        self._roster = Roster(scenario, index)
        self._leash = Leash(scenario, self._drone, self._constraints.leash_source)
        self._speed_cap = self._constraints.radio_speed()
        self.rounds, self.replanning, self.report = scenario.planner.rounds, False, Report()
        self.goal = self._heading.navigator.goal
        self._step = self._posed_for = -1
        self._joining_until = self._round = 0
        self._ready: Attempt | None = None  # the plan that awaits ``commit``
        self._candidates_kept = False  # by that plan
        self._fault: tuple[State, str] | None = None  # why this step's command has no certificate

    def observe(self, step: int, state: Vector | None) -> Vector | None:
        if state is not None and not np.isfinite(state).all():
            state = None
        if self._step < 0:
            if state is None:
                self.report = Report(State.NO_ODOMETRY, False, "waiting for the first usable odometry")
                return None
            self._take_off(step, state)
        elif self.replanning or step > self._step + 1:
            self._fault = State.OVERRUN, "the last plan was not ready in time"
        self._step, self._measured = step, state is not None
        if state is None:
            state, self._fault = self.plan.state(step), (State.NO_ODOMETRY, "no usable odometry")
        self._position = self._drone.position(state)
        self._roster.advance(step, self._committed)
        control = saturate(self._drone, state, self.plan.control(step, state))
        self.replanning = step % self._scenario.planner.replan_every == 0
        if self.replanning:
            self._pose(self._drone.model.step(state, control))
        self.report = self._report()
        return control if self._measured else None

    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        self._listen(inbox)
        if self._free_to_plan:
            self._wish = self._tube(self._problem.wish(self._roster.near()), self._step + 1)
        self._round += 1
        return self._message(self._round - 1)

    def solve(self, inbox: Sequence[Message]) -> None:
        self._listen(inbox)
        if not self._free_to_plan:
            return
        step, roster, halves = self._step + 1, self._roster, self._constraints.halves
        required = [
            self._contracts(step),
            self._leash.rows(step, roster.oldest_acknowledged(self._committed)),
        ]
        candidates = halves((each.index, planes) for each in roster for planes in each.candidate_planes(step))
        self._ready, self._candidates_kept = self._problem.certify(
            roster.near(), required, candidates, self.plan, step - self.plan.step
        )

    def commit(self) -> Sequence[Message]:
        attempt, step, self.replanning = self._ready, self._step + 1, False
        if attempt is not None:
            self._judge(attempt)
            fresh = step - self.plan.step <= max(self._scenario.horizon // 3, 1)
            if attempt.holds or not (self._flown.holds and fresh):
                self._fly(attempt, step)
        for neighbour in self._roster:
            neighbour.settle(self._candidates_kept)
        self._wish = self._committed
        return self._message(self.rounds)

    def set_goal(self, position: Vector) -> None:
        check_goal(self._scenario, self._drone, position)
        self.goal = position
        self._heading.navigator.set_goal(position)

    def reject(self, sender: int, reason: str) -> None:
        self._roster.reject(sender, reason)

    @property
    def _joining(self) -> bool:
        return self._step < self._joining_until

    @property
    def _free_to_plan(self) -> bool:
        return self._measured and not self._joining

    def _take_off(self, step: int, state: Vector) -> None:
        """The first plan is to stop. A drone that joins a flight under way holds until it has listened."""
        here = np.tile(self._drone.position(state), (self._scenario.horizon + 1, 1))
        self._roster.expect(here[0], step)
        attempt = self._problem.stop(
            state, here, [self._constraints.obstacles(here, step), self._contracts(step)]
        )
        self._judge(attempt)
        self._fly(attempt, step)
        self._posed_for = step
        if step:
            self._joining_until = step + self._roster.patience + 2
            self._fault = State.JOINING, "about to make its first plan"

    def _contracts(self, step: int) -> Rows:
        tables = ((each.index, planes) for each in self._roster for planes in each.binding_planes(step))
        return self._constraints.halves(tables)

    def _pose(self, start: Vector) -> None:
        """Set up the problem for the plan that begins at the next step, from ``start``."""
        step, scenario = self._step + 1, self._scenario
        steps, self._posed_for = step - self._posed_for, step
        for neighbour in self._roster:
            neighbour.consensus.shift(steps)
        self._round, self._wish, self._ready, self._candidates_kept = 0, self._committed, None, False

        path = self._committed.starting_at(step).mean
        lost = {n.index: whereabouts(scenario, self._drone.radius, n, step) for n in self._roster if n.lost}
        fixed = [self._constraints.obstacles(path, step)] if scenario.obstacles else []
        fixed += self._speed_cap
        if lost:
            fixed.append(self._constraints.keep_out(list(lost.items()), path, step))
        reference = self._heading.reference(
            step, path, self._roster.near(), list(lost.values()), self._joining
        )
        self._problem.pose(steps, start, reference, fixed, self._heading.right_of_way.defers)

    def _listen(self, inbox: Sequence[Message]) -> None:
        """A leader drafts its offers two turns before the solve, just in time to hear the answers."""
        self._roster.receive(inbox)
        if self._round == 0 and self.report.state is State.NO_AGREEMENT:
            self.report = self._report()  # These answers were given before this step began.
        step = self._step + 1
        for neighbour in self._roster:
            if neighbour.in_talks:
                neighbour.negotiate(self._committed, self._wish, step)
                if not neighbour.agreement.leads or self._round >= self.rounds - 2:
                    neighbour.renew(self._committed, step)

    def _judge(self, attempt: Attempt) -> None:
        self._fault = None if attempt.holds else (State.INFEASIBLE, self._problem.why_not(attempt))

    def _fly(self, attempt: Attempt, step: int) -> None:
        policy, self._flown, self._committed = attempt.policy, attempt, self._tube(attempt, step)
        self.plan = FlightPlan(
            step, policy.mean, policy.covariance, policy.feedforward, policy.feedback, attempt.hold_gain
        )
        self._leash.record(self._committed)

    def _tube(self, attempt: Attempt, step: int) -> Tube:
        return tube_of(step, attempt.policy.mean, attempt.policy.covariance, self._scenario.dimension)

    def _message(self, number: int) -> Sequence[Message]:
        terms = {neighbour.index: neighbour.terms() for neighbour in self._roster}
        header = (self._index, self._step, number, self._position)
        return [
            SteeringMessage(*header, self._committed, self._wish, self._heading.right_of_way.claim, terms)
        ]

    def _report(self) -> Report:
        present, fault = [each for each in self._roster if not each.lost], self._fault
        if self._joining:
            fault = State.JOINING, "holding until it has heard its neighbours"
        elif not fault and (stranger := next((each for each in present if each.unsettled), None)):
            fault = (
                State.NO_AGREEMENT,
                f"no planes agreed yet with {self._scenario.drones[stranger.index].name}",
            )
        state, detail = (
            fault
            or self._roster.trouble()
            or self._heading.progress(lambda: self._problem.hindrance(self._flown))
        )
        return Report(
            state,
            certified=fault is None,
            detail=detail,
            neighbours=tuple(each.index for each in present),
            primal_residual=max((each.consensus.primal for each in present), default=0.0),
            dual_residual=max((each.consensus.dual for each in present), default=0.0),
        )
