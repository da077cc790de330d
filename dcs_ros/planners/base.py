"""The interface of every method: a state and messages in, a command and messages out.

A planner works one step ahead. At step t it commands at once, from the plan that it already has, and spends
the rest of the step on the plan that starts at t + 1:

    command = planner.observe(t, state)
    if planner.replanning:
        for _ in range(planner.rounds):
            send(planner.negotiate(received()))
        planner.solve(received())
        send(planner.commit())

So no command waits for a solver or a message. A caller that runs out of time just goes on to the next
``observe``, and the drone keeps flying its last plan with that plan's feedback.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import ClassVar

import numpy as np

from dcs_ros.arrays import Array, Matrix, Vector
from dcs_ros.errors import InputError
from dcs_ros.models.reference import Reference
from dcs_ros.planners.perception.percepts import Percept, Sensed
from dcs_ros.scenario import Drone, Scenario


class State(str, Enum):
    """What a drone is doing, or what is wrong. docs/safety.md describes each."""

    FLYING = "flying"
    AT_GOAL = "at_goal"
    GIVING_WAY = "giving_way"
    BLOCKED = "blocked"
    NO_ROUTE = "no_route"
    DISTURBED = "disturbed"
    JOINING = "joining"
    SETTLING = "settling"
    NEIGHBOUR_SILENT = "neighbour_silent"
    NEIGHBOUR_LOST = "neighbour_lost"
    CUT_OFF = "cut_off"
    BAD_MESSAGE = "bad_message"
    SENSOR_SILENT = "sensor_silent"
    BAD_SENSOR_DATA = "bad_sensor_data"
    SURPRISED = "surprised"
    NO_AGREEMENT = "no_agreement"
    INFEASIBLE = "infeasible"
    SOLVER_FAILED = "solver_failed"
    OVERRUN = "overrun"
    NO_ODOMETRY = "no_odometry"
    NO_COMMAND = "no_command"


@dataclass(frozen=True)
class Report:
    """A planner's account of one step: the drone's state, and whether its command is certified."""

    state: State = State.FLYING
    certified: bool = True
    detail: str = ""
    neighbours: Sequence[int] = ()
    primal_residual: float = 0.0
    dual_residual: float = 0.0


@dataclass(frozen=True, eq=False)
class Message:
    """The header of every message.

    Rounds count from 0, and the committed plan is sent as round ``rounds``.
    """

    channel: ClassVar[str]  # names the kind of message, and its codec in dcs_ros.nodes.planner.codecs
    sender: int
    step: int
    round: int
    position: Vector


@dataclass(frozen=True, eq=False)
class FlightPlan:
    """A policy from ``step`` on, which ends by holding its last mean with ``hold_gain``.

    It is all that a vehicle needs to come to rest safely if it hears nothing more.
    """

    step: int
    mean: Matrix
    covariance: Array
    feedforward: Matrix
    feedback: Array
    hold_gain: Matrix
    trim: Vector | None = None  # the input that holds the last mean against the wind, if there is one

    def state(self, step: int) -> Vector:
        return np.asarray(self.mean[min(max(step - self.step, 0), len(self.mean) - 1)])

    def control(self, step: int, state: Vector) -> Vector:
        """Return the feedforward plus the feedback on the state's deviation from the planned mean."""
        k = max(step - self.step, 0)
        disturbance = state - self.state(step)
        if k >= len(self.feedforward):
            return np.asarray(self.hold_gain @ disturbance + (0.0 if self.trim is None else self.trim))
        return np.asarray(self.feedforward[k] + self.feedback[k] @ disturbance)

    def without_trim(self) -> "FlightPlan":
        """Return the same policy for a message that has no field for the trim.

        The last mean is shifted upwind, so that the hold gain supplies that input.
        """
        if self.trim is None:
            return self
        mean = self.mean.copy()
        mean[-1] -= np.linalg.lstsq(self.hold_gain, self.trim, rcond=None)[0]
        return replace(self, mean=mean, trim=None)


