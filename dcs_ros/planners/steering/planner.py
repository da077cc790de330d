"""One drone's steering planner: a team of one, which takes its messages as objects."""

from collections.abc import Sequence

import numpy as np

from dcs_ros.arrays import Indices, Vector
from dcs_ros.distributed.agreement import NONE
from dcs_ros.planners.base import Message, Planner, Report, State
from dcs_ros.planners.steering.mail import Mailbag, measure_rows
from dcs_ros.planners.steering.messages import SteeringMessage, read, write
from dcs_ros.planners.steering.right_of_way import HOPS, OWNER
from dcs_ros.planners.steering.settings import patience
from dcs_ros.planners.steering.tables import Inbox
from dcs_ros.planners.steering.team import Team
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.checks import check_goal


class SteeringPlanner(Planner):
    channels = (SteeringMessage.channel,)

    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario, self._index, self._drone = scenario, index, scenario.drones[index]
        self._bag, self._patience, self._round = Mailbag(scenario.horizon), patience(scenario), 0
        self._team = Team(scenario, [index], self._bag)
        self.rounds, self.replanning, self.report = scenario.planner.rounds, False, Report()
        self.goal = scenario.goals[index]

    def observe(self, step: int, state: Vector | None) -> Vector | None:
        team, usable = self._team, state is not None and bool(np.isfinite(state).all())
        if not usable and team.step == NONE:
            self.report = Report(State.NO_ODOMETRY, False, "waiting for the first usable odometry")
            return None
        states = np.array([state], float) if usable else np.full((1, self._drone.model.states), np.nan)
        (control,) = team.observe(step, states)
        self._round, self.replanning, self.plan, self.report = (
            0,
            team.replanning,
            team.plans()[0],
            team.reports[0],
        )
        return control if usable else None

    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        (row,) = self._turn(self._round, inbox)
        self._round, self.report = self._round + 1, self._team.reports[0]
        return [] if row == NONE else [read(self._bag.mail, row)]

    def solve(self, inbox: Sequence[Message]) -> None:
        self._turn(self.rounds, inbox)

    def commit(self) -> Sequence[Message]:
        outbox = self._bag.reserve(1)
        self._team.commit(outbox)
        self.replanning, self.plan = False, self._team.plans()[0]
        return [read(self._bag.mail, outbox[0])]

    def set_goal(self, position: Vector) -> None:
        check_goal(self._scenario, self._drone, position)
        self.goal = position
        self._team.headings.set_goal(0, position)

    def reject(self, sender: int, reason: str) -> None:
        self._team.reporter.reject(0, sender, reason)

    def _turn(self, round_: int, messages: Sequence[Message]) -> Indices:
        bag, usable = self._bag, [each for message in messages if (each := self._checked(message))]
        rows = bag.reserve(len(usable) + 1)
        inbox, outbox = Inbox(np.array([0]), np.array([len(usable)]), rows[1:]), rows[:1].copy()
        bag.widen(max((len(message.terms) for message in usable), default=0))
        for row, message in zip(inbox.rows.tolist(), usable, strict=True):
            write(bag.mail, row, message)
        measure_rows(bag.mail, inbox.rows)
        self._team.make_room(inbox)
        self._team.take_turn(round_, inbox, outbox)
        return outbox

    def _checked(self, message: Message) -> SteeringMessage | None:
        step, count = self._team.step, len(self._scenario.drones)
        if not isinstance(message, SteeringMessage):
            fault = "a message of another method"
        elif not 0 <= message.sender < count or message.sender == self._index:
            fault = "a message under a wrong name"
        elif abs(message.step - step) > self._patience:
            fault = f"a stale message, of step {message.step} at step {step}"
        elif not 0 <= message.round <= self.rounds:
            fault = "a message of an unknown round"
        elif message.claim and not (0 <= message.claim[OWNER] < count and message.claim[HOPS] >= 0):
            fault = "a claim that is not valid"
        elif len(message.committed.mean) != self._scenario.horizon + 1:
            fault = "a tube of the wrong shape"
        elif len(message.terms) >= count:
            fault = "terms of the wrong shape"
        elif message.fault:
            fault = message.fault
        else:
            return message
        self.reject(message.sender, fault)
        return None
