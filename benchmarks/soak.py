"""A long flight among obstacles, in which each drone gets a new random goal whenever it arrives."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from dcs_ros import Scenario, load_scenario
from dcs_ros.arrays import Matrix, Vector
from dcs_ros.missions.dispatcher import Dispatcher, Order
from dcs_ros.missions.trip import Snapshot, Trip
from dcs_ros.sim.flight import BatchSimulation

ROOM = 0.3  # m that a goal has, beyond the safety distance, from walls, obstacles and the others' goals


def random_goal(scenario: Scenario, taken: Matrix, random: np.random.Generator) -> Vector:
    low, high = scenario.drones[0].limits.workspace
    radius = scenario.radii.max()
    while True:
        goal = random.uniform(low + ROOM, high - ROOM)
        apart = np.linalg.norm((taken - goal) * scenario.scale, axis=1).min() > 2 * radius + ROOM
        if apart and all(obstacle.distance(goal, 0.0) > radius + ROOM for obstacle in scenario.obstacles):
            return np.asarray(goal)


def main(minutes: float = 30, seed: int = 0) -> None:
    """Fly forest20 without ROS, but with the nodes' log and dispatcher."""
    scenario = load_scenario("forest20", [f"duration={60 * minutes}"])
    simulation = BatchSimulation(scenario, seed, "model", stay=True)
    world = simulation.world
    swarm = simulation.swarm
    goals = scenario.goals.copy()

    def send(index: int, goal: Order) -> None:
        assert isinstance(goal, np.ndarray)
        goals[index] = goal
        swarm.set_goal(index, goal)

    dispatcher = Dispatcher(scenario, send)
    random = np.random.default_rng(seed)
    trips: dict[int, Trip] = {}
    outcomes: Counter[str] = Counter()
    megabytes = []
    with tempfile.TemporaryDirectory() as folder:
        world.log_to(Path(folder, "trajectory.csv"))
        while not world.over:
            for index in range(len(goals)):
                if (trip := trips.get(index)) and trip.status:
                    outcomes[trip.status] += 1
                    if trip.reason:
                        print(f"{trip.status} at {world.step * scenario.dt:g} s: {trip.reason}", flush=True)
                if trip is None or trip.status:
                    trips[index] = dispatcher.fly({index: random_goal(scenario, goals, random)})
            simulation.step()
            dispatcher.watch(
                Snapshot(world.step, world.measured_positions(), goals, swarm.reports, swarm.plans)
            )
            if world.step % round(60 / scenario.dt) == 0 and not world.over:
                megabytes.append(psutil.Process().memory_info().rss / 1e6)
        flight = world.finish()
    print(f"{flight.times[-1]:g} s flown:", flight.reason if flight.status == "collision" else "no collision")
    print(f"trips that ended: {dict(outcomes)}")
    print(f"{flight.uncertified_steps} uncertified steps; least separation {flight.min_separation:.3f} m")
    print("resident memory after each minute [MB]:", " ".join(f"{each:.1f}" for each in megabytes))
