"""The scenario's network, as one drone's receiver meets it. The simulator and the nodes both use it."""

import math
import random
from collections.abc import Iterable

from dcs_ros.arrays import Vector
from dcs_ros.planners.base import Message
from dcs_ros.scenario import Scenario


class Receiver:
    """Drops and delays messages. Time counts in slots: a step has one for each round, and one for the solve.

    A message's fate depends only on the seed and on which message it is, not on the order of arrival.
    """

    def __init__(self, scenario: Scenario, index: int, seed: int, rounds: int) -> None:
        self._network, self._slots = scenario.network, rounds + 1
        self._slot_seconds = scenario.dt / self._slots
        self._key = f"{seed} {index}"
        self._waiting: list[tuple[int, Message]] = []

    def hear(self, messages: Iterable[Message], position: Vector) -> None:
        network, here = self._network, position.tolist()
        for message in messages:
            if network.range and math.dist(here, message.position.tolist()) > network.range:
                continue
            slot, delay = message.step * self._slots + message.round, network.delay
            if network.loss or network.jitter:
                chance = random.Random(f"{self._key} {message.sender} {slot}")
                if chance.random() < network.loss:
                    continue
                delay += chance.uniform(0, network.jitter)
            self._waiting.append((slot + max(math.ceil(delay / self._slot_seconds - 1e-9), 1), message))

    def deliver(self, step: int, round_: int) -> list[Message]:
        now = step * self._slots + round_
        # What claims to come from far in the future is delivered too, for the planner to refuse.
        horizon = now + self._slots * 2 + (self._network.delay + self._network.jitter) / self._slot_seconds
        due = [(slot, message) for slot, message in self._waiting if not now < slot <= horizon]
        self._waiting = [(slot, message) for slot, message in self._waiting if now < slot <= horizon]
        due.sort(key=lambda entry: (entry[0], entry[1].sender, entry[1].step, entry[1].round))
        return [message for _, message in due]
