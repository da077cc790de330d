"""The planes that a drone shares with its neighbours, as they come into range, leave it and fall silent."""

import math
from dataclasses import dataclass

import numpy as np

from dcs_ros.arrays import Array, Vector
from dcs_ros.distributed.agreement import Contract
from dcs_ros.planners.cbf.braking import Braking
from dcs_ros.planners.cbf.messages import BarrierMessage, Term
from dcs_ros.planners.cbf.planes import Pair
from dcs_ros.planners.cbf.shared import NO_TERM, SharedValue
from dcs_ros.planners.cbf.walls import Motion, Walls, fixed_walls
from dcs_ros.planners.steering.settings import EDGE, latency, silence_timeout
from dcs_ros.scenario import Scenario

# A plane is kept while it is this far [m, times the length scale] from both drones and where they wish to be.
AT_EASE = 0.6


@dataclass(eq=False)
class Neighbour:
    """What a drone knows of one other drone, and the plane that they share."""

    name: str
    pair: Pair
    plane: SharedValue
    motion: Motion
    heard: int  # the step of its latest message, or from which one is due


class Neighbours:
    """Keeps one drone's neighbours, and agrees a separating plane with each."""

    def __init__(self, scenario: Scenario, index: int, braking: Braking) -> None:
        self._scenario = scenario
        self._index = index
        self._braking = braking
        self._radius = scenario.drones[index].radius
        self._at_ease = AT_EASE * scenario.length_scale
        network = scenario.network
        self._range = network.range or np.inf
        self._latency = latency(scenario)
        self.timeout_steps = silence_timeout(scenario)
        self.known: dict[int, Neighbour] = {}

    def expect(self, step: int) -> None:
        """Enter the drones that start within range. At step 0, both ends work out the same first plane."""
        starts = self._scenario.starts
        own = starts[self._index]
        for other in np.flatnonzero(np.linalg.norm(starts - own, axis=1) <= self._range).tolist():
            if other != self._index and other not in self.known:
                start = starts[other]
                neighbour = self._enter(other, Motion(start, start, start), 0)
                if step == 0:
                    neighbour.plane = SharedValue(self._index < other, neighbour.pair.midway(own, start))

    def _enter(self, other: int, motion: Motion, step: int) -> Neighbour:
        scenario = self._scenario
        drone = self._scenario.drones[other]
        braking = self._braking, Braking(scenario, drone)
        pair = Pair(braking, (self._radius, drone.radius), scenario.scale, scenario.dimension)
        self.known[other] = Neighbour(drone.name, pair, SharedValue(self._index < other), motion, step)
        return self.known[other]

    def hear(self, message: BarrierMessage) -> None:
        neighbour = self.known.get(message.sender) or self._enter(
            message.sender, message.motion, message.step
        )
        neighbour.motion = message.motion
        neighbour.heard = message.step
        neighbour.plane.hear(message.planes.get(self._index, NO_TERM))

    def forget_departed(self, step: int, position: Vector) -> None:
        """Drop the neighbours that fell silent at the edge of the range.

        Any other silent one keeps its plane.
        """
        for other, neighbour in list(self.known.items()):
            silent = step - neighbour.heard > self._latency + 1
            if silent and math.dist(position, neighbour.motion.position) > EDGE * self._range:
                del self.known[other]

    @property
    def terms(self) -> dict[int, Term]:
        return {other: neighbour.plane.term for other, neighbour in self.known.items()}

    def walls(self, motion: Motion) -> Walls:
        """Return a wall for every binding plane.

        For a neighbour with no plane in common, add the one that this drone would offer.
        """
        names = []
        planes = []
        for neighbour in self.known.values():
            values = neighbour.plane.values
            if not neighbour.plane.common:
                values.append(neighbour.pair.fitted(motion, neighbour.motion, None))
            names += [f"its side of the plane to {neighbour.name}"] * len(values)
            planes += values
        table = np.reshape(planes, (-1, 4))
        return fixed_walls(names, table[:, :3], table[:, 3] + self._radius)

    def clearances(self, points: Array, times: Vector) -> Array:
        """Return the distance [m] to spare from each neighbour itself, at ``times`` [s] from now.

        A neighbour is taken to fly to the stopping point that it last sent.
        """
        spare = np.zeros((*points.shape[:-1], len(self.known)))
        for index, neighbour in enumerate(self.known.values()):
            motion = neighbour.motion
            left = np.exp(-times / neighbour.pair.braking[1].time)
            path = motion.stop + np.outer(left, motion.position - motion.stop)
            distance = np.linalg.norm(self._scenario.scale * (points - path), axis=-1)
            spare[..., index] = distance - sum(neighbour.pair.radii)
        return spare

    def answer(self, motion: Motion) -> None:
        """Accept each offered plane that the drone is inside of, and refuse the others."""
        for neighbour in self.known.values():
            if (plane := neighbour.plane).offer and not plane.leads:
                plane.answer(self._is_inside(plane.offer.body, motion))

    def offer(self, number: int, motion: Motion, other: int) -> None:
        """Offer drone ``other`` a better plane, if it is this drone's turn and the present one is near."""
        neighbour = self.known.get(other)
        if not neighbour or not (plane := neighbour.plane).may_offer(number):
            return
        present = plane.held.body if plane.held and plane.common else None
        if present is not None and _clearance(present, motion, neighbour) > self._at_ease:
            return
        fitted = neighbour.pair.fitted(motion, neighbour.motion, present)
        if self._is_inside(fitted, motion):
            plane.propose(Contract(number, fitted))

    def _is_inside(self, plane: Vector, motion: Motion) -> bool:
        return bool(self._braking.reach(plane[None, :3], motion)[0] >= plane[3] + self._radius - 1e-9)

    def stranger(self, step: int, motion: Motion) -> str | None:
        """Name a neighbour with no plane in common, so near that the two could meet before they agree."""
        for neighbour in self.known.values():
            if not neighbour.plane.common:
                plane = neighbour.pair.midway(motion.stop, neighbour.motion.stop)
                speed = max(np.abs(each.velocities).max() for each in neighbour.pair.braking)
                unseen = (step - neighbour.heard + self._latency) * self._scenario.dt
                if _clearance(plane, motion, neighbour) < speed * unseen:
                    return neighbour.name
        return None

    def silent(self, step: int) -> list[str]:
        return [each.name for each in self.known.values() if step - each.heard > self.timeout_steps // 2]


def _clearance(plane: Vector, motion: Motion, neighbour: Neighbour) -> float:
    """Return the least distance [m] from either drone's surface to the plane.

    It is taken over their positions, stopping points and nominal stopping points.
    """
    other = neighbour.motion
    radii = neighbour.pair.radii
    points = np.array([motion.position, motion.stop, motion.wish, other.position, other.stop, other.wish])
    along = (points @ plane[:3] - plane[3]).tolist()
    return float(min(min(along[:3]) - radii[0], -max(along[3:]) - radii[1]))
