"""When each member of an order can make each of its visits, given where the members are now."""

import numpy as np

from dcs_ros.arrays import Indices, Mask, Matrix, Vector
from dcs_ros.planners.guidance.order.precedence import Visits, schedule
from dcs_ros.planners.guidance.space.roadmap import Roadmap

PACE = 0.8  # of its top speed, at which a drone is expected to follow an order


class Timing:
    """The geometry of an order's E visits. ``speeds`` has each member's top speed [m/s]."""

    def __init__(self, visits: Visits, roadmap: Roadmap, speeds: Vector) -> None:
        self._visits = visits
        self.speeds = PACE * speeds
        moves = visits.tick > 0
        origins = np.where(moves, np.roll(visits.vertex, 1), visits.vertex)
        edges = (roadmap.neighbours[origins] == visits.vertex[:, None]).argmax(axis=1)
        self.points = roadmap.points[visits.vertex]
        self.bends = np.where(moves[:, None], roadmap.bend[origins, edges], self.points)
        outward = self.bends - roadmap.points[origins]
        inward = self.bends - self.points
        self.lengths = np.linalg.norm([outward, inward], axis=2).sum(axis=0)
        self._durations = np.where(moves, self.lengths, roadmap.pitch) / self.speeds[visits.agent]
        # Whether the drone before it at that vertex came by the same edge.
        self.in_queue = (visits.awaits >= 0) & (np.roll(origins, 1)[visits.awaits] == origins)
        # One that leaves at an acute angle to the next has to be further on before that one sets out.
        cosines = (_unit(outward)[visits.awaits] * _unit(inward)).sum(axis=1)
        shares = np.clip(2 * cosines - 0.2, 0, 1) * ~_in_ring(visits)
        self.lags = shares * self._durations[visits.awaits]

    def starts(self, current: Indices, places: Matrix, head_starts: Vector) -> Vector:
        """The time [s] from now at which each visit can be set out for, and −∞ if that is long past.

        Member i is at ``places[i]`` on its way to the visit ``current[i]``, or has gone on from there for
        ``head_starts[i]`` [s]. One that has left the order has a ``current`` beyond its last visit.
        """
        last = self._visits.first[1:] - 1
        visit = np.minimum(current, last)
        following = np.minimum(current + 1, last)
        offsets = places - self.points[visit]
        # In a queue a drone moves up without stopping at its vertex.
        onward = _unit(self.points[following] - self.points[visit]) * self.in_queue[following, None]
        offsets -= onward * np.maximum((offsets * onward).sum(axis=1), 0)[:, None]
        arrivals = np.linalg.norm(offsets, axis=1) / self.speeds - head_starts
        return schedule(self._visits, self._durations, self.lags, current, arrivals)


def _unit(vectors: Matrix) -> Matrix:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300))


def _in_ring(visits: Visits) -> Mask:
    """Whether each move is one of a ring, in which all have to move at once."""
    ahead = np.append(np.where(visits.tick[visits.awaits] == visits.tick, visits.awaits, -1), -1)
    for _ in range(len(visits.first).bit_length()):
        ahead = ahead[ahead]
    return np.asarray(ahead[:-1] >= 0)
