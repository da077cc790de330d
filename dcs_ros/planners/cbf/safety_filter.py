"""Changes another planner's command by the least that keeps every barrier."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dcs_ros.arrays import Array, Vector
from dcs_ros.models.obstacles import in_space
from dcs_ros.models.reference import Reference
from dcs_ros.planners.base import Message, Planner, Report, State
from dcs_ros.planners.cbf.braking import Braking
from dcs_ros.planners.cbf.centroid import CentroidShare
from dcs_ros.planners.cbf.messages import BarrierMessage
from dcs_ros.planners.cbf.neighbours import Neighbours
from dcs_ros.planners.cbf.obstacles import ObstacleWalls
from dcs_ros.planners.cbf.program import Command, Program
from dcs_ros.planners.cbf.recovery import no_worse_than_braking
from dcs_ros.planners.cbf.walls import Motion, Walls, join
from dcs_ros.planners.disturbances import DisturbanceWatch
from dcs_ros.scenario import Scenario

FORESIGHT = 0.5  # s for which the nominal command is extrapolated to give ``Motion.wish``


class SafetyFilter(Planner):
    """Wraps a planner, and filters its commands through the barriers.

    The command is found in ``observe``, from the walls already agreed. The rounds only move the walls.
    """

    walls: Walls  # those that the latest command had to keep

    def __init__(self, scenario: Scenario, index: int, inner: Planner) -> None:
        self._scenario = scenario
        self._index = index
        self._drone = scenario.drones[index]
        self._inner = inner
        self.channels = (*inner.channels, BarrierMessage.channel)
        self.rounds = inner.rounds
        self.replanning = False
        self.report = Report()
        self.goal = inner.goal
        self._braking = Braking(scenario, self._drone)
        self._program = Program(scenario, self._drone, self._braking)
        self._obstacles = ObstacleWalls(scenario, self._drone, self._braking)
        self._neighbours = Neighbours(scenario, index, self._braking)
        self._centroid = CentroidShare(scenario, index, self._braking, late=False)
        self._watch = DisturbanceWatch(self._drone)
        self._latest: dict[int, BarrierMessage] = {}
        self._news: set[int] = set()  # the senders heard since the last offers
        self._rejected: tuple[int, str] | None = None
        self._step = -1
        self._round = 0
        self._joining_until = 0
        self._measured = self._expecting = False

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        for drone in scenario.drones:
            Braking(scenario, drone)

    def observe(self, step: int, state: Vector | None) -> Vector | None:
        nominal = self._inner.observe(step, state)
        self._measured = state is not None and bool(np.isfinite(state).all())
        if state is None or not self._measured:
            self.report = Report(State.NO_ODOMETRY, False, "no usable odometry")
            if self._step >= 0:
                self._begin(step, self.plan.state(step))
                self._motion = self._motion_to(self.plan.state(step + 1))
            return None
        if self._step < 0:
            self._take_off(step, state)
        self._begin(step, state)
        if nominal is None or self._joining or not np.isfinite(nominal).all():
            nominal = self._braking.control(state)

        # Until a late drone has heard what it holds, its share of the centroid's region means nothing.
        shares = [] if self._joining else [self._centroid.walls()]
        planes = join([*shares, self._braking.workspace, self._neighbours.walls(self._motion)])
        self.walls = join([planes, self._obstacles.walls(step + 1)])
        command = self._program.solve(state, nominal, self.walls)
        if not command.certified:
            control = no_worse_than_braking(
                self._braking, state, command.control, partial(self._clearances, planes)
            )
            command = replace(command, control=control)
        if shares:
            self._centroid.prices = command.prices[: len(self._centroid.prices)]

        self.plan = self._braking.plan(step, state, command.control)
        drift = in_space(state[self._scenario.dimension :] + self._braking.lag * nominal)
        motion = self._motion_to(self._drone.model.step(state, command.control))
        self._motion = replace(motion, wish=self._braking.stop(state) + FORESIGHT * drift)
        self._obstacles.turn(step + 1, self._motion)
        self.report = self._watch.review(self._report(command), step, state, command.control)
        return command.control

    def _clearances(self, planes: Walls, points: Array, times: Vector) -> Array:
        """Return the distance [m] to spare from ``planes``, and from each obstacle and neighbour itself."""
        obstacles = self._obstacles.clearances(points, self._step * self._scenario.dt + times)
        return np.dstack([planes.clearances(points), obstacles, self._neighbours.clearances(points, times)])

    def _take_off(self, step: int, state: Vector) -> None:
        self._motion = self._motion_to(state)
        self._obstacles.turn(step, self._motion)
        if step:
            self._centroid = CentroidShare(self._scenario, self._index, self._braking, late=True)
            self._joining_until = step + self._neighbours.timeout_steps

    def _begin(self, step: int, state: Vector) -> None:
        self._step = step
        self._round = 0
        self.replanning = self._inner.replanning
        self._position = self._drone.position(state)
        if not self._joining and not self._expecting:
            self._neighbours.expect(step)
            self._expecting = True
        self._neighbours.forget_departed(step, self._position)

    def _motion_to(self, state: Vector) -> Motion:
        stop = self._braking.stop(state)
        return Motion(self._drone.position(state), stop, stop)

    @property
    def _joining(self) -> bool:
        return self._step < self._joining_until

    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        sent = self._inner.negotiate(self._listen(inbox))
        self._round += 1
        return [*sent, self._message(self._round - 1)]

    def solve(self, inbox: Sequence[Message]) -> None:
        self._round = self.rounds
        self._inner.solve(self._listen(inbox))

    def commit(self) -> Sequence[Message]:
        self.replanning = False
        return [*self._inner.commit(), self._message(self.rounds)]

    def _listen(self, inbox: Sequence[Message]) -> list[Message]:
        """Take in the barriers' messages, answer and make offers, and return the other messages."""
        for message in inbox:
            if isinstance(message, BarrierMessage):
                self._hear(message)
        if self._measured:
            self._neighbours.answer(self._motion)
            self._centroid.answer(self._motion)
            # An offer's number comes from the step, so that a drone that restarts never reuses one.
            for other in sorted(self._news):
                self._neighbours.offer(self._step + 1, self._motion, other)
                self._centroid.offer(self._step + 1, self._motion, self._latest[other])
            self._news.clear()
        return [message for message in inbox if not isinstance(message, BarrierMessage)]

    def _hear(self, message: BarrierMessage) -> None:
        if fault := self._fault(message):
            self.reject(message.sender, fault)
            return
        latest = self._latest.get(message.sender)
        # What a drone agrees in a later step says nothing of the wall that it kept for that step's command.
        if message.step > self._step or (
            latest and (message.step, message.round) <= (latest.step, latest.round)
        ):
            return
        self._latest[message.sender] = message
        self._news.add(message.sender)
        self._neighbours.hear(message)
        self._centroid.hear(message)

    def _fault(self, message: BarrierMessage) -> str | None:
        if not 0 <= message.sender < len(self._scenario.drones) or message.sender == self._index:
            return "a message under a wrong name"
        if abs(message.step - self._step) > self._neighbours.timeout_steps:
            return f"a stale message, of step {message.step} at step {self._step}"
        if message.prices.shape != self._centroid.prices.shape:
            return "an array of the wrong shape"
        if message.fault:
            return message.fault
        term = message.planes.get(self._index)
        if (
            term
            and term.value is not None
            and abs(np.linalg.norm(term.value[:3] / self._scenario.scale) - 1) > 1e-6
        ):
            return "a plane that is not valid"
        return None

    def _message(self, round_: int) -> BarrierMessage:
        centroid = self._centroid
        header = (self._index, self._step, round_, self._position)
        shares = (centroid.prices, centroid.spare(self._motion))
        return BarrierMessage(*header, self._motion, *shares, self._neighbours.terms, centroid.terms)

    def _report(self, command: Command) -> Report:
        """Combine the inner planner's report with the filter's. Only the filter decides what is certified."""
        fault = self._uncertified(command)
        inner = self._inner.report
        proposed = inner.detail if inner.certified else f"before the filter, {inner.detail}"
        state, detail = fault or self._trouble() or (inner.state, proposed)
        if state is State.BLOCKED and command.prices.max(initial=0) > 1e-6:
            detail = f"held back by {self.walls.names[command.prices.argmax()]}"
        neighbours = tuple(self._neighbours.known)
        return replace(inner, state=state, detail=detail, certified=fault is None, neighbours=neighbours)

    def _uncertified(self, command: Command) -> tuple[State, str] | None:
        if command.missed:
            return State.INFEASIBLE, f"no input within the limits keeps {command.missed}"
        if not command.certified:
            return State.SOLVER_FAILED, "the barriers' program found no certified answer"
        if self._joining:
            return State.JOINING, "holding until it has heard its neighbours"
        if stranger := self._neighbours.stranger(self._step, self._motion):
            return State.NO_AGREEMENT, f"no plane agreed yet with {stranger}"
        if not self._centroid.agreed:
            return State.NO_AGREEMENT, "its share of safety.centroid is not yet agreed with every drone"
        return None

    def _trouble(self) -> tuple[State, str] | None:
        if self._rejected and self._step - self._rejected[0] <= self._neighbours.timeout_steps:
            return State.BAD_MESSAGE, self._rejected[1]
        if silent := self._neighbours.silent(self._step):
            return State.NEIGHBOUR_SILENT, f"no word from {', '.join(silent)}"
        return None

    def set_goal(self, position: Vector) -> None:
        self._inner.set_goal(position)
        self.goal = self._inner.goal

    def follow(self, reference: Reference) -> None:
        self._inner.follow(reference)
        self.goal = self._inner.goal

    def reject(self, sender: int, reason: str) -> None:
        drones = self._scenario.drones
        self._rejected = (
            self._step,
            f"{drones[sender].name if 0 <= sender < len(drones) else 'a peer'} sent {reason}",
        )
