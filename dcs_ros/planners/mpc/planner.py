"""The control step that the three methods share: fly the last plan, and find the next."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, Generic, TypeVar

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.distributed.status import Status
from dcs_ros.errors import InfeasibleError
from dcs_ros.models.reference import Reference
from dcs_ros.planners.base import Message, Planner, Report, State, saturate
from dcs_ros.planners.disturbances import DisturbanceWatch
from dcs_ros.planners.mpc.course import Course, Track
from dcs_ros.planners.mpc.horizon import Horizon
from dcs_ros.planners.mpc.messages import TrackMessage, fault_in
from dcs_ros.planners.mpc.spacing import Spacing
from dcs_ros.planners.navigator import Navigator
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.checks import check_goal

Fault = tuple[State, str]
_Message = TypeVar("_Message", bound=TrackMessage)

# Every drone's pull is turned a little about this axis [rad], so that all pass on the same side. It leans, so
# that it turns a vertical pull too.
SWERVE = np.array([0.02, 0.01, -0.15])
EDGE = 0.8  # as a share of the network's range
_FAULTS = {
    Status.NOT_CONVERGED: (State.SOLVER_FAILED, "the solver ran out of iterations"),
    Status.TIMED_OUT: (State.OVERRUN, "the solver ran out of time"),
    Status.INFEASIBLE: (State.INFEASIBLE, "the solver found no plan that keeps the limits and the distances"),
    Status.FAILED: (State.SOLVER_FAILED, "the solver broke down"),
}


class PredictivePlanner(Planner, Generic[_Message]):
    """The base of the model predictive methods.

    A subclass sets ``_proposal`` during a step. Without one, the drone flies its last plan on to rest.
    """

    method: ClassVar[str]
    message_type: type[_Message]
    needs_everyone: ClassVar[bool] = True  # whether every drone must hear every other

    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario = scenario
        self._index = index
        self._drone = scenario.drones[index]
        self.channels = (self.message_type.channel,)
        self.rounds = scenario.planner.rounds
        self.replanning = False
        self.report = Report()
        self._horizons = _horizons(scenario)
        self._horizon = self._horizons[index]
        self._spacing = Spacing(scenario, self._horizons)
        self._navigator = Navigator(scenario, self._drone)
        self._watch = DisturbanceWatch(self._drone, overridden=scenario.planner.safety_filter)
        self.goal = self._navigator.goal
        self._step = -1
        self._round = 0
        self._heard: dict[int, _Message] = {}  # the latest from each drone
        # The plan that each other drone is known to fly. One not yet heard is taken to be at its start.
        self._tracks = {
            j: Track(0, np.tile(start, (scenario.horizon + 1, 1)))
            for j, start in enumerate(scenario.starts)
            if j != index
        }
        self._expected: dict[int, Track] = {}  # what the others will fly, whose commits come a step later
        self._rejected: Fault | None = None
        self._fault: Fault | None = None  # why the last step made no plan
        self._residuals = 0.0, 0.0

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        def refuse(key: tuple[str | int, ...], problem: str) -> None:
            raise scenario.error(key, f"{cls.method} {problem}. Remove it, or use --method steering.")

        if scenario.obstacles:
            refuse(("obstacles",), "does not avoid obstacles")
        for name in ("loss", "delay", "jitter"):
            if getattr(scenario.network, name):
                refuse(("network", name), "needs every message in the round after it is sent")
        if scenario.network.range and cls.needs_everyone:
            refuse(("network", "range"), "needs every drone to hear every other")
        for index, drone in enumerate(scenario.drones):
            if drone.goal_covariance:
                refuse(("drones", index), "does not steer the covariance to goal_std or goal_covariance")
        try:
            _horizons(scenario)
        except InfeasibleError as error:
            raise scenario.error(("noise",), f"{cls.method} cannot fly a drone: {error}") from None

    def observe(self, step: int, state: Vector | None) -> Vector | None:
        if state is not None and not np.isfinite(state).all():
            state = None
        self._measured = state is not None
        if self._step < 0:
            if state is None:
                self.report = Report(State.NO_ODOMETRY, False, "waiting for the first usable odometry")
                return None
            self._fly(self._horizon.rejoining(self._horizon.hovering(step, state), step, state))
        elif self.replanning or step > self._step + 1:
            self._fault = State.OVERRUN, "the last plan was not ready in time"
        if state is None:
            state = self.plan.state(step)
            self._fault = (State.NO_ODOMETRY, "no usable odometry")
        self._step = step
        self._position = self._drone.position(state)
        control = saturate(self._drone, state, self.plan.control(step, state))
        self.replanning = step % self._scenario.planner.replan_every == 0
        self._guess = self._horizon.rejoining(self._course, step + 1, self._drone.model.step(state, control))
        self._targets = self._steer(self._drone.position(self._guess.states))
        self._forget_departed()
        self.report = self._report()
        self._rejected = None
        if self._measured:
            self.report = self._watch.review(self.report, step, state, control)
        if self.replanning:
            self._round = 0
            self._fault = None
            self._proposal: Course | None = None
        return control if self._measured else None

    def _steer(self, path: Matrix) -> Matrix:
        """Return the reference positions [m] for ``path``, turned by SWERVE if there are other drones."""
        targets = self._navigator.reference(self._step + 1, path)
        if len(self._scenario.drones) == 1:
            return targets
        return np.asarray(targets + np.cross(SWERVE, targets - path))

    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        self._listen(inbox)
        self._work()
        self._round += 1
        return [self._message(self._round - 1)]

    def solve(self, inbox: Sequence[Message]) -> None:
        self._listen(inbox)
        self._expected = dict(self._tracks)
        self._conclude()

    def commit(self) -> Sequence[Message]:
        if self._proposal is not None and self._measured:
            self._fly(self._proposal)
        self.replanning = False
        return [self._message(self.rounds)]

    @abstractmethod
    def _work(self) -> None:
        """Do the method's work for one round, after the inbox has been read."""

    @abstractmethod
    def _conclude(self) -> None:
        """Settle on ``_proposal``, and correct ``_expected`` for the plans that the others will commit."""

    @abstractmethod
    def _message(self, number: int) -> _Message: ...

    @abstractmethod
    def _faults_in(self, message: _Message) -> Iterator[str | None]:
        """Check the arrays that the method adds to a message."""

    def _header(self, number: int) -> tuple[int, int, int, Vector, Track]:
        return self._index, self._step, number, self._position, self._track

    def _fly(self, course: Course) -> None:
        self._course = course
        self._track = self._horizon.track(course)
        self.plan = self._horizon.policy(course)

    def _succeeded(self, status: Status) -> bool:
        self._fault = _FAULTS.get(status)
        return status is Status.SOLVED

    def _listen(self, inbox: Sequence[Message]) -> None:
        for message in inbox:
            sender = message.sender
            if not isinstance(message, self.message_type) or sender == self._index:
                continue
            if not 0 <= sender < len(self._horizons):
                self.reject(sender, "a sender that is not in the team")
            elif (
                not message.committed.step - 1
                <= message.step
                <= self._step + 2 * self._scenario.planner.replan_every
            ):
                self.reject(sender, "a step that is yet to come")
            elif fault := self._track_fault(message.committed) or next(
                filter(None, self._faults_in(message)), None
            ):
                self.reject(sender, fault)
            elif (last := self._heard.get(sender)) is None or (message.step, message.round) > (
                last.step,
                last.round,
            ):
                self._heard[sender] = message
                self._tracks[sender] = message.committed

    def _track_fault(self, track: Track) -> str | None:
        return fault_in("a track", track.positions, (self._scenario.horizon + 1, 3))

    def _present(self) -> dict[int, _Message]:
        """The latest message of each drone that spoke in this step or in the last that had rounds."""
        since = self._step - self._scenario.planner.replan_every
        return {j: message for j, message in sorted(self._heard.items()) if message.step >= since}

    def _forget_departed(self) -> None:
        """With a limited range, a drone that falls silent near its edge has left it."""
        if reach := self._scenario.network.range:
            for j in self._tracks.keys() - self._present().keys():
                if np.linalg.norm(self._tracks[j].starting_at(self._step)[0] - self._position) > EDGE * reach:
                    del self._tracks[j]

    def _report(self) -> Report:
        fault = self._fault or self._silence() or self._clash()
        arrived = self._navigator.final and self._navigator.remaining < self._scenario.goal_tolerance
        state, detail = fault or self._rejected or (State.AT_GOAL if arrived else State.FLYING, "")
        return Report(state, fault is None, detail, tuple(self._present()), *self._residuals)

    def _silence(self) -> Fault | None:
        if self._step >= self._scenario.planner.replan_every:
            for j in sorted(self._tracks.keys() - self._present().keys()):
                return State.NEIGHBOUR_SILENT, f"{self._scenario.drones[j].name} is silent"
        return None

    def _clash(self) -> Fault | None:
        """Find a neighbour whose plan comes too near before both are at rest.

        With none, the plan is certified.
        """
        for j, track in self._expected.items():
            spare = self._spacing.spare(self._index, j, self._track, track, self._step)
            if spare.min() < 0:
                name = self._scenario.drones[j].name
                where = f"{-spare.min():.3f} m too near to that of {name}, {spare.argmin()} steps ahead"
                return State.NO_AGREEMENT, f"its plan is {where}"
        return None

    def set_goal(self, position: Vector) -> None:
        check_goal(self._scenario, self._drone, position)
        self.goal = position
        self._navigator.set_goal(position)

    def follow(self, reference: Reference) -> None:
        self.goal = reference.positions[-1]
        self._navigator.follow(reference)

    def reject(self, sender: int, reason: str) -> None:
        drones = self._scenario.drones
        name = drones[sender].name if 0 <= sender < len(drones) else f"drone {sender}"
        self._rejected = State.BAD_MESSAGE, f"refused a message from {name}: {reason}"


def _horizons(scenario: Scenario) -> list[Horizon]:
    """Drones with the same model, noise, cost and limits share one."""
    kinds: dict[int, Horizon] = {}
    for drone in scenario.drones:
        if id(drone.limits) not in kinds:
            kinds[id(drone.limits)] = Horizon(scenario, drone)
    return [kinds[id(drone.limits)] for drone in scenario.drones]
