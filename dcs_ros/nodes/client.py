"""What ``dcs_ros.connect`` returns: a team, its drones and their trips. docs/missions.md describes them.

There is no thread. Messages are read while a call waits, and the flight goes on by itself in between.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import rclpy
from geometry_msgs.msg import Point
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from std_srvs.srv import Trigger

from dcs_ros.action import FlyFormation, FlyTo, Follow
from dcs_ros.arrays import Vector
from dcs_ros.errors import InputError
from dcs_ros.msg import DroneStatus, Heading
from dcs_ros.nodes.operator import DISCOVERY_TIMEOUT, Operator
from dcs_ros.ros import topics, vehicle_topics
from dcs_ros.ros.polled import PolledSubscription
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.status import PARKED, Phase

SETTLING_TIME = 0.5  # s for the monitor to hear what this client has heard
Facing = float | Literal["forward"] | None
_GONE = "the flight has ended, or can no longer be reached."


@dataclass(frozen=True)
class Result:
    """How a trip ended. It is true only if the drones arrived."""

    status: str  # arrived, refused, blocked or cancelled
    reason: str = ""
    assigned: tuple[str, ...] = ()  # the drone for each place of a formation

    def __bool__(self) -> bool:
        return self.status == "arrived"


class Trip:
    """An order that is being carried out. ``distance`` [m] is what was left when it was last heard of."""

    def __init__(self, operator: Operator, action: Any, goal: Any) -> None:
        self._operator = operator
        self._action = action
        self.distance = math.nan
        self._handle: Any = None
        self._answer: Any = None
        if operator.wait(action.server_is_ready, DISCOVERY_TIMEOUT):
            accepted = action.send_goal_async(goal, feedback_callback=self._on_feedback)
            if operator.wait(accepted.done, DISCOVERY_TIMEOUT):
                self._handle = accepted.result()
                self._answer = self._handle.get_result_async()

    @property
    def done(self) -> bool:
        self._operator.catch_up()
        return self._ended()

    def wait(self, timeout: float | None = None) -> Result:
        """Return the result. After ``timeout`` [real s] raise TimeoutError, and let the trip go on."""
        if not self._operator.wait(self._ended, math.inf if timeout is None else timeout):
            raise TimeoutError(f"after {timeout:g} s, the trip has {self.distance:.2f} m to go.")
        self._operator.catch_up()  # The result may have come just before the flight ended.
        if not (self._answer and self._answer.done()):
            return Result("cancelled", _GONE)
        answer = self._answer.result().result
        return Result(answer.status, answer.reason, tuple(getattr(answer, "assigned", ())))

    def cancel(self) -> Result:
        """Stop the drones where they can, and return the result."""
        if not self.done:
            self._handle.cancel_goal_async()
        return self.wait()

    def _ended(self) -> bool:
        return not self._answer or self._answer.done() or not self._action.server_is_ready()

    def _on_feedback(self, message: Any) -> None:
        self.distance = message.feedback.distance


class Drone:
    """One member of a connected team."""

    def __init__(self, team: "Team", name: str) -> None:
        self._team = team
        self.name = name
        operator = team._operator
        self._action = ActionClient(operator, FlyTo, operator.in_team(f"{name}/fly_to"))
        self._odometry: PolledSubscription | None = None

    @property
    def position(self) -> Vector:
        """Where it is [m], in the world frame."""
        team = self._team
        operator = team._operator
        if (index := team.scenario.indices[self.name]) in team.scenario.vehicles:
            operator.catch_up()
            return team._require(lambda: operator.team.states.get(index), f"{self.name}'s pilot").position
        topic = operator.in_team(f"{self.name}/odom")
        self._odometry = self._odometry or PolledSubscription(operator, Odometry, topic, topics.BEST_EFFORT)
        point = team._require(self._odometry.messages, topic)[-1].pose.pose.position
        return np.array([point.x, point.y, point.z])

    def fly_to(
        self, position: Sequence[float], *, heading: Facing = None, frame: str = "", patience: float = 0.0
    ) -> Trip:
        """Set off for a position [m], in place of any trip that it is on."""
        goal = FlyTo.Goal(
            position=self._team._point(position),
            frame_id=frame,
            heading=_heading(heading),
            patience=float(patience),
        )
        return self._team._begin(self._action, goal)

    def follow(
        self,
        times: Sequence[float],
        positions: Sequence[Sequence[float]],
        *,
        heading: Facing = None,
        frame: str = "",
        patience: float = 0.0,
    ) -> Trip:
        """Be at each position [m] at its time [s from now], in place of any trip that it is on."""
        return self._team.follow(
            times,
            positions,
            places=[(0, 0, 0)],
            drones=[self.name],
            heading=heading,
            frame=frame,
            patience=patience,
        )


class Team(Mapping[str, Drone]):
    """The drones of a running flight, by name. An exception in its ``with`` block cancels their trips."""

    def __init__(self, scenario: Scenario, namespace: str, timeout: float) -> None:
        self.scenario = scenario
        self._timeout = timeout
        self._context = rclpy.Context()
        self._context.init(args=[], initialize_logging=False)
        self._operator = operator = Operator(scenario, namespace, (), (), self._context)
        self._formation = ActionClient(operator, FlyFormation, "fly_formation")
        self._following = ActionClient(operator, Follow, "follow")
        first = operator.in_team(f"{scenario.drones[0].name}/status")
        self._statuses = PolledSubscription(operator, DroneStatus, first, topics.BEST_EFFORT)
        self._drones: dict[str, Drone] = {}
        self._trips: list[Trip] = []

    def __getitem__(self, name: str) -> Drone:
        if name not in self.scenario.indices:
            raise KeyError(f'{self.scenario.name} has no drone "{name}". It has {", ".join(self)}.')
        if name not in self._drones:
            self._drones[name] = Drone(self, name)
        return self._drones[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.scenario.indices)

    def __len__(self) -> int:
        return len(self.scenario.drones)

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            for trip in self._trips if failure else ():
                trip.cancel()
        finally:
            self.close()

    def wait_for_flight(self) -> None:
        if not self._operator.wait(self._formation.server_is_ready, self._timeout):
            raise ConnectionError(
                f"no flight answers in the namespace {self._operator.team_namespace or '/'} of ROS_DOMAIN_ID "
                f"{self._context.get_domain_id()}. Start one with dcs launch, and use its domain."
            )

    def takeoff(self) -> None:
        """Arm any real vehicles and climb to the starts. Return once the whole team takes orders."""
        if self.scenario.vehicles:
            states = self._operator.team.states

            def phases() -> set[Phase]:
                return {states[i].phase if i in states else Phase.CONNECTING for i in self.scenario.vehicles}

            operator = self._operator
            operator.wait(
                lambda: operator.team.mismatched_node or Phase.CONNECTING not in phases(), self._timeout
            )
            operator.wait(lambda: False, SETTLING_TIME)
            # A launch with --arm, or another script, may have begun already.
            if not phases() & {Phase.ARMING, Phase.TAKING_OFF, Phase.FLYING, Phase.HOLDING}:
                self._request("start")
        self._step()

    def fly_to(
        self,
        places: Sequence[Sequence[float]],
        *,
        drones: Sequence[str] = (),
        heading: Facing = None,
        frame: str = "",
        patience: float = 0.0,
    ) -> Trip:
        """Set off for a formation, with a place [m] for each of ``drones``, or of the whole team."""
        goal = FlyFormation.Goal(
            places=[self._point(place) for place in places],
            drones=list(drones),
            frame_id=frame,
            heading=_heading(heading),
            patience=float(patience),
        )
        return self._begin(self._formation, goal)

    def follow(
        self,
        times: Sequence[float],
        positions: Sequence[Sequence[float]],
        *,
        yaws: Sequence[float] = (),
        places: Sequence[Sequence[float]] = (),
        drones: Sequence[str] = (),
        heading: Facing = None,
        frame: str = "",
        patience: float = 0.0,
    ) -> Trip:
        """Keep a formation whose origin is at each position [m] at its time [s from now], turned by its yaw.

        ``places`` are the offsets [m] from that origin. With none, the drones keep those that they have.
        """
        goal = self._formation_goal(places, drones, heading)
        goal.times = _numbers(times, "times")
        goal.positions = [self._point(position) for position in positions]
        goal.yaws = _numbers(yaws, "yaws")
        goal.frame_id = frame
        goal.patience = float(patience)
        return self._begin(self._following, goal)

    def follow_pose(
        self,
        topic: str,
        *,
        places: Sequence[Sequence[float]] = (),
        drones: Sequence[str] = (),
        heading: Facing = None,
    ) -> Trip:
        """Keep a formation whose origin is the ``PoseStamped`` on this topic, until the trip is cancelled."""
        goal = self._formation_goal(places, drones, heading)
        goal.pose_topic = topic
        return self._begin(self._following, goal)

    def sleep(self, seconds: float) -> None:
        """Wait for this long by the flight's clock."""
        last = self._step() + seconds / self.scenario.dt
        while self._step() < last - 1e-9:
            pass

    def land(self) -> None:
        """End the flight, and return once any real vehicles are down."""
        operator = self._operator
        operator.catch_up()
        if not self.scenario.vehicles:
            client = operator.create_client(
                Trigger, operator.in_team(vehicle_topics.service_name(None, "land"))
            )
            operator.wait(lambda: client.service_is_ready() or self._gone(), DISCOVERY_TIMEOUT)
            answer = client.call_async(Trigger.Request())
            if not operator.wait(lambda: answer.done() or self._gone(), DISCOVERY_TIMEOUT):
                raise ConnectionError("the flight did not answer the request to land.")
        elif not (self._gone() and {each.phase for each in operator.team.states.values()} <= PARKED):
            self._request("land")

    def close(self) -> None:
        """Leave the flight, which goes on."""
        if self._context.ok():
            for action in (
                self._formation,
                self._following,
                *(drone._action for drone in self._drones.values()),
            ):
                action.destroy()
            self._operator.destroy_node()
            self._context.shutdown()

    def _formation_goal(
        self, places: Sequence[Sequence[float]], drones: Sequence[str], heading: Facing
    ) -> Any:
        return Follow.Goal(
            places=[self._point(place) for place in places], drones=list(drones), heading=_heading(heading)
        )

    def _gone(self) -> bool:
        return not self._formation.server_is_ready()

    def _request(self, request: str) -> None:
        if problem := self._operator.carry_out(request):
            raise RuntimeError("\n".join([problem, *self._operator.account()]))

    def _require(self, read: Callable[[], Any], source: str) -> Any:
        """Return the first true value of ``read``, or raise ConnectionError."""
        deadline = time.monotonic() + self._timeout
        while not (value := read()):
            if self._gone() or time.monotonic() > deadline:
                raise ConnectionError(_GONE if self._gone() else f"nothing is heard from {source}.")
            self._operator.wait(lambda: False, 0.01)
        return value

    def _step(self) -> int:
        return int(self._require(self._statuses.messages, "the drones")[-1].step)

    def _begin(self, action: Any, goal: Any) -> Trip:
        self._trips = [
            *(trip for trip in self._trips if not trip._ended()),
            Trip(self._operator, action, goal),
        ]
        return self._trips[-1]

    def _point(self, position: Sequence[float]) -> Any:
        try:
            values = [float(value) for value in position]
        except (TypeError, ValueError):
            values = []
        if len(values) not in (self.scenario.dimension, 3):
            raise InputError(f"{position!r} is not a position. Give {self.scenario.dimension} numbers.")
        return Point(**dict(zip("xyz", values, strict=False)))


def _numbers(values: Sequence[float], name: str) -> list[float]:
    try:
        return [float(value) for value in values]
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers.") from None


def _heading(facing: Facing) -> Any:
    if facing is None:
        return Heading(mode=Heading.KEEP)
    if not isinstance(facing, str):
        return Heading(mode=Heading.FIXED, yaw=float(facing))
    if facing != "forward":
        raise InputError(f'a heading is an angle in radians or "forward", and not "{facing}".')
    return Heading(mode=Heading.FORWARD)
