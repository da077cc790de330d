"""Arming, taking off and landing. Each is a generator that the pilot advances once a tick, for a setpoint."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles import airspace, trim
from dcs_ros.vehicles.evasion import RUN_ON
from dcs_ros.vehicles.leg import Leg
from dcs_ros.vehicles.link import Link, Setpoint
from dcs_ros.vehicles.preflight import actual_grounds
from dcs_ros.vehicles.status import FINAL, PARKED, Phase, VehicleState
from dcs_ros.vehicles.team_view import TeamView
from dcs_ros.vehicles.tracker import Tracker
from dcs_ros.vehicles.uncertainty import leeway

# A procedure yields None when no setpoint is to be sent. It returns what went wrong, or an empty string.
Procedure = Generator[Setpoint | None, None, str]

PROCEDURE_TIMEOUT = 10.0  # s for a vehicle to do as it was told, beyond the time that it should take
ARRIVAL_DISTANCE = 0.12  # m
STILL_SPEED = 0.15  # m/s
WANDER_TIME = 4.0  # s in which a hovering vehicle may cross its leeway
HANDOVER = 0.15  # m above the floor, where the vehicle's own landing takes over
PRESSED_DOWN = 0.3  # m below the floor, of the setpoint that brings a vehicle down and keeps it there
PROGRESS = 0.05  # m nearer to the end of a leg, for which a slow vehicle is given more time
TOUCHDOWN_SPEED = 0.3  # m/s
TOUCHDOWN_TIME = 0.5  # s of standing still on the floor that count as landed
NOTICE_TIME = 0.3  # s for the others to hear of a change


@dataclass(eq=False)
class FlightContext:
    """What a pilot shares with its procedures: the vehicle's link and tracker, and the flight's progress."""

    scenario: Scenario
    index: int
    link: Link
    tracker: Tracker
    team: TeamView
    now: float = 0.0
    ground: Vector = field(default_factory=lambda: np.full(3, np.nan))  # where it took off
    rest: Vector = field(default_factory=lambda: np.full(3, np.nan))  # where its setpoints end
    settled: bool = True
    left_ground: bool = False  # whether it has been seen in the air since it was armed
    climbs_by_itself: bool = False
    hold_reason: str = ""  # why it should begin no further move, except to land
    landing_reason: str = ""  # why it should land
    detail: str = ""

    @property
    def position(self) -> Vector:
        return self.tracker.at(self.now)[0]

    @property
    def located(self) -> bool:
        return self.tracker.fresh(self.now)

    @property
    def seen_up(self) -> bool:
        return self.located and bool(self.position[2] > self.ground[2] + HANDOVER)

    @property
    def still(self) -> bool:
        return self.located and math.hypot(*self.tracker.smoothed[1]) < STILL_SPEED

    @property
    def leeway(self) -> float:
        return leeway(self.scenario.drones[self.index])

    @property
    def hovering(self) -> bool:
        """Whether it is as still as it can be in the air, where it follows the drift of its estimate."""
        return (
            self.located and math.hypot(*self.tracker.smoothed[1]) < STILL_SPEED + self.leeway / WANDER_TIME
        )

    @property
    def smoothed_position(self) -> Vector:
        """The position with little noise. It lags, so it is right only for a vehicle that is still."""
        return self.tracker.smoothed[0].copy()

    @property
    def idle(self) -> Setpoint:
        """The setpoint for a vehicle on the ground. It stays below an estimate that drifts down."""
        here = self.position if self.located else self.ground
        return Setpoint(np.array([here[0], here[1], min(here[2], self.ground[2]) - PRESSED_DOWN]))

    def names(self, indices: list[int]) -> str:
        return ", ".join(self.scenario.drones[index].name for index in indices)


def arm(context: FlightContext) -> Procedure:
    link = context.link
    deadline = context.now + PROCEDURE_TIMEOUT
    context.ground = context.rest = context.smoothed_position
    link.arm(context.now)
    while not (link.armed or link.refusal or context.landing_reason or context.now > deadline):
        yield context.idle
    return context.landing_reason or link.refusal or ("" if link.armed else "the vehicle did not arm")


def disarm(context: FlightContext) -> Procedure:
    began = context.now
    context.link.disarm()
    # A vehicle that is not armed may still act on an earlier request to arm, so wait a little even then.
    while context.now < began + (PROCEDURE_TIMEOUT if context.link.armed else 2 * NOTICE_TIME):
        yield context.idle
    return "the vehicle did not disarm" if context.link.armed else ""


def await_turn(context: FlightContext) -> Procedure:
    """Idle on the ground until the way up is free."""
    team = context.team
    grounds = actual_grounds(context.scenario, context.index, team, context.ground)
    earlier = airspace.climbs_before(context.scenario, context.index, grounds)
    while context.link.armed and not context.landing_reason:
        climbing = [i for i in earlier if team.states[i].phase not in {*PARKED, Phase.READY}]
        if not (climbing or context.hold_reason):
            return ""
        context.detail = context.hold_reason or f"waiting for {context.names(climbing)} to climb first"
        yield context.idle
    return context.landing_reason or "the vehicle disarmed itself while it waited"


def take_off(context: FlightContext) -> Procedure:
    """Climb straight up to the start's height, and then fly across to the start."""
    link = context.link
    start = context.scenario.starts[context.index]
    speed = context.scenario.monitor.vertical_speed
    if context.located:  # The estimate may have drifted since it was armed.
        context.ground = context.smoothed_position
    climb = Leg(context.ground, airspace.top_of_climb(context.ground, start), speed)
    context.climbs_by_itself = link.take_off(climb.start, climb.end, climb.duration)
    if context.climbs_by_itself:
        if failure := (yield from _watch_climb(context, climb)):
            return failure
        # It may stop short: ArduCopter measures the height by its rangefinder, and a heavy vehicle sags.
        # As much as could be a sag is skipped, or the setpoints would begin by lowering it.
        short = max(climb.end[2] - context.smoothed_position[2] - trim.MAX_SAG, 0.0)
        climb = Leg(climb.end - short * trim.UP, climb.end, speed)
    if failure := (yield from _move(context, climb)):
        return failure
    trimmed_at = context.now + (0.0 if link.learns_thrust else trim.LEARNING_TIME)
    while (context.hold_reason or context.now < trimmed_at) and not context.landing_reason:
        yield Setpoint(climb.end)
    return (yield from _move(context, Leg(climb.end, start, speed)))


