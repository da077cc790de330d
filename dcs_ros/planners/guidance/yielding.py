"""Who gives way in a passage that is on no shared map, and so has no order of passage.

Of two drones that hold each other back, the one further west yields: it stops pulling, and the other pushes
it back until it can get by. Both see the same two positions, so this takes no message.
"""

import numpy as np

from dcs_ros.arrays import Matrix, Vector
from dcs_ros.planners.guidance.space.needs import Needs

EAST = np.array([1.0, 0.382, 0.146])  # tilted, so that no passage along an axis or a diagonal is a tie
NEAR = 2.5  # pitches, within which a drone ahead is in the way
AHEAD = 0.3  # the least cosine between the heading and the direction to it
BACKING = 1.0  # pitches by which the reference of a drone that yields lies behind it


class Yielding:
    """One drone's part. It yields while the other is ahead, but not for longer than ``patience`` [s] at
    rest."""

    def __init__(self, needs: Needs, patience: float) -> None:
        self._pitch = needs.pitch
        self._patience = patience
        self._mark: tuple[float, Vector] | None = None  # when and where it last moved on, while it yields

    @property
    def active(self) -> bool:
        return self._mark is not None

    def consider(self, now: float, position: Vector, heading: Vector, others: Matrix) -> None:
        """The drone has stalled. Begin to yield if that is its part."""
        offset = self._nearest_ahead(position, heading, others)
        if offset is not None and offset @ EAST > 0:
            self._mark = now, position

    def reference(self, now: float, path: Matrix, reference: Matrix, others: Matrix) -> Matrix:
        """Return the reference of a drone that yields, or else its usual ``reference`` once it need not."""
        assert self._mark is not None
        if np.linalg.norm(path[0] - self._mark[1]) > self._pitch / 2:
            self._mark = now, path[0].copy()
        offset = self._nearest_ahead(path[0], reference[0] - path[0], others)
        if offset is None or now > self._mark[0] + self._patience:
            self._mark = None
            return reference
        return np.asarray(path - BACKING * self._pitch * offset / np.linalg.norm(offset))

    def _nearest_ahead(self, position: Vector, heading: Vector, others: Matrix) -> Vector | None:
        offsets = others - position
        distances = np.linalg.norm(offsets, axis=1)
        ahead = (distances < NEAR * self._pitch) & (
            offsets @ heading > AHEAD * distances * np.linalg.norm(heading)
        )
        return offsets[ahead][distances[ahead].argmin()] if ahead.any() else None
