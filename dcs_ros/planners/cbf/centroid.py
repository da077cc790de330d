"""The collective barrier: the team's centroid stays in a box.

For a side a·centroid ≥ b, drone i keeps the wall a·pᵢ ≥ bᵢ + Σⱼ yᵢⱼ. The bᵢ average to b, and yᵢⱼ = −yⱼᵢ is
the room [m] that i has transferred to j, so the walls add up to the side.
"""

import numpy as np

from dcs_ros.arrays import Vector
from dcs_ros.distributed.agreement import Contract
from dcs_ros.distributed.violation_free import GradientLaw
from dcs_ros.planners.cbf.braking import Braking
from dcs_ros.planners.cbf.messages import BarrierMessage, Term
from dcs_ros.planners.cbf.shared import SharedValue
from dcs_ros.planners.cbf.walls import Motion, Walls, fixed_walls
from dcs_ros.scenario import Scenario

LAW = GradientLaw(gain=1.0)


class CentroidShare:
    """One drone's part of the centroid's barrier. With no region in the scenario, it does nothing."""

    def __init__(self, scenario: Scenario, index: int, braking: Braking, *, late: bool) -> None:
        """A drone that is ``late`` may have restarted, so it cannot assume that every y is still 0."""
        region = scenario.centroid_region
        d = scenario.dimension
        self._index = index
        self._braking = braking
        self._late = late
        self._others = 0 if region is None else len(scenario.drones) - 1
        self._transfers: dict[int, SharedValue] = {}
        self._normals = np.zeros((0, 3))
        self._base = np.zeros(0)
        self._names: list[str] = []
        if region is not None:
            self._normals = np.vstack([np.eye(d, 3), -np.eye(d, 3)])
            self._names = [
                f"its share of safety.centroid {axis} {relation} {end:g}"
                for relation, ends in zip("≥≤", region, strict=True)
                for axis, end in zip("xyz", ends, strict=False)
            ]
            # Every drone starts with the same room as the centroid has.
            away = scenario.starts[index] - scenario.starts.mean(axis=0)
            self._base = np.concatenate([region[0], -region[1]]) + self._normals @ away
        self.prices = np.zeros(len(self._base))

    @property
    def agreed(self) -> bool:
        """Whether each of its edges has a y that the other end holds too."""
        known = not self._late or len(self._transfers) == self._others
        return known and all(each.common for each in self._transfers.values())

    @property
    def terms(self) -> dict[int, Term]:
        return {other: each.term for other, each in self._transfers.items()}

    def walls(self) -> Walls:
        given = sum(np.max(each.values, axis=0) for each in self._transfers.values() if each.binding)
        return fixed_walls(self._names, self._normals, self._base + given)

    def spare(self, motion: Motion) -> Vector:
        """Return the room [m] on each side that the drone could give away."""
        return np.maximum(self._braking.room(self.walls(), motion), 0) if self._names else self._base

    def hear(self, message: BarrierMessage) -> None:
        if not self._names:
            return
        if message.sender not in self._transfers:
            initial = None if self._late else np.zeros(len(self._base))
            self._transfers[message.sender] = SharedValue(self._index < message.sender, initial)
        if term := message.transfers.get(self._index):
            self._transfers[message.sender].hear(term)

    def answer(self, motion: Motion) -> None:
        """Accept each offer that asks for no more room than the drone has."""
        for each in self._transfers.values():
            if each.offer and not each.leads:
                asked = each.offer.body - each.held.body if each.held and each.common else 0.0
                each.answer(bool((asked <= self.spare(motion)).all()))

    def offer(self, number: int, motion: Motion, message: BarrierMessage) -> None:
        """Offer the sender one Euler step of the law on their edge, cut down to what each end can spare."""
        each = self._transfers.get(message.sender)
        if not each or self._index not in message.transfers or not each.may_offer(number):
            return
        if not (each.held and each.common):
            each.propose(Contract(number, np.zeros(len(self._base)) if each.theirs is None else each.theirs))
            return
        # All of a drone's edges move at once, so each takes a part of the step and of the spare room.
        part = 1 / (1 + max(len(self._transfers), len(message.planes)))
        rates = np.array([LAW.rate(slope) for slope in self.prices - message.prices])
        change = part * np.clip(rates, -message.spare, self.spare(motion))
        each.propose(Contract(number, each.held.body + change))