def saturate(drone: Drone, state: Vector, control: Vector) -> Vector:
    """Bring a control within the limits on it. A plan exceeds one only with the chosen risk."""
    n = len(state)
    on_input = drone.limits.directions[:, n:]
    allowed = drone.limits.bounds - drone.limits.directions[:, :n] @ state
    sizes = (on_input**2).sum(1)
    for _ in range(4 * len(sizes)):
        excess = (on_input @ control - allowed) * (sizes > 0)
        worst = excess.argmax()
        if excess[worst] <= 1e-12:
            break
        control = control - excess[worst] / sizes[worst] * on_input[worst]
    return control


def saturate_all(drone: Drone, states: Matrix, controls: Matrix) -> Matrix:
    """Apply ``saturate`` to each row of ``controls`` that exceeds a limit."""
    limits = drone.limits
    controls = controls.copy()
    on_input = limits.directions[:, states.shape[1] :].any(axis=1)
    excess = np.hstack([states, controls]) @ limits.directions[on_input].T - limits.bounds[on_input]
    for i in np.flatnonzero((excess > 0).any(axis=1)).tolist():
        controls[i] = saturate(drone, states[i], controls[i])
    return controls


def limit_jerk(drone: Drone, previous: Array, control: Array) -> Array:
    """Bring a control, or each of a stack of them, within ``limits.jerk`` of the ``previous`` one."""
    if drone.limits.jerk is None:
        return control
    change = drone.limits.jerk * drone.model.dt
    return np.clip(control, previous - change, previous + change)


class Planner(ABC):
    """One drone's logic. It does no I/O, so it runs unchanged in a node, in the simulator and in a test."""

    channels: tuple[str, ...]  # it sends at most one message on each of these at every turn
    rounds: int
    replanning: bool  # whether this step has rounds
    plan: FlightPlan
    report: Report
    goal: Vector

    @classmethod  # noqa: B027
    def check(cls, scenario: Scenario) -> None:
        """Raise InputError for any key of the scenario that this method cannot honour."""

    @abstractmethod
    def observe(self, step: int, state: Vector | None) -> Vector | None:
        """Begin a step, and return its control. With no usable state there is none."""

    @abstractmethod
    def negotiate(self, inbox: Sequence[Message]) -> Sequence[Message]:
        """Run one round: take in the messages received, and return those to send."""

    @abstractmethod
    def solve(self, inbox: Sequence[Message]) -> None:
        """Find the next plan, without yet flying it."""

    @abstractmethod
    def commit(self) -> Sequence[Message]:
        """Make the plan that ``solve`` found the one that is flown, and return the messages to send."""

    def take_turn(self, round_: int, inbox: Sequence[Message]) -> Sequence[Message]:
        """Run round ``round_``, or after the last one solve and commit.

        It is for callers with no deadline.
        """
        if round_ < self.rounds:
            return self.negotiate(inbox)
        self.solve(inbox)
        return self.commit()

    @abstractmethod
    def set_goal(self, position: Vector) -> None:
        """Head for a new position. Raises InputError if the drone cannot be there."""

    @abstractmethod
    def follow(self, reference: Reference) -> None:
        """Follow a reference, whose times count from step 0, and then hold its last point as the goal."""

    def inflate(self, noise: float, error: float) -> bool:
        """Plan from now on for these factors on the covariances of the noise and of the estimation error.

        Returns whether this method can.
        """
        return False

    def limit_speed(self, speed: float) -> None:
        """Keep below this speed [m/s] as soon as is safe, or raise InputError. Any thread may call this."""
        raise InputError("only steering, with no safety filter, can change its speed limit in flight.")

    def sense(self, percept: Percept) -> None:
        """Learn of obstacles at the next ``observe``. Only a drone whose ``sensor`` senses them is told
        any."""
        raise NotImplementedError

    def sensed(self) -> Sensed:
        """The obstacles that it has learned of. It is the same table until they change."""
        raise NotImplementedError

    @abstractmethod
    def reject(self, sender: int, reason: str) -> None:
        """Note that a message could not be used."""
