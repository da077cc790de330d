"""Arming, taking off and landing. Each is a generator that the pilot advances once a tick, for a setpoint."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles import airspace
from dcs_ros.vehicles.evasion import RUN_ON
from dcs_ros.vehicles.leg import Leg
from dcs_ros.vehicles.link import Link, Setpoint
from dcs_ros.vehicles.preflight import actual_grounds
from dcs_ros.vehicles.status import FINAL, PARKED, Phase, Standing
from dcs_ros.vehicles.team_view import Hearing
from dcs_ros.vehicles.tracker import Tracker

# Yields None where the vehicle is to get no setpoint. Returns what went wrong, or else nothing.
Procedure = Generator[Setpoint | None, None, str]

PATIENCE = 10.0  # s for a vehicle to do as it was told, beyond the time that it should take
THERE, STILL = 0.12, 0.15  # m and m/s
HANDOVER = 0.15  # m above the floor, where the vehicle's own landing takes over
PRESSED_IDLE, PRESSED_DOWN = 0.1, 0.3  # m below the floor: setpoints that keep it down, and bring it down
TOUCHDOWN_SPEED, TOUCHDOWN_TIME = 0.3, 0.5  # m/s; and s of standing still
NOTICE = 0.3  # s for the others to hear of a change


@dataclass(eq=False)
class Craft:
    """One vehicle, as its procedures see it and steer it."""

    scenario: Scenario
    index: int
    link: Link
    tracker: Tracker
    hearing: Hearing
    now: float = 0.0
    ground: Vector = field(default_factory=lambda: np.full(3, np.nan))  # where it was armed
    rest: Vector = field(default_factory=lambda: np.full(3, np.nan))  # where its setpoints end
    settled: bool = True
    paused: str = ""  # why it should begin no further move, but to land
    recalled: str = ""  # why it should land
    detail: str = ""

    @property
    def position(self) -> Vector:
        return self.tracker.at(self.now)[0]

    @property
    def located(self) -> bool:
        return self.tracker.fresh(self.now)

    @property
    def still(self) -> bool:
        return self.located and math.hypot(*self.tracker.smoothed[1]) < STILL

    @property
    def standing_at(self) -> Vector:
        """The position of a vehicle that is still."""
        return self.tracker.smoothed[0].copy()

    @property
    def idle(self) -> Setpoint:
        return Setpoint(self.ground - (0, 0, PRESSED_IDLE))

    def names(self, indices: list[int]) -> str:
        return ", ".join(self.scenario.drones[index].name for index in indices)


def arm(craft: Craft) -> Procedure:
    link, deadline = craft.link, craft.now + PATIENCE
    craft.ground = craft.rest = craft.standing_at
    link.arm(craft.now)
    while not (link.armed or link.refusal or craft.recalled or craft.now > deadline):
        yield craft.idle
    return craft.recalled or link.refusal or ("" if link.armed else "the vehicle did not arm")


def disarm(craft: Craft) -> Procedure:
    began = craft.now
    craft.link.disarm()
    # One that is not armed may have been about to be.
    while craft.now < began + (PATIENCE if craft.link.armed else 2 * NOTICE):
        yield Setpoint(craft.rest - (0, 0, PRESSED_DOWN))
    return "the vehicle did not disarm" if craft.link.armed else ""


def await_turn(craft: Craft) -> Procedure:
    """Idle on the ground until the way up is free."""
    hearing = craft.hearing
    grounds = actual_grounds(craft.scenario, craft.index, hearing, craft.ground)
    earlier = airspace.climbs_before(craft.scenario, craft.index, grounds)
    while craft.link.armed and not craft.recalled:
        climbing = [i for i in earlier if hearing.standings[i].phase not in {*PARKED, Phase.READY}]
        if not (climbing or craft.paused):
            return ""
        craft.detail = craft.paused or f"waiting for {craft.names(climbing)} to climb first"
        yield craft.idle
    return craft.recalled or "the vehicle disarmed itself while it waited"


def take_off(craft: Craft) -> Procedure:
    start, speed = craft.scenario.starts[craft.index], craft.scenario.monitor.vertical_speed
    climb = Leg(craft.ground, airspace.top_of_climb(craft.ground, start), speed)
    by_itself = craft.link.take_off(climb.start, climb.end, climb.duration)
    if failure := (yield from _move(craft, climb, stream=not by_itself)):
        return failure
    while craft.paused and not craft.recalled:
        yield Setpoint(climb.end)
    return (yield from _move(craft, Leg(climb.end, start, speed)))


def _move(craft: Craft, leg: Leg, *, stream: bool = True) -> Procedure:
    """It ends when the vehicle is seen to be there."""
    began, craft.rest, craft.settled = craft.now, leg.end, False
    while craft.now < began + leg.duration + PATIENCE and not craft.link.refusal:
        due = craft.now >= began + leg.duration or math.dist(leg.start, leg.end) < THERE
        if due and craft.still and math.dist(craft.standing_at, leg.end) < THERE:
            craft.settled = True
            return ""
        setpoint = leg.setpoint(craft.now - began)
        seen_up = craft.located and craft.position[2] > craft.ground[2] + HANDOVER
        if craft.recalled and (stream or seen_up or due):
            craft.rest = craft.position if seen_up and not stream else setpoint.position
            break
        if not stream:  # It climbs by itself. Doubted to the end, a noisy pose would never seem still.
            craft.tracker.forgive()
            if not due:
                craft.tracker.doubt()
        yield setpoint if stream else None
    craft.settled = True
    cause = craft.recalled or craft.link.refusal or craft.tracker.fault(craft.now)
    return cause or f"it did not get to {leg.end.round(2).tolist()}"


def land(craft: Craft) -> Procedure:
    """From a hover at ``craft.rest``. It needs no pose until the touchdown, and no planner or monitor."""
    hover, speed, floor = craft.rest, craft.scenario.monitor.vertical_speed, craft.ground[2]
    above = yield from _choose_place(craft)
    ground = np.array([above[0], above[1], floor])
    low = np.array([above[0], above[1], min(floor + HANDOVER, above[2])])
    craft.rest, craft.settled, craft.detail = ground, False, "descending"
    for leg in [Leg(hover, above, speed)] * (above is not hover) + [Leg(above, low, speed)]:
        began = craft.now
        while craft.now < began + leg.duration:
            yield leg.setpoint(craft.now - began)
    failure = yield from _touch_down(craft, Leg(low, ground - (0, 0, PRESSED_DOWN), TOUCHDOWN_SPEED))
    craft.settled = True
    return failure or (yield from disarm(craft))


def _choose_place(craft: Craft) -> Generator[Setpoint, None, Vector]:
    """Hover until there is a place to descend from."""
    scenario, index, hover, floor = craft.scenario, craft.index, craft.rest, craft.ground[2]
    began = craft.now
    while True:
        next_look = craft.now + NOTICE
        while craft.now < next_look:
            yield Setpoint(hover)
        sure, unsure = _others(craft)
        moving = [other.index for other in sure if not other.settled and other.phase is not Phase.LANDING]
        if moving and craft.now < began + PATIENCE:
            craft.detail = f"waiting for {craft.names(moving)} to stop"
        elif airspace.clear_below(scenario, index, hover, floor, sure, unsure):
            return hover
        elif lower := [other.index for other in airspace.lands_before(index, hover, sure)]:
            craft.detail = f"waiting for {craft.names(lower)} to land first"
        elif (aside := airspace.step_aside(scenario, index, hover, floor, sure, unsure)) is not None:
            return aside
        else:
            craft.detail = "hovering, as there is no clear place to land nearby"


def _others(craft: Craft) -> tuple[list[Standing], list[Standing]]:
    """Those that will stay where they say, and those that may not. Simulated ones end with the mission."""
    hearing, now = craft.hearing, craft.now
    adrift, over = hearing.adrift(now), hearing.bulletin.order in FINAL
    sure = [
        other
        for other in hearing.placed()
        if other not in adrift
        and not (other.phase is Phase.SIMULATED and (over or hearing.silent(other.index, now)))
    ]
    last_seen = [hearing.last_seen[other.index] for other in adrift]
    return sure, adrift + [replace(seen, rest=seen.position + RUN_ON * seen.velocity) for seen in last_seen]


def _touch_down(craft: Craft, leg: Leg) -> Procedure:
    """A vehicle that is not seen to be down is never disarmed."""
    link, began, moved = craft.link, craft.now, craft.now
    link.land(craft.rest, leg.duration / 2)
    while not (link.landed or not link.armed):
        if link.landed is False or not (craft.still and craft.standing_at[2] < craft.ground[2] + THERE):
            moved = craft.now
        if craft.now > moved + TOUCHDOWN_TIME:
            break
        if craft.now > began + leg.duration + (PATIENCE if craft.located else PATIENCE / 3):
            return "it was told to land, but was not seen to"
        craft.detail = f"descending on setpoints, as {link.refusal}" if link.refusal else "touching down"
        yield leg.setpoint(craft.now - began)
    return ""
