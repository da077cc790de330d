"""One drone's steering planner: a batch of one, which takes its messages as objects."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Indices, Vector
from dcs_ros.distributed.agreement import NONE
from dcs_ros.models.reference import Reference
from dcs_ros.planners.base import Message, Planner, Report, State
from dcs_ros.planners.guidance.guide import has_passages
from dcs_ros.planners.guidance.messages import GuidanceMessage
from dcs_ros.planners.perception.percepts import Percept, Sensed
from dcs_ros.planners.steering.allocate import crowd
from dcs_ros.planners.steering.batch import BatchPlanner
from dcs_ros.planners.steering.messages.message import SteeringMessage, read
from dcs_ros.planners.steering.messages.packet import FAULTS, NAME, STALE
from dcs_ros.planners.steering.messages.pool import MessagePool
from dcs_ros.planners.steering.settings import silence_timeout
from dcs_ros.planners.steering.speed_limit import SpeedLimit
from dcs_ros.planners.steering.tables import Inbox
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.checks import check_goal

_FIRST = np.zeros(1, np.int64)


class SteeringPlanner(Planner):
    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario = scenario
        self._index = index
        self._drone = scenario.drones[index]
        self._pool = MessagePool(scenario.horizon)
        self._silence_timeout = silence_timeout(scenario)
        self._round = 0
        self._batch = BatchPlanner(scenario, [index], self._pool)
        self._pool.page_in(crowd(scenario) + 1)
        self._speed_limit = SpeedLimit(self._drone, self._batch.limits, scenario.horizon)
        self.channels = (SteeringMessage.channel, *[GuidanceMessage.channel] * has_passages(scenario))
        self.rounds = scenario.planner.rounds
        self.replanning = False
        self.report = Report()
        self.goal = scenario.goals[index]

    def observe(self, step: int, state: Vector | None) -> Vector | None:
        batch = self._batch
        usable = state is not None and bool(np.isfinite(state).all())
        if not usable and batch.step == NONE:
            self.report = Report(State.NO_ODOMETRY, False, "waiting for the first usable odometry")
            return None
        states = np.array([state], float) if usable else np.full((1, self._drone.model.states), np.nan)
        self._speed_limit.advance(step)
        (control,) = batch.observe(step, states)
        self._round = 0
        self.replanning = batch.replanning
        self.plan = batch.plans()[0]
        self.report = batch.reports[0]
        return control if usable else None

    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        (row,) = self._turn(self._round, inbox)
        guidance = self._batch.speak() if self._round == 0 else []
        self._round += 1
        self.report = self._batch.reports[0]
        return guidance if row == NONE else [*guidance, read(self._pool.messages, row)]

    def solve(self, inbox: Sequence[Message]) -> None:
        self._turn(self.rounds, inbox)

    def commit(self) -> Sequence[Message]:
        outbox = self._pool.reserve(1)
        self._batch.commit(outbox)
        self.replanning = False
        self.plan = self._batch.plans()[0]
        return [read(self._pool.messages, outbox[0])]

    def set_goal(self, position: Vector) -> None:
        check_goal(self._scenario, self._drone, position)
        self.goal = position
        self._batch.references.set_goal(0, position)

    def follow(self, reference: Reference) -> None:
        self.goal = reference.positions[-1]
        self._batch.references.follow(0, reference)

    def inflate(self, noise: float, error: float) -> bool:
        self._batch.inflation.set(noise, error)
        return True

    def limit_speed(self, speed: float) -> None:
        self._speed_limit.ask(speed)

    def sense(self, percept: Percept) -> None:
        self._batch.senses.knowledge[0].take(percept)

    def sensed(self) -> Sensed:
        return self._batch.senses.knowledge[0].obstacles

    def reject(self, sender: int, reason: str) -> None:
        self._batch.reporter.reject(0, sender, reason)

    def _turn(self, round_: int, received: Sequence[Message]) -> Indices:
        """Copy the messages into the table, and take a round. Returns the row of the answer, or NONE."""
        # A packet is checked by its parser.
        usable = [each for each in received if type(each) is SteeringMessage]
        if len(usable) < len(received):
            for message in received:
                if type(message) is not SteeringMessage:
                    self._hear_other(message)
        reserved = self._pool.reserve(len(usable) + 1)
        outbox = reserved[:1].copy()
        rows = reserved[1:]
        count, faults = self._batch.read([each.packet for each in usable], rows)
        for place, fault in faults.items():
            self.reject(usable[place].sender, fault.format(step=usable[place].step, now=self._batch.step))
        inbox = Inbox(_FIRST, np.array([count]), rows)
        self._batch.make_room(inbox)
        self._batch.take_turn(round_, inbox, outbox)
        return outbox

    def _hear_other(self, message: Message) -> None:
        """Pass a message on to guidance, if it is for that and its sender and step are valid. Reject any
        other.
        """
        step = self._batch.step
        if not isinstance(message, GuidanceMessage):
            self.reject(message.sender, "a message of another method")
        elif not 0 <= message.sender < len(self._scenario.drones) or message.sender == self._index:
            self.reject(message.sender, FAULTS[NAME])
        elif abs(message.step - step) > self._silence_timeout:
            self.reject(message.sender, FAULTS[STALE].format(step=message.step, now=step))
        else:
            self._batch.hear(0, message)
