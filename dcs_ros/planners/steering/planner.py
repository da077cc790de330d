"""One drone's control step: shift, negotiate, certify, and fly the policy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.planners.base import FlightPlan, Message, Planner, Report, State, saturate
from dcs_ros.planners.constraints import Constraints
from dcs_ros.planners.geometry.tube import Tube, tube_of
from dcs_ros.planners.steering.keep_out import steer_round, whereabouts
from dcs_ros.planners.steering.leash import Leash
from dcs_ros.planners.steering.messages import SteeringMessage
from dcs_ros.planners.steering.navigator import Navigator
from dcs_ros.planners.steering.neighbour import SPARE
from dcs_ros.planners.steering.right_of_way import RightOfWay
from dcs_ros.planners.steering.roster import Roster
from dcs_ros.planners.systems import system_of
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.checks import check_goal
from dcs_ros.scenario.resolved import GOAL_RADIUS
from dcs_ros.steering.receding import Attempt, RecedingSteering
from dcs_ros.steering.rows import Rows, join

PENALTY = 5.0  # ρ, in the scaled cost of RecedingSteering
TOUCHING = 0.1  # m of room, below which two drones are in each other's way
# A drone that is parked or giving way feels each price this many times more, and so it moves first.
DEFERENCE = 6.0


class SteeringPlanner(Planner):
    channels = (SteeringMessage.channel,)

    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario, self._index, self._drone = scenario, index, scenario.drones[index]
        self.rounds, self.replanning, self.report = scenario.planner.rounds, False, Report()
        self._constraints = Constraints(scenario, self._drone)
        self._steering = RecedingSteering(
            system_of(self._drone),
            self._constraints.limits,
            scenario.dimension,
            scenario.horizon,
            scenario.dt,
        )
        self._navigator = Navigator(scenario, self._drone)
        self._roster = Roster(scenario, index)
        self._leash = Leash(scenario, self._drone, self._constraints.leash_source)
        self._right_of_way = RightOfWay(index, scenario.dt)
        self._limit_multipliers = np.zeros(self._constraints.limits.size)
        self.goal = self._navigator.goal
        self._step = self._shifted_to = -1
        self._joining_until = 0
        self._round = 0
        self._attempt: Attempt | None = None  # the plan that awaits ``commit``
        self._candidates_kept = False
        self._fault: tuple[State, str] | None = None  # why this step's command has no certificate

    def observe(self, step: int, state: Vector | None) -> Vector | None:
        measured = state is not None and bool(np.isfinite(state).all())
        if self._step < 0:
            if state is None or not measured:
                self.report = Report(State.NO_ODOMETRY, False, "waiting for the first usable odometry")
                return None
            self._take_off(step, state)
        elif self.replanning or step > self._step + 1:
            self._fault = State.OVERRUN, "the last plan was not ready in time"
        if state is None or not measured:
            state, self._fault = self.plan.state(step), (State.NO_ODOMETRY, "no usable odometry")
        self._step, self._measured = step, measured
        self._position = self._drone.position(state)
        self._roster.advance(step, self._committed)
        control = saturate(self._drone, state, self.plan.control(step, state))
        self.replanning = step % self._scenario.planner.replan_every == 0
        if self.replanning:
            self._prepare(self._drone.model.step(state, control))
        self.report = self._report()
        return control if measured else None

    def _take_off(self, step: int, state: Vector) -> None:
        """The first plan is to stop. A drone that joins a flight under way holds until it has listened."""
        steering, limits = self._steering, self._constraints.limits
        here = np.tile(self._drone.position(state), (self._scenario.horizon + 1, 1))
        self._fly(steering.solve(state, here, steering.tight_gains, limits, self._limit_multipliers), step)
        if not self._flown.holds:
            self._fault = State.INFEASIBLE, self._explain(self._flown)
        self._roster.expect(self._committed, step)
        self._shifted_to = step
        self._joining_until = step + self._roster.patience + 2 if step else 0

    def _prepare(self, start: Vector) -> None:
        """Shift everything to the next step, and set up the rows that no round changes."""
        step = self._step + 1
        steps, self._shifted_to = step - self._shifted_to, step
        self._steering.shift(steps)
        self._limit_multipliers = np.roll(self._limit_multipliers, -steps * len(self._drone.limits.names))
        for neighbour in self._roster:
            neighbour.consensus.shift(steps)
        self._start, self._round, self._attempt = start, 0, None
        self._gains = self._steering.best_gains()
        self._wish = self._committed

        path = self._committed.starting_at(step).mean
        lost = [
            (each.index, whereabouts(self._scenario, self._drone.radius, each, step))
            for each in self._roster
            if each.lost
        ]
        rows = [self._constraints.limits]
        if self._scenario.obstacles:
            rows.append(self._constraints.obstacles(path, step))
        self._own_rows = join(rows)
        self._keep_out = [self._constraints.keep_out(lost, path, step)] if lost else []
        self._reference = self._steer_towards(step, path)
        for _, place in lost:
            self._reference = steer_round(place, self._drone, path, self._reference)

    def _steer_towards(self, step: int, path: Vector) -> Vector:
        navigator, right_of_way = self._navigator, self._right_of_way
        reference = navigator.reference(step, path)
        touching = [
            each.message.claim
            for each in self._roster
            if each.message and not each.lost and each.consensus.least_room < TOUCHING
        ]
        if navigator.changed_target:
            right_of_way = self._right_of_way = RightOfWay(self._index, self._scenario.dt)
        content = not GOAL_RADIUS <= navigator.remaining < np.inf or self._joining
        right_of_way.update(step, navigator.remaining, content, touching)
        return path if right_of_way.giving_way else reference

    @property
    def _joining(self) -> bool:
        return self._step < self._joining_until

    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        self._listen(inbox)
        if self._measured and not self._joining:
            policy = self._solve([self._own_rows, *self._keep_out], self._penalties()).policy
            self._wish = tube_of(self._step + 1, policy.mean, policy.covariance, self._scenario.dimension)
        self._round += 1
        return self._message(self._round - 1)

    def _listen(self, inbox: Sequence[Message]) -> None:
        self._roster.receive(inbox)
        step = self._step + 1
        for neighbour in self._roster:
            if not neighbour.lost or neighbour.heard > self._step - self._roster.patience:
                neighbour.negotiate(self._committed, self._wish, step)
                if not neighbour.agreement.leads or self._round >= self.rounds - 2:
                    neighbour.renew(self._committed, step)

    def _penalties(self) -> Rows:
        """ADMM's terms, for the neighbours whose planes could come to bind."""
        near = [each for each in self._roster if each.near and not each.lost]
        rows = self._constraints.halves((each.index, each.consensus.targets(SPARE)) for each in near)
        penalty = PENALTY * (DEFERENCE if self._right_of_way.defers else 1)
        rows.compliance[:] = 1 / penalty
        prices = [each.consensus.prices.ravel()[1:] for each in near]
        self._penalty_guess = penalty * np.concatenate([np.zeros(0), *prices])
        return rows

    def _solve(self, hard: Sequence[Rows], penalties: Rows) -> Attempt:
        rows = join([*hard, penalties])
        guess = np.zeros(rows.size)
        guess[: len(self._limit_multipliers)] = self._limit_multipliers
        guess[rows.size - penalties.size :] = self._penalty_guess
        attempt = self._steering.solve(self._start, self._reference, self._gains, rows, guess)
        if attempt.holds:
            self._limit_multipliers = attempt.multipliers[: len(self._limit_multipliers)]
        return attempt

    def solve(self, inbox: Sequence[Message]) -> None:
        """The hard solve: with the candidate planes, then without, then with the gains that held before."""
        self._listen(inbox)
        self._candidates_kept = False
        if not self._measured or self._joining:
            return
        step, roster, constraints = self._step + 1, self._roster, self._constraints
        binding = constraints.halves((n.index, planes) for n in roster for planes in n.binding_planes(step))
        candidates = constraints.halves(
            (n.index, planes) for n in roster for planes in n.candidate_planes(step)
        )
        leash = self._leash.rows(step, roster.oldest_acknowledged(self._committed))
        hard, penalties = [self._own_rows, *self._keep_out, binding, leash], self._penalties()

        attempt = self._solve([*hard, candidates], penalties)
        self._candidates_kept = attempt.holds
        if not attempt.holds and candidates.size:
            attempt = self._solve(hard, penalties)
        self._steering.learn(attempt)
        flown = self.plan.feedback[step - self.plan.step :]
        for gains in (self._steering.continued(flown, self.plan.hold_gain), self._steering.tight_gains):
            if attempt.holds:
                break
            self._gains = gains
            attempt = min(
                attempt, self._solve(hard, penalties), key=lambda each: (not each.holds, each.strain)
            )
        self._attempt = attempt

    def commit(self) -> Sequence[Message]:
        attempt, step = self._attempt, self._step + 1
        self.replanning = False
        if attempt is not None:
            self._fault = None if attempt.holds else (State.INFEASIBLE, self._explain(attempt))
            fresh = step - self.plan.step <= max(self._scenario.horizon // 3, 1)
            if attempt.holds or not (self._flown.holds and fresh):
                self._fly(attempt, step)
        for neighbour in self._roster:
            neighbour.settle(self._candidates_kept)
        self._wish = self._committed
        return self._message(self.rounds)

    def _fly(self, attempt: Attempt, step: int) -> None:
        policy, gain = attempt.policy, attempt.hold_gain
        self.plan = FlightPlan(
            step, policy.mean, policy.covariance, policy.feedforward, policy.feedback, gain
        )
        self._committed: Tube = tube_of(step, policy.mean, policy.covariance, self._scenario.dimension)
        self._flown = attempt
        self._leash.record(self._committed)

    def _explain(self, attempt: Attempt) -> str:
        if attempt.broken is None:
            return "no plan comes to rest within the horizon"
        name = self._constraints.name(attempt.rows.source[attempt.broken])
        return f"no plan keeps {name}, {attempt.rows.step[attempt.broken]} steps ahead"

    def _message(self, number: int) -> Sequence[Message]:
        terms = {neighbour.index: neighbour.terms() for neighbour in self._roster}
        claim = self._right_of_way.claim
        header = (self._index, self._step, number, self._position)
        return [SteeringMessage(*header, self._committed, self._wish, claim, terms)]

    def _report(self) -> Report:
        drones, present = self._scenario.drones, [each for each in self._roster if not each.lost]
        report = Report(
            neighbours=tuple(each.index for each in present),
            primal_residual=max((each.consensus.primal for each in present), default=0.0),
            dual_residual=max((each.consensus.dual for each in present), default=0.0),
        )
        strangers = [n for n in present if not n.agreement.common and n.near]
        fault = self._fault
        if self._joining:
            fault = State.JOINING, "holding until it has heard its neighbours"
        elif strangers and not fault:
            fault = State.NO_AGREEMENT, f"no planes agreed yet with {drones[strangers[0].index].name}"
        state, detail = fault or self._roster.trouble() or self._progress()
        return replace(report, state=state, detail=detail, certified=fault is None)

    def _progress(self) -> tuple[State, str]:
        navigator, right_of_way, drones = self._navigator, self._right_of_way, self._scenario.drones
        if not np.isfinite(navigator.remaining):
            return State.NO_ROUTE, "the obstacles leave no way to its goal"
        if right_of_way.stuck:
            return State.BLOCKED, f"held back by {self._hindrance()}"
        if right_of_way.giving_way and right_of_way.claim:
            return State.GIVING_WAY, f"giving way to {drones[right_of_way.claim.owner].name}"
        arrived = navigator.final and navigator.remaining < GOAL_RADIUS
        return State.AT_GOAL if arrived else State.FLYING, ""

    def _hindrance(self) -> str:
        """The constraint that pushed hardest on the flown plan."""
        attempt = self._flown
        if not attempt.multipliers.any():
            return "its own cost, which pulls too weakly"
        return self._constraints.name(int(np.bincount(attempt.rows.source, attempt.multipliers).argmax()))

    def set_goal(self, position: Vector) -> None:
        check_goal(self._scenario, self._drone, position)
        self.goal = position
        self._navigator.set_goal(position)

    def reject(self, sender: int, reason: str) -> None:
        self._roster.reject(sender, reason)
