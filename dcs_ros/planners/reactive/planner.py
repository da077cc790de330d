"""Makes a whole method of a user's planner: it adds the messages, the limits and a plan to stop on."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.errors import InputError
from dcs_ros.models.reference import Reference
from dcs_ros.planners.base import FlightPlan, Message, Planner, Report, State, saturate
from dcs_ros.planners.consensus.messages import CopyMessage
from dcs_ros.planners.disturbances import DisturbanceWatch
from dcs_ros.planners.mpc.course import Course, Track
from dcs_ros.planners.mpc.horizon import Horizon
from dcs_ros.planners.mpc.messages import fault_in
from dcs_ros.planners.reactive.interface import Neighbour, ReactivePlanner
from dcs_ros.scenario import Scenario
from dcs_ros.scenario.checks import check_goal

MEMORY = 1.0  # s for which a silent neighbour is remembered, after its next message was due


@dataclass(frozen=True)
class ReactiveMethod:
    """Takes the place of a subclass of Planner: it checks a scenario, and makes each drone's planner."""

    kind: type[ReactivePlanner]

    def __call__(self, scenario: Scenario, index: int) -> Planner:
        return ReactiveDrone(scenario, index, self.kind(scenario, scenario.drones[index].name))

    def check(self, scenario: Scenario) -> None:
        name = self.kind.__name__
        d = scenario.dimension
        for index, drone in enumerate(scenario.drones):
            if drone.model.inputs != d:
                raise scenario.error(
                    scenario.key_of(drone, "model"),
                    f"{name} gives an acceleration, and {drone.name} takes {drone.model.inputs} other "
                    "inputs. Use a double_integrator; --plant quadrotor flies a quadrotor under it.",
                )
            if drone.goal_covariance:
                raise scenario.error(
                    ("drones", index),
                    f"{name} does not steer the covariance to goal_std or goal_covariance. Remove it.",
                )
        # One trial, so that a wrong answer is refused before any folder is made or any node started.
        first, *others = scenario.drones
        team = [Neighbour(each.name, *_motion(each.start, d), 0.0) for each in others]
        _ask(self.kind(scenario, first.name), first.name, first.start, first.goal[:d], team)


def _motion(state: Vector, dimension: int) -> tuple[Vector, Vector]:
    """The position and the velocity, as copies that a user's code may change."""
    return state[:dimension].copy(), state[dimension : 2 * dimension].copy()


def _ask(
    planner: ReactivePlanner, name: str, state: Vector, goal: Vector, neighbours: list[Neighbour]
) -> Vector:
    answer = planner.acceleration(*_motion(state, len(goal)), goal.copy(), neighbours)
    try:
        acceleration = np.asarray(answer)
    except ValueError:
        acceleration = np.empty(0)
    numbers = acceleration.dtype.kind in "iuf" and acceleration.shape == goal.shape
    if not (numbers and np.isfinite(acceleration).all()):
        raise InputError(
            f"{type(planner).__name__}.acceleration returned {reprlib.repr(answer)} for {name}, at "
            f"{state[: len(goal)].round(3).tolist()}. Return {len(goal)} finite numbers, in m/s²."
        )
    return acceleration.astype(float)


