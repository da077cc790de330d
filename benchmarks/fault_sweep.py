"""Strikes one of four crossing vehicles with each fault, at many moments, on a stepped clock.

    python -m benchmarks.fault_sweep [LINK ...] [FAULT ...] [unlogged]

One flight says little, as the outcome turns on the moment. Each cell is the least separation [m] of all its
flights, and how many of them came inside the safety distance.
With ``unlogged``, a Crazyflie does not log its target. With no DDS, MAVROS is the MAVLink link.
"""

import itertools
import math
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.arguments import choose
from dcs_ros import Scenario, load_scenario

# The flights run in the harness that the tests use.
sys.path.append(str(Path(__file__).parents[1] / "test"))
from support.airfield import Airfield, mavlink
from support.hil_rig import tuned

LINKS = {
    "odometry": lambda: {"link": "ros", "rate": 50},
    "poses": lambda: {"link": "ros", "feedback": "pose", "rate": 50},
    "go_to": lambda: {"link": "crazyswarm2", "setpoints": "go_to"},
    "crazyswarm2": lambda: {"link": "crazyswarm2", "rate": 50},
    "px4": lambda: mavlink("px4")["vehicle"],
    "px4_msgs": lambda: {"link": "px4_msgs", "rate": 50},
    "ardupilot": lambda: mavlink("ardupilot")["vehicle"],
}
FAULTS = ("cut", "freeze", "kill-planner", "refuse-mode", "takeover")
LAYOUTS = range(10, 16)  # seeds
MOMENTS = (0.7, 1.1, 1.5, 1.8, 2.1)  # s into the mission
SHIFT = np.array([0.3, 0.3, 0.1])  # m, the most by which a layout moves a start or a goal
WATCH = 3.0  # s after the fault, by when all have stopped or passed


def crossing(link: str, layout: int) -> Scenario:
    """Return ``vehicles4`` with four vehicles of one kind, and its starts and goals shifted at random."""
    usual = load_scenario("vehicles4")
    random = np.random.default_rng(layout)
    drones = []
    for number, ends in enumerate(zip(usual.starts, usual.goals, strict=True)):
        start, goal = ((end + SHIFT * random.uniform(-1, 1, 3)).round(2).tolist() for end in ends)
        drones.append({"name": f"v{number + 1}", "start": start, "goal": goal, "vehicle": LINKS[link]()})
    return load_scenario("vehicles4", [f"drones={drones}"])


def least_separation(link: str, fault: str, layout: int, moment: float) -> float:
    """Fly one crossing, and return the least distance [m] between two vehicles after the fault."""
    with Airfield(crossing(link, layout), seed=layout) as field:
        field.launch()
        field.run(moment)
        return strike(field, fault)


def strike(field: Airfield, fault: str) -> float:
    """Cause the fault, and return the least distance [m] between two vehicles after it."""
    if fault == "kill-planner":
        field.dead.add("v1 planner")
    else:
        field.inject("v1", fault)
    least = math.inf
    end = field.time + WATCH
    while field.time < end:
        field.run(0.01)
        places = [field.position(name) * field.scenario.scale for name in field.pilots]
        least = min(least, *itertools.starmap(math.dist, itertools.combinations(places, 2)))
    return least


def strike_a_copy(field: Airfield, fault: str) -> float:
    """Strike a forked copy of the flight, so that one take-off serves every fault and moment."""
    context = multiprocessing.get_context("fork")
    least = context.Value("d", math.nan)
    process = context.Process(target=lambda: setattr(least, "value", strike(field, fault)))
    process.start()
    process.join()
    if process.exitcode:
        raise RuntimeError(f"the flight with the fault {fault} failed")
    return float(least.value)


def sweep_layout(link: str, faults: list[str], logged: bool, layout: int) -> list[list[float]]:
    """Return the least separation [m] of one layout, for each moment (rows) and fault (columns)."""
    with Airfield(crossing(link, layout), seed=layout) as field:
        for vehicle in field.vehicles.values():
            tuned(vehicle, {} if logged else {"target_frequency": 0})
        field.launch()
        begun = field.time
        rows = []
        for moment in MOMENTS:
            field.run(begun + moment - field.time)
            rows.append([strike_a_copy(field, fault) for fault in faults])
        return rows


def main(chosen: list[str]) -> None:
    links, faults = choose(chosen, LINKS, FAULTS, {"unlogged": "unlogged"}, __doc__)
    distance = 2 * load_scenario("vehicles4").radii[0]
    print(f"| Link | {' | '.join(faults)} |\n{'| --- ' * (len(faults) + 1)}|")
    with ProcessPoolExecutor() as pool:
        for link in links:
            modeless = link in ("odometry", "poses")
            possible = [fault for fault in faults if not (modeless and fault == "refuse-mode")]
            layouts = pool.map(partial(sweep_layout, link, possible, "unlogged" not in chosen), LAYOUTS)
            cells = {
                fault: f"{least.min():.2f}, {(least < distance).sum()} of {len(least)}"
                for fault, least in zip(possible, np.vstack(list(layouts)).T, strict=True)
            }
            print(f"| {link} | {' | '.join(cells.get(fault, '') for fault in faults)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
