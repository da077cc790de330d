"""A whole flight in one process, as fast as it can go."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from dcs_ros.arrays import Indices, Vector
from dcs_ros.errors import InputError
from dcs_ros.network import Air, Receiver
from dcs_ros.planners.base import Message
from dcs_ros.planners.methods import Method, check_flight, is_wrapped, make_planner, warm_up
from dcs_ros.scenario import Scenario
from dcs_ros.sim.result import Flight
from dcs_ros.sim.world import World


def simulate(
    scenario: Scenario,
    seed: int = 0,
    *,
    method: Method = "steering",
    plant: str = "model",
    stay: bool = False,
    workers: int = 1,
) -> Flight:
    """Fly the scenario without ROS. The same seed gives the same flight.

    With ``stay``, the drones hold station at their goals until ``scenario.duration``. A large team under
    steering is planned in up to ``workers`` threads.
    """
    check_flight(scenario, method)
    return make_simulation(scenario, seed, method, plant, stay=stay, workers=workers).run()


def make_simulation(
    scenario: Scenario, seed: int, method: Method, plant: str, *, stay: bool = False, workers: int = 1
) -> "Stepper":
    if method == "steering" and not is_wrapped(scenario, method):
        return BatchSimulation(scenario, seed, plant, stay=stay, workers=workers)
    return Simulation(scenario, seed, method, plant, stay=stay)


class Stepper(ABC):
    """Runs a simulated flight step by step.

    Each drone sees only its own plant's measurement, and what the network delivers to it.
    """

    def __init__(self, scenario: Scenario, seed: int, method: Method, plant: str, stay: bool) -> None:
        if seed < 0:
            raise InputError(f"the seed must not be negative, and is {seed}.")
        warm_up(method, bool(scenario.obstacles))
        self.world = World(scenario, seed, plant, stay=stay)

    def run(self) -> Flight:
        while not self.world.over:
            self.step()
        return self.world.finish()

    @abstractmethod
    def step(self) -> None: ...


class Simulation(Stepper):
    """Simulates any method, with a planner and a receiver for each drone just as in its node."""

    def __init__(
        self, scenario: Scenario, seed: int, method: Method, plant: str, *, stay: bool = False
    ) -> None:
        indices = range(len(scenario.drones))
        self.planners = [make_planner(scenario, index, method) for index in indices]
        super().__init__(scenario, seed, method, plant, stay)
        self.receivers = [Receiver(scenario, index, seed, self.planners[index].rounds) for index in indices]

    def step(self) -> None:
        world = self.world
        step = self.world.step
        seconds = np.zeros(len(self.planners))
        controls = []
        plans = []
        for index, sighting in world.sightings():
            self.planners[index].sense(sighting)
        for index, (planner, plant) in enumerate(zip(self.planners, world.plants, strict=True)):
            with _timed(seconds[index : index + 1]):
                controls.append(planner.observe(step, plant.measurement))
            plans.append(planner.plan)
        for round_ in range(self.planners[0].rounds + 1 if self.planners[0].replanning else 0):
            sent: list[Message] = []
            for index, (planner, receiver) in enumerate(zip(self.planners, self.receivers, strict=True)):
                inbox = receiver.deliver(step, round_)
                with _timed(seconds[index : index + 1]):
                    sent += planner.take_turn(round_, inbox)
            self.broadcast(sent)
        world.advance(controls, plans, [planner.report for planner in self.planners], seconds)

    def broadcast(self, sent: Sequence[Message]) -> None:
        reach = self.world.scenario.network.range or np.inf
        positions = self.world.measured_positions()
        origins = np.array([message.position for message in sent]).reshape(-1, 3)
        for index, (receiver, position) in enumerate(zip(self.receivers, positions, strict=True)):
            within = np.flatnonzero(np.linalg.norm(origins - position, axis=1) <= 1.001 * reach).tolist()
            receiver.hear((sent[place] for place in within if sent[place].sender != index), position)


class BatchSimulation(Stepper):
    """Flies as ``Simulation`` does under steering, but runs the kernels on many drones at once."""

    def __init__(
        self, scenario: Scenario, seed: int, plant: str, *, stay: bool = False, workers: int = 1
    ) -> None:
        from dcs_ros.planners.steering.swarm import Swarm

        if workers < 1:
            raise InputError(f"there must be at least one worker, not {workers}.")
        self.air = Air(scenario, seed, scenario.planner.rounds)
        self.swarm = Swarm(scenario.as_known, workers, self.air.in_flight)
        super().__init__(scenario, seed, "steering", plant, stay)

    def step(self) -> None:
        world = self.world
        swarm = self.swarm
        step = self.world.step
        seconds = np.zeros(1)
        states = [plant.measurement for plant in world.plants]
        for index, sighting in world.sightings():
            swarm.sense(index, sighting)
        with _timed(seconds):
            controls = swarm.observe(step, states)
        plans = swarm.plans
        self.air.move_to(world.measured_positions())
        for round_ in range(swarm.rounds + 1 if swarm.replanning else 0):
            delivered = self.air.deliver(step, round_)
            parcels = self.air.deliver_objects(step, round_)
            with _timed(seconds):
                for receiver, message in parcels:
                    swarm.hear(receiver, message)
                tickets = swarm.take_turn(round_, *delivered)
                guidance = swarm.speak() if round_ == 0 else []
            self.broadcast(round_, tickets)
            self.air.broadcast_objects(guidance)
        world.advance(controls, plans, swarm.reports, seconds / len(plans))

    def broadcast(self, round_: int, tickets: Indices) -> None:
        self.air.broadcast(self.world.step, round_, tickets)


@contextmanager
def _timed(seconds: Vector) -> Iterator[None]:
    """Add the CPU time of all threads to ``seconds``."""
    started = time.process_time()
    yield
    seconds += time.process_time() - started
