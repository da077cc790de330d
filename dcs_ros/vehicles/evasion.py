"""Gives way to a vehicle that is adrift: unseen, cut off, or in someone else's hands.

Plans are safe only while each vehicle keeps its own, and one that is cut off runs straight on. So while any
is adrift, the others follow their last plans only while a velocity barrier lets them: each closes on a
hazard no faster than ``CLOSING`` times the room that is left. One that is hindered brakes, and backs away if
it must: to slide on round would take it into its neighbours. This is a last resort, and is not certified.
"""

import math
from collections.abc import Iterator

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.scenario import Scenario
from dcs_ros.vehicles.link import Setpoint, within
from dcs_ros.vehicles.status import Standing
from dcs_ros.vehicles.team_view import Hearing

CLOSING, RETURNING = 2.0, 1.5  # 1/s: the barrier's gain, and the pull back to the plan
RUN_ON = 2.0  # s of its last velocity, within which a failsafe stops a vehicle
BERTH, PEER_BERTH = 0.25, 0.1  # m on top of the safety distance, from a vehicle adrift and from the others
RETURN_SPEED = 0.6  # m/s
RESPONSE = 0.2  # s in which to reach a velocity
AGILITY, TOP_SPEED = 3.0, 1.5  # m/s² and m/s, where the scenario sets no limit
URGENCY = 2.0  # times the limit on its acceleration, for braking. To flee so hard would set it swinging.
BACK = 0.15  # m from the plan, and m/s

Barrier = tuple[Vector, float]  # normal · velocity ≥ bound


class Evasion:
    def __init__(self, scenario: Scenario, index: int, hearing: Hearing) -> None:
        self._scenario, self._index, self._hearing = scenario, index, hearing
        limits = scenario.drones[index].limits
        self._speed = np.where(np.isfinite(limits.speed), limits.speed, TOP_SPEED)
        self._agility = np.where(np.isfinite(limits.acceleration), limits.acceleration, AGILITY)
        self.setpoint: Setpoint | None = None  # while it is off its plan
        self._time, self._gap = math.inf, 2 * max(scenario.dt, 1 / scenario.vehicles[index].setpoint_rate)

    @property
    def still(self) -> bool:
        return self.setpoint is not None and bool(np.linalg.norm(self.setpoint.velocity) < BACK)

    def steer(self, now: float, planned: Setpoint, position: Vector, velocity: Vector) -> Setpoint | None:
        """A setpoint, unless the plan, whose mean is now at ``planned``, may be flown.

        It is called at each tick in which the vehicle is seen, or is off its plan.
        """
        # One that was unseen, and is found off its plan, must mind the others on its way back.
        strayed = now > self._time + self._gap and math.dist(position, planned.position) > 2 * BACK
        elapsed, self._time = min(now - self._time, RESPONSE), now
        adrift = self._hearing.adrift(now)
        if not (adrift or self.setpoint or strayed):
            return None
        if last := self.setpoint:
            position, velocity = (
                last.position + elapsed * (last.velocity + elapsed / 2 * last.acceleration),
                last.velocity + elapsed * last.acceleration,
            )
        wish = (planned.velocity + within(RETURNING * (planned.position - position), RETURN_SPEED)).clip(
            -self._speed, self._speed
        )
        barriers = list(self._barriers(now, position, adrift))
        allowed = _nearest(wish, barriers)
        unhindered = math.dist(allowed, wish) < BACK
        back = not adrift and math.dist(position, planned.position) < BACK
        if unhindered and (back or not (last or strayed)):
            self.setpoint = None
        else:
            allowed = _nearest(np.zeros(3), barriers) if adrift else allowed
            push = (allowed.clip(-self._speed, self._speed) - velocity) / RESPONSE
            most = np.where((push * velocity < 0) & bool(adrift), URGENCY, 1) * self._agility
            self.setpoint = Setpoint(position, velocity, push.clip(-most, most))
        return self.setpoint

    def _barriers(self, now: float, position: Vector, adrift: list[Standing]) -> Iterator[Barrier]:
        """The most pressing come last, and so prevail where not all can be kept."""
        scenario, hearing = self._scenario, self._hearing
        for other in adrift:
            if not other.located or hearing.silent(other.index, now):
                seen = hearing.last_seen[other.index]
                way = RUN_ON * seen.velocity
                along = np.clip((position - seen.position) @ way / (way @ way + 1e-12), 0, 1)
                yield self._from(other, position - seen.position - along * way, np.zeros(3), BERTH)
        for other in hearing.placed():
            if not hearing.silent(other.index, now):
                there = other.position + other.velocity * min(max(now - other.time, 0), 2 * scenario.dt)
                if other in adrift:
                    yield self._from(other, position - there, other.velocity, BERTH)
                elif other.fault:  # It may have left its plan, and the room that ours counts on.
                    berth = PEER_BERTH if self.setpoint else BERTH
                    yield self._from(other, position - there, other.velocity, berth)
                else:  # It answers for its own approach.
                    yield self._from(other, position - there, np.zeros(3), PEER_BERTH)
        low, high = scenario.drones[self._index].limits.workspace
        for axis, above, below in zip(np.eye(3), position - low, high - position, strict=True):
            yield from ((axis, -CLOSING * above), (-axis, -CLOSING * below))
        probes = position + 1e-3 * np.vstack([np.zeros(3), np.eye(3)])
        for obstacle in scenario.obstacles:
            if not obstacle.moves:
                here, *beside = obstacle.distance(probes)
                yield (np.array(beside) - here) / 1e-3, -CLOSING * (here - scenario.radii[self._index])

    def _from(self, other: Standing, offset: Vector, velocity: Vector, berth: float) -> Barrier:
        """Its approach counts, but not its retreat, as it may stop at any moment."""
        scale, radii = self._scenario.scale, self._scenario.radii
        distance = float(np.linalg.norm(offset * scale))
        normal = offset * scale**2 / max(distance, 1e-9)
        room = distance - radii[self._index] - radii[other.index] - berth
        return normal, float(max(normal @ velocity, 0) - CLOSING * room)


def _nearest(velocity: Vector, barriers: list[Barrier]) -> Vector:
    """By projecting on each barrier in turn."""
    for normal, bound in barriers * 8:
        if (short := bound - normal @ velocity) > 0:
            velocity = velocity + short * normal / (normal @ normal + 1e-9)
    return velocity