class _Deadline:
    """The time by which a leg must be flown. It is put off while the vehicle keeps getting nearer."""

    def __init__(self, context: FlightContext, leg: Leg) -> None:
        self._context = context
        self._end = leg.end
        self._nearest = math.inf
        self._time = context.now + leg.duration + PROCEDURE_TIMEOUT

    def passed(self) -> bool:
        context = self._context
        distance = math.dist(context.smoothed_position, self._end)
        if distance < self._nearest - PROGRESS:
            self._nearest = distance
            self._time = max(self._time, context.now + PROCEDURE_TIMEOUT)
        return context.now > self._time


def _watch_climb(context: FlightContext, climb: Leg) -> Procedure:
    """Send no setpoint until a vehicle that climbs by itself is seen to have stopped in the air."""
    due_at = context.now + climb.duration
    deadline = _Deadline(context, climb)
    context.rest = climb.end
    context.settled = False
    while not (deadline.passed() or context.link.refusal):
        due = context.now >= due_at
        if due and context.hovering and context.seen_up:
            return ""
        if context.landing_reason and (context.seen_up or due):
            break
        # The tracker does not know the vehicle's own climb. Its variance is not inflated to the end, or a
        # noisy pose would never seem still.
        context.tracker.reset_residuals()
        if not due:
            context.tracker.inflate_velocity_variance()
        yield None
    return _give_up(context, climb)


def _move(context: FlightContext, leg: Leg) -> Procedure:
    """Fly a leg on setpoints, until the vehicle is seen at its end."""
    began = context.now
    deadline = _Deadline(context, leg)
    context.rest = leg.end
    context.settled = False
    while not (deadline.passed() or context.link.refusal):
        due = context.now >= began + leg.duration or math.dist(leg.start, leg.end) < ARRIVAL_DISTANCE
        near = math.dist(context.smoothed_position, leg.end) < ARRIVAL_DISTANCE + context.leeway / 2
        if due and near and context.hovering:
            context.settled = True
            return ""
        setpoint = leg.setpoint(context.now - began)
        if context.landing_reason:
            context.rest = setpoint.position
            break
        yield setpoint
    return _give_up(context, leg)


def _give_up(context: FlightContext, leg: Leg) -> str:
    """Say why a leg was not finished. The vehicle then lands from no higher than it is seen to be."""
    if context.left_ground and context.located and context.position[2] < context.rest[2]:
        context.rest = np.append(context.rest[:2], context.position[2])
    context.settled = True
    cause = context.landing_reason or context.link.refusal or context.tracker.fault(context.now)
    return cause or f"it did not get to {leg.end.round(2).tolist()}"


