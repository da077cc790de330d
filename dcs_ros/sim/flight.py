"""A whole flight in one process, as fast as it can go."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcs_ros.errors import InputError
from dcs_ros.planners.base import Message
from dcs_ros.planners.methods import check_flight, make_planner, warm_up
from dcs_ros.scenario import Scenario
from dcs_ros.sim.radio import Receiver
from dcs_ros.sim.result import Flight
from dcs_ros.sim.world import World


def simulate(
    scenario: Scenario, seed: int = 0, *, method: str = "steering", plant: str = "model", stay: bool = False
) -> Flight:
    """Fly the scenario without ROS. The same seed gives the same flight.

    With ``stay``, the drones hold station at their goals until ``scenario.duration``.
    """
    check_flight(scenario, method)
    return Simulation(scenario, seed, method, plant, stay=stay).run()


class Simulation:
    """Each planner sees only its own plant's state, and what its own receiver delivers."""

    def __init__(self, scenario: Scenario, seed: int, method: str, plant: str, *, stay: bool = False) -> None:
        if seed < 0:
            raise InputError(f"the seed must not be negative, and is {seed}.")
        warm_up(method)
        indices = range(len(scenario.drones))
        self.planners = [make_planner(scenario, index, method) for index in indices]
        self.receivers = [Receiver(scenario, index, seed, self.planners[index].rounds) for index in indices]
        self.world = World(scenario, seed, plant, stay=stay)

    def run(self) -> Flight:
        while not self.world.over:
            self.step()
        return self.world.finish()

    def step(self) -> None:
        world, step = self.world, self.world.step
        started = time.process_time()
        controls = [
            p.observe(step, plant.measurement) for p, plant in zip(self.planners, world.plants, strict=True)
        ]
        cpu_seconds = time.process_time() - started
        plans = [planner.plan for planner in self.planners]
        active = [(p, r) for p, r in zip(self.planners, self.receivers, strict=True) if p.replanning]
        for round_ in range(self.planners[0].rounds + 1 if active else 0):
            inboxes = [receiver.deliver(step, round_) for _, receiver in active]
            started = time.process_time()
            sent = [p.take_turn(round_, inbox) for (p, _), inbox in zip(active, inboxes, strict=True)]
            cpu_seconds += time.process_time() - started
            self.broadcast(sent)
        reports = [replace(p.report, cpu_seconds=cpu_seconds / len(plans)) for p in self.planners]
        world.advance(controls, plans, reports, cpu_seconds)

    def broadcast(self, sent: Sequence[Sequence[Message]]) -> None:
        reach = self.world.scenario.network.range or np.inf
        positions = np.array([messages[0].position for messages in sent])
        for own, position in zip(sent, positions, strict=True):
            within = np.flatnonzero(np.linalg.norm(positions - position, axis=1) <= 1.001 * reach).tolist()
            heard = [message for index in within if sent[index] is not own for message in sent[index]]
            self.receivers[own[0].sender].hear(heard, position)
