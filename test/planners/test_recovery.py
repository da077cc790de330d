"""When the model does not hold, a drone does no worse than braking, and is certified again once it can be."""

import numpy as np
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from dcs_ros.planners.base import State
from dcs_ros.sim.flight import BatchSimulation

ACCELERATION, DT, STEPS = 4.0, 0.1, 20
ROOM = 1.3  # m from the middle to each wall


def braking(state):
    """The positions of a drone that takes all the speed off each axis as fast as it may."""
    position, velocity, path = state[:2], state[2:], [state[:2]]
    for _ in range(STEPS):
        change = np.clip(-velocity, -ACCELERATION * DT, ACCELERATION * DT)
        position, velocity = position + DT * (velocity + change / 2), velocity + change
        path.append(position)
    return np.array(path)


def least_room(scenario, path, neighbour):
    """To the obstacle, the neighbour and the walls, between steps too. Room to spare counts as none."""
    path, neighbour = (np.concatenate(np.linspace(each[:-1], each[1:], 11)) for each in (path, neighbour))
    to_obstacle = scenario.obstacles[0].distance(np.c_[path, np.zeros(len(path))]).min() - 0.15
    to_neighbour = np.linalg.norm(path - neighbour, axis=1).min() - 0.3
    return np.minimum([to_obstacle, to_neighbour, *(ROOM - path.max(axis=0)), *(ROOM + path.min(axis=0))], 0)


def at(angle, distance):
    return distance * np.array([np.cos(angle), np.sin(angle)])


def shoved(scenario, velocity, when):
    """The state after the shove, both drones' paths from then on, and the first one's reports."""
    simulation, paths, reports = BatchSimulation(scenario, 0, "model", stay=True), [], []
    simulation.world.referee.end = lambda *_: None
    for _ in range(when):
        simulation.step()
    simulation.world.plants[0].state[2:] += velocity
    state = simulation.world.plants[0].state.copy()
    for _ in range(STEPS + 1):
        paths.append([plant.state[:2].copy() for plant in simulation.world.plants])
        simulation.step()
        reports.append(simulation.swarm.reports[0])
    return state, np.swapaxes(paths, 0, 1), reports


def scene(scenario_of, post, neighbour, goal=(0, 0)):
    return scenario_of(
        [([0, 0], goal), (neighbour, neighbour)],
        noise={"position": 1e-5, "velocity": 1e-4},
        limits={
            "velocity": 1.5,
            "acceleration": ACCELERATION,
            "workspace": {"min": [-ROOM] * 2, "max": [ROOM] * 2},
        },
        obstacles=[{"type": "cylinder", "center": list(map(float, post)), "radius": 0.15}],
    )


@settings(max_examples=60, phases=[Phase.explicit, Phase.generate])
@given(
    heading=st.floats(0, 2 * np.pi),
    speed=st.floats(1, 3.5),
    aside=st.floats(-0.7, 0.7),
    apart=st.floats(1.0, 5.2),
    distances=st.tuples(st.floats(0.4, 0.9), st.floats(0.4, 0.9)),
    swapped=st.booleans(),
    when=st.integers(0, 4),
)
@example(heading=0.0, speed=2.5, aside=0.0, apart=1.0, distances=(0.5, 0.5), swapped=True, when=3)
@example(heading=0.0, speed=3.0, aside=0.0, apart=1.0, distances=(0.75, 0.5), swapped=True, when=0)
def test_no_recovery_ends_nearer_to_anything_than_braking_would(
    scenario_of, heading, speed, aside, apart, distances, swapped, when
):
    places = [at(heading + aside, distances[0]), at(heading + aside + apart, distances[1])]
    scenario = scene(scenario_of, *(places[::-1] if swapped else places))
    state, (path, neighbour), _ = shoved(scenario, at(heading, speed), when)
    # Had both braked, the neighbour would have stayed where it was.
    by_braking = least_room(scenario, braking(state), np.broadcast_to(neighbour[0], neighbour.shape))
    assert (least_room(scenario, path, neighbour) >= by_braking - 0.005).all()


def test_a_shoved_drone_names_what_it_cannot_keep_and_is_certified_again_once_it_is_back(scenario_of):
    scenario = scene(scenario_of, [-0.8, 0], [0, -0.8])
    _, (path, _), reports = shoved(scenario, [0, 3.5], 3)
    assert reports[0].state is State.INFEASIBLE and not reports[0].certified
    assert path[:, 1].max() > ROOM > path[-1, 1] and reports[-1].certified


def test_a_shove_that_leaves_room_is_met_by_a_certified_plan_at_once(scenario_of):
    _, _, reports = shoved(scene(scenario_of, [-0.8, 0], [0, -0.8]), [0, 1.2], 3)
    assert all(report.certified for report in reports)
