"""Gives way to a vehicle that is adrift: unseen, cut off, or in someone else's hands.

Plans are safe only while each vehicle keeps its own, and one that is cut off runs straight on. So while any
is adrift, the others follow their last plans only while a velocity barrier lets them: each closes on a
hazard no faster than ``BARRIER_GAIN`` times the distance that is left. A vehicle that is hindered brakes, and
backs away if it must, since sliding round the hazard would take it into its neighbours. This is a last
resort, and is not certified.
"""

import math
from collections.abc import Iterator

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.link import Setpoint, within
from dcs_ros.vehicles.status import VehicleState
from dcs_ros.vehicles.team_view import TeamView
from dcs_ros.vehicles.uncertainty import spacing

BARRIER_GAIN = 2.0  # 1/s
RETURN_GAIN = 1.5  # 1/s, of the pull back to the plan
RUN_ON = 2.0  # s for which a lost vehicle may keep its last velocity before a failsafe stops it
ADRIFT_MARGIN = 0.25  # m on top of the safety distance, from a vehicle that is adrift
# An unseen vehicle is taken to keep to its line. A real one strays from it, even once it hovers.
STRAY_SPEED = 0.15  # m/s at which the margin from that line grows
MOST_STRAY = 0.35  # m
PEER_MARGIN = 0.1  # m on top of the safety distance, from the others
RETURN_SPEED = 0.6  # m/s
RESPONSE_TIME = 0.2  # s in which to reach a velocity
DEFAULT_ACCELERATION = 3.0  # m/s², where the scenario sets no limit
DEFAULT_SPEED = 1.5  # m/s, where the scenario sets no limit
# Braking may use this many times the acceleration limit. Fleeing so hard would set the vehicle swinging.
BRAKING_FACTOR = (
    2.0  # times the limit on its acceleration, for braking. To flee so hard would set it swinging.
)
TOLERANCE = 0.15  # m and m/s within which two positions, or two velocities, count as the same

Barrier = tuple[Vector, float]  # normal · velocity ≥ bound


class Evasion:
    """Overrides one vehicle's planned setpoints while the plan would take it towards a vehicle adrift."""

    def __init__(self, scenario: Scenario, index: int, team: TeamView) -> None:
        self._scenario = scenario
        self._index = index
        self._team = team
        limits = scenario.drones[index].limits
        self._speed = np.where(np.isfinite(limits.speed), limits.speed, DEFAULT_SPEED)
        self._acceleration = np.where(
            np.isfinite(limits.acceleration), limits.acceleration, DEFAULT_ACCELERATION
        )
        self.setpoint: Setpoint | None = None  # while it is off its plan
        self._time = math.inf
        self._gap = 2 * max(scenario.dt, 1 / scenario.vehicles[index].setpoint_rate)

    @property
    def still(self) -> bool:
        return self.setpoint is not None and bool(np.linalg.norm(self.setpoint.velocity) < TOLERANCE)

    def steer(self, now: float, planned: Setpoint, position: Vector, velocity: Vector) -> Setpoint | None:
        """Return an evading setpoint, or None if the plan, whose mean is now at ``planned``, may be flown.

        It is called at each tick in which the vehicle is seen, or is off its plan.
        """
        # One that was unseen, and is found off its plan, must mind the others on its way back.
        strayed = now > self._time + self._gap and math.dist(position, planned.position) > 2 * TOLERANCE
        elapsed = min(now - self._time, RESPONSE_TIME)
        self._time = now
        adrift = self._team.adrift(now)
        if not (adrift or self.setpoint or strayed):
            return None
        if last := self.setpoint:
            position, velocity = (
                last.position + elapsed * (last.velocity + elapsed / 2 * last.acceleration),
                last.velocity + elapsed * last.acceleration,
            )
        desired = (planned.velocity + within(RETURN_GAIN * (planned.position - position), RETURN_SPEED)).clip(
            -self._speed, self._speed
        )
        barriers = list(self._barriers(now, position, adrift))
        allowed = _project(desired, barriers)
        unhindered = math.dist(allowed, desired) < TOLERANCE
        back = not adrift and math.dist(position, planned.position) < TOLERANCE
        if unhindered and (back or not (last or strayed)):
            self.setpoint = None
        else:
            allowed = _project(np.zeros(3), barriers) if adrift else allowed
            push = (allowed.clip(-self._speed, self._speed) - velocity) / RESPONSE_TIME
            most = np.where((push * velocity < 0) & bool(adrift), BRAKING_FACTOR, 1) * self._acceleration
            self.setpoint = Setpoint(position, velocity, push.clip(-most, most))
        return self.setpoint

    def _barriers(self, now: float, position: Vector, adrift: list[VehicleState]) -> Iterator[Barrier]:
        """Yield the barriers on the velocity. The most pressing come last, and so prevail in a conflict."""
        scenario = self._scenario
        team = self._team
        for other in adrift:
            if not other.located or team.silent(other.index, now):
                seen = team.last_seen[other.index]
                way = RUN_ON * seen.velocity
                along = np.clip((position - seen.position) @ way / (way @ way + 1e-12), 0, 1)
                stray = min(STRAY_SPEED * (now - seen.time), MOST_STRAY)
                offset = position - seen.position - along * way
                yield self._barrier_from(other, offset, np.zeros(3), ADRIFT_MARGIN + stray)
        for other in team.placed():
            if not team.silent(other.index, now):
                there = other.position + other.velocity * min(max(now - other.time, 0), 2 * scenario.dt)
                if other in adrift:
                    yield self._barrier_from(other, position - there, other.velocity, ADRIFT_MARGIN)
                elif other.fault:  # It may have left its plan, and the room that ours counts on.
                    margin = PEER_MARGIN if self.setpoint else ADRIFT_MARGIN
                    yield self._barrier_from(other, position - there, other.velocity, margin)
                else:  # It keeps its own barrier against us, so its velocity does not count.
                    yield self._barrier_from(other, position - there, np.zeros(3), PEER_MARGIN)
        low, high = scenario.drones[self._index].limits.workspace
        for axis, above, below in zip(np.eye(3), position - low, high - position, strict=True):
            yield from ((axis, -BARRIER_GAIN * above), (-axis, -BARRIER_GAIN * below))
        probes = position + 1e-3 * np.vstack([np.zeros(3), np.eye(3)])
        for obstacle in scenario.as_known.obstacles:
            if not obstacle.moves:
                here, *beside = obstacle.distance(probes)
                yield (np.array(beside) - here) / 1e-3, -BARRIER_GAIN * (here - scenario.radii[self._index])

    def _barrier_from(self, other: VehicleState, offset: Vector, velocity: Vector, margin: float) -> Barrier:
        """Return the barrier against another vehicle.

        Its approach counts, but not its retreat, which may stop.
        """
        scale = self._scenario.scale
        distance = float(np.linalg.norm(offset * scale))
        normal = offset * scale**2 / max(distance, 1e-9)
        room = distance - spacing(self._scenario, self._index, other.index) - margin
        return normal, max(float(normal @ velocity), 0.0) - BARRIER_GAIN * room


def _project(velocity: Vector, barriers: list[Barrier]) -> Vector:
    """Return a velocity near this one that keeps the barriers, by projecting on each in turn."""
    for normal, bound in barriers * 8:
        if (short := bound - normal @ velocity) > 0:
            velocity = velocity + short * normal / (normal @ normal + 1e-9)
    return velocity
