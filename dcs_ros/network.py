"""The scenario's network. Time counts in slots: a step has one for each round, and one for the solve.

A message's fate depends only on the seed and on which message it is, not on the order of arrival. So one
drone's receiver, in a node, meets the same network as it does in the simulator.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dcs_ros.arrays import Indices, Matrix, Vector
from dcs_ros.geometry.nearby import within_range
from dcs_ros.planners.base import Message
from dcs_ros.scenario import Scenario

LOST = 0  # in place of a delay


def _uniform(*keys: Any) -> Vector:
    """Numbers in [0, 1) that depend only on the whole numbers in ``keys``, by SplitMix64."""
    state = np.zeros(1, np.uint64)
    for key in keys:
        state = state + np.asarray(key).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return (state >> np.uint64(11)) / 2.0**53


class _Network:
    """Draws each message's delay or loss from the scenario's ``network`` block."""

    def __init__(self, scenario: Scenario, seed: int, rounds: int) -> None:
        self._network = scenario.network
        self._slots = rounds + 1
        self._seed = seed % 2**63
        self._slot_seconds = scenario.dt / self._slots
        self._range = scenario.network.range or np.inf

    def _delays(self, receivers: Indices | int, senders: Indices, slots: Indices | int) -> Indices:
        """Return the number of slots that each message takes, or LOST."""
        network = self._network
        keys = (self._seed, receivers, senders, slots)
        seconds = network.delay + (network.jitter * _uniform(*keys, 0) if network.jitter else np.zeros(1))
        delays = np.maximum(np.ceil(seconds / self._slot_seconds - 1e-9), 1).astype(np.int64)
        if network.loss:
            return np.where(_uniform(*keys, 1) < network.loss, LOST, delays)
        return np.broadcast_to(delays, len(senders))


class Receiver(_Network):
    """Drops and delays the messages to one drone."""

    def __init__(self, scenario: Scenario, index: int, seed: int, rounds: int) -> None:
        super().__init__(scenario, seed, rounds)
        self._index = index
        self._waiting: list[tuple[int, Message]] = []
        network = scenario.network
        # With nothing to draw, every message takes as long.
        drawn = network.loss or network.jitter
        self._delay = None if drawn else int(self._delays(index, np.array([index]), 0)[0])
        self._foresight = self._slots * 2 + (network.delay + network.jitter) / self._slot_seconds

    def hear(self, messages: Iterable[Message], position: Vector) -> None:
        """Queue the messages that reach a drone at ``position`` [m], each for the slot when it arrives."""
        heard = list(messages)
        if heard and self._network.range:
            gaps = np.array([message.position for message in heard]) - position
            beyond = ((gaps**2).sum(axis=1) > self._range**2).tolist()
            heard = [message for message, unheard in zip(heard, beyond, strict=True) if not unheard]
        slots = [message.step * self._slots + message.round for message in heard]
        delays = [self._delay] * len(heard) if self._delay else self._draw(heard, slots)
        for message, slot, delay in zip(heard, slots, delays, strict=True):
            if delay != LOST:
                self._waiting.append((slot + delay, message))

    def _draw(self, messages: Sequence[Message], slots: Sequence[int]) -> list[int]:
        if not messages:
            return []
        senders = np.array([message.sender for message in messages])
        return list(self._delays(self._index, senders, np.array([slot % 2**63 for slot in slots])).tolist())

    def deliver(self, step: int, round_: int) -> list[Message]:
        """Remove and return the messages that are due by this round, in order of arrival."""
        now = step * self._slots + round_
        # What claims to come from far in the future is delivered too, for the planner to refuse.
        horizon = now + self._foresight
        due = [(slot, message) for slot, message in self._waiting if not now < slot <= horizon]
        self._waiting = [(slot, message) for slot, message in self._waiting if now < slot <= horizon]
        due.sort(key=lambda entry: (entry[0], entry[1].step, entry[1].round, entry[1].sender))
        return [message for _, message in due]


class Air(_Network):
    """The receivers of all drones at once, for the batch simulator.

    A message is known by an integer ticket. The few of a rare kind travel as objects instead.
    """

    def __init__(self, scenario: Scenario, seed: int, rounds: int) -> None:
        super().__init__(scenario, seed, rounds)
        self._waiting: dict[int, list[tuple[Indices, Indices]]] = defaultdict(list)  # receivers and tickets
        self._objects: dict[int, list[tuple[int, Any]]] = defaultdict(list)  # each with its receiver

    def move_to(self, positions: Matrix) -> None:
        """Work out which drones are within range of each other at ``positions`` [m]."""
        everyone = np.arange(len(positions))
        first, self._senders = within_range(positions, everyone, positions, float(self._range))
        self._receivers = everyone.repeat(np.diff(first))

    def broadcast(self, step: int, round_: int, tickets: Indices) -> None:
        """Send one round's messages. ``tickets`` has one for each drone, negative if it sends nothing."""
        slot = step * self._slots + round_
        sending = tickets[self._senders] >= 0
        receivers = self._receivers[sending]
        senders = self._senders[sending]
        delays = self._delays(receivers, senders, slot)
        for delay in np.flatnonzero(np.bincount(delays)).tolist():
            if delay != LOST:
                self._waiting[slot + delay].append(
                    (receivers[delays == delay], tickets[senders[delays == delay]])
                )

    def deliver(self, step: int, round_: int) -> tuple[Indices, Indices]:
        """Return the receivers of the messages now due, in order, and the ticket that each gets."""
        due = sorted(slot for slot in self._waiting if slot <= step * self._slots + round_)
        parts = [part for slot in due for part in self._waiting.pop(slot)]
        if len(parts) == 1:
            return parts[0]
        receivers, tickets = np.hstack([np.zeros((2, 0), np.int64), *parts])
        order = receivers.argsort(kind="stable")
        return receivers[order], tickets[order]

    def broadcast_objects(self, messages: Sequence[Message]) -> None:
        """Send messages of one round, at most one from each drone."""
        if not messages:
            return
        slot = messages[0].step * self._slots + messages[0].round
        by_sender = {message.sender: message for message in messages}
        sending = np.isin(self._senders, list(by_sender))
        links = self._receivers[sending], self._senders[sending]
        for receiver, sender, delay in np.column_stack([*links, self._delays(*links, slot)]).tolist():
            if delay != LOST:
                self._objects[slot + delay].append((receiver, by_sender[sender]))

    def deliver_objects(self, step: int, round_: int) -> list[tuple[int, Any]]:
        """Return each message that is now due, after its receiver."""
        due = sorted(slot for slot in self._objects if slot <= step * self._slots + round_)
        return [each for slot in due for each in self._objects.pop(slot)]

    def in_flight(self) -> Indices:
        """Return the tickets of the messages that are still to be delivered."""
        tickets = [tickets for parts in self._waiting.values() for _, tickets in parts]
        return np.concatenate([np.zeros(0, np.int64), *tickets])