class ReactiveDrone(Planner):
    """Adapts a user's planner to the ``Planner`` interface.

    Once in a step it sends its plan and its next state, as consensus ADMM does, but with no copy.
    """

    channels = (CopyMessage.channel,)

    def __init__(self, scenario: Scenario, index: int, planner: ReactivePlanner) -> None:
        self._scenario = scenario
        self._index = index
        self._planner = planner
        self._drone = drone = scenario.drones[index]
        self.rounds = scenario.planner.rounds
        self.replanning = False
        self.report = Report()
        self.goal = drone.position(drone.goal)
        self._waypoints = drone.waypoints
        self._reference = drone.reference
        self._horizon = Horizon(scenario, drone)
        self._watch = DisturbanceWatch(drone, overridden=scenario.planner.safety_filter)
        self._heard: dict[int, CopyMessage] = {}
        self._unsent: list[CopyMessage] = []
        self._step = -1
        self._rejected = ""
        self._airborne = False  # Until its first state, it has no plan and takes no turns.
        network = scenario.network
        self._memory = MEMORY + network.delay + network.jitter + scenario.planner.replan_every * scenario.dt

    def observe(self, step: int, state: Vector | None) -> Vector | None:
        scenario = self._scenario
        drone = self._drone
        state = state if state is not None and np.isfinite(state).all() else None
        self._airborne |= state is not None
        self._step = step
        self._unsent = []
        self.replanning = self._airborne and step % scenario.planner.replan_every == 0
        if state is None:
            self.report = Report(State.NO_ODOMETRY, False, "no usable odometry")
            return None
        due = [each.position for each in self._waypoints if each.time > step * scenario.dt - 1e-9]
        if self._reference and self._reference.covers(step * scenario.dt):
            due = [self._reference.at(step * scenario.dt)]
        target = (due[0] if due else self.goal)[: scenario.dimension]
        control = saturate(drone, state, _ask(self._planner, drone.name, state, target, self._neighbours()))

        self.plan = self._stopping(state, control)
        position = drone.position(state)
        track = Track(step, drone.position(self.plan.mean))
        self._unsent = [CopyMessage(self._index, step, 0, position, track, self.plan.mean[1], np.empty(0))]
        arrived = not due and bool(np.linalg.norm(position - self.goal) < scenario.goal_tolerance)
        self.report = self._watch.review(self._report(arrived), step, state, control)
        return control

    def _neighbours(self) -> list[Neighbour]:
        """Return the neighbours heard lately, in the scenario's order, and forget the others."""
        scenario = self._scenario
        d = self._scenario.dimension
        ages = {j: (self._step - 1 - self._heard[j].step) * scenario.dt for j in sorted(self._heard)}
        self._heard = {j: self._heard[j] for j, age in ages.items() if age <= self._memory}
        return [
            Neighbour(scenario.drones[j].name, *_motion(message.start, d), max(ages[j], 0.0))
            for j, message in self._heard.items()
        ]

    def _stopping(self, state: Vector, control: Vector) -> FlightPlan:
        """Apply ``control``, then hold the place that it leads to: what a vehicle flies with no command."""
        horizon = self._horizon
        step = self._step
        following = self._drone.model.step(state, control)
        rest = horizon.hovering(step + 1, following)
        braking = horizon.rejoining(rest, step + 1, following)
        states = np.vstack([state, braking.states[:-2], rest.states[-1]])
        plan = horizon.policy(Course(step, states, np.vstack([control, braking.inputs[:-1]])))
        # A Horizon's covariances begin a step after the measurement, so shift them by one.
        return replace(plan, covariance=np.concatenate([0 * plan.covariance[:1], plan.covariance[:-1]]))

    def _report(self, arrived: bool) -> Report:
        rejected = self._rejected
        self._rejected = ""
        heard = tuple(self._heard)
        certified = self._scenario.planner.safety_filter  # The filter then decides what is certified.
        if rejected:
            return Report(State.BAD_MESSAGE, certified, rejected, heard)
        if certified:
            return Report(State.AT_GOAL if arrived else State.FLYING, neighbours=heard)
        return Report(
            State.NO_AGREEMENT, False, f"{type(self._planner).__name__} gives no certificate", heard
        )

    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        self._listen(inbox)
        sent = self._unsent
        self._unsent = []
        return sent

    def solve(self, inbox: Sequence[Message]) -> None:
        self._listen(inbox)

    def commit(self) -> Sequence[Message]:
        self.replanning = False
        return ()

    def _listen(self, inbox: Sequence[Message]) -> None:
        drones = self._scenario.drones
        lead = 2 * self._scenario.planner.replan_every
        for message in inbox:
            sender = message.sender
            if not isinstance(message, CopyMessage) or sender == self._index:
                continue
            if not 0 <= sender < len(drones) or message.step > self._step + lead:
                self.reject(sender, "a wrong name, or a step that is yet to come")
            elif fault := fault_in("a state", message.start, (drones[sender].model.states,)):
                self.reject(sender, fault)
            elif sender not in self._heard or message.step > self._heard[sender].step:
                self._heard[sender] = message

    def set_goal(self, position: Vector) -> None:
        check_goal(self._scenario, self._drone, position)
        self.goal = position
        self._waypoints = ()
        self._reference = None

    def follow(self, reference: Reference) -> None:
        self.goal = reference.positions[-1]
        self._waypoints = ()
        self._reference = reference

    def reject(self, sender: int, reason: str) -> None:
        drones = self._scenario.drones
        self._rejected = f"{drones[sender].name if 0 <= sender < len(drones) else 'a peer'} sent {reason}"