def land(context: FlightContext) -> Procedure:
    """Land from a hover at ``context.rest``.

    It needs no pose until the touchdown, and no planner or monitor.
    """
    if not context.left_ground:
        return (yield from _stay_down(context))
    hover = context.rest
    speed = context.scenario.monitor.vertical_speed
    floor = context.ground[2]
    above = yield from _choose_place(context)
    ground = np.array([above[0], above[1], floor])
    low = np.array([above[0], above[1], min(floor + HANDOVER + context.leeway, above[2])])
    context.rest = ground
    context.settled = False
    context.detail = "descending"
    for leg in [Leg(hover, above, speed)] * (above is not hover) + [Leg(above, low, speed)]:
        began = context.now
        while context.now < began + leg.duration:
            yield leg.setpoint(context.now - began)
    last = Leg(low, ground - (0, 0, PRESSED_DOWN), TOUCHDOWN_SPEED)
    context.link.land(ground, last.duration / 2)
    return (yield from _touch_down(context, last))


def _stay_down(context: FlightContext) -> Procedure:
    """End a take-off in which the vehicle was not seen to leave the ground, and command nothing upward.

    Its pose may have frozen or stopped. So unless the vehicle itself says that it is down, it is given the
    time to descend from as high as it was told to climb.
    """
    told = context.rest
    below = context.ground - (0, 0, PRESSED_DOWN)
    context.rest = context.ground
    if context.link.landed and context.located:
        return (yield from disarm(context))
    descent = Leg(told, below, context.scenario.monitor.vertical_speed)
    context.link.land(below, descent.duration)
    began = context.now
    while context.now < began + descent.duration and context.link.armed and not context.link.landed:
        if context.located:
            yield context.idle
        else:  # Only a vehicle that climbed on setpoints has been sent one that high.
            yield None if context.climbs_by_itself else descent.setpoint(context.now - began)
    return (yield from _touch_down(context, Leg(below, below, TOUCHDOWN_SPEED)))


def _choose_place(context: FlightContext) -> Generator[Setpoint, None, Vector]:
    """Hover until there is a place to descend from."""
    scenario = context.scenario
    index = context.index
    hover = context.rest
    floor = context.ground[2]
    began = context.now
    while True:
        next_look = context.now + NOTICE_TIME
        while context.now < next_look:
            yield Setpoint(hover)
        sure, unsure = _others(context)
        moving = [other.index for other in sure if not other.settled and other.phase is not Phase.LANDING]
        if moving and context.now < began + PROCEDURE_TIMEOUT:
            context.detail = f"waiting for {context.names(moving)} to stop"
        elif airspace.clear_below(scenario, index, hover, floor, sure, unsure):
            return hover
        elif lower := [other.index for other in airspace.lands_before(index, hover, sure)]:
            context.detail = f"waiting for {context.names(lower)} to land first"
        elif (aside := airspace.step_aside(scenario, index, hover, floor, sure, unsure)) is not None:
            return aside
        else:
            context.detail = "hovering, as there is no clear place to land nearby"


def _others(context: FlightContext) -> tuple[list[VehicleState], list[VehicleState]]:
    """Return the vehicles that will stay where they say, and those that may not.

    Simulated drones no longer count once the mission is over.
    """
    team = context.team
    now = context.now
    adrift = team.adrift(now)
    over = team.in_force.order in FINAL
    sure = [
        other
        for other in team.placed()
        if other not in adrift
        and not (other.phase is Phase.SIMULATED and (over or team.silent(other.index, now)))
    ]
    last_seen = [team.last_seen[other.index] for other in adrift]
    return sure, adrift + [replace(seen, rest=seen.position + RUN_ON * seen.velocity) for seen in last_seen]


def _touch_down(context: FlightContext, leg: Leg) -> Procedure:
    """Descend the last leg until the vehicle is seen to be down, and disarm it. If not, it stays armed."""
    link = context.link
    began = context.now
    moved = context.now
    while not (link.landed or not link.armed):
        if link.landed is False or not (
            context.still and context.smoothed_position[2] < context.ground[2] + ARRIVAL_DISTANCE
        ):
            moved = context.now
        if context.now > moved + TOUCHDOWN_TIME:
            break
        if context.now > began + leg.duration + (
            PROCEDURE_TIMEOUT if context.located else PROCEDURE_TIMEOUT / 3
        ):
            context.settled = True
            return "it was told to land, but was not seen to"
        context.detail = f"descending on setpoints, as {link.refusal}" if link.refusal else "touching down"
        yield leg.setpoint(context.now - began)
    context.settled = True
    return (yield from disarm(context))
