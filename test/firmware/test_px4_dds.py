"""Flights of PX4's own firmware by its own topics. They also need its agent, and its px4_msgs sourced."""

import shutil
from importlib.util import find_spec

import numpy as np
import pytest

from support.firmware import Launch
from support.px4_sih import Px4Team

AGENT = "MicroXRCEAgent"
pytestmark = [
    pytest.mark.firmware("px4"),
    pytest.mark.skipif(
        not (shutil.which(AGENT) and find_spec("px4_msgs")),
        reason=f"put {AGENT} on the PATH, and source the firmware's px4_msgs",
    ),
]
ROOM = {
    "noise": {"position": 0.005, "velocity": 0.05},
    "limits": {"velocity": 1.0, "acceleration": 2},
    "safety": {"distance": 0.5, "downwash": 2, "risk": 1e-4},
}
ON_GROUND = 0.03  # m


@pytest.fixture
def flight(installed, programs, scenario_of):
    """Launch two vehicles head on. PX4 gives its first instance no namespace."""
    drones = [
        ((x, y, 1), (-x, -y, 1), {"vehicle": {"link": "px4_msgs", "namespace": namespace}})
        for x, y, namespace in ((1.5, 0.1, "/fmu"), (-1.5, -0.1, "/px4_1"))
    ]
    scenario = scenario_of(drones, **ROOM)
    programs.start("agent", [AGENT, "udp4", "-p", 8888])
    # The first keeps its DDS on this machine. The link cannot set the second.
    team = Px4Team(installed, programs, scenario, UXRCE_DDS_PTCFG=1, COM_OF_LOSS_T=0.5)
    return scenario, team, Launch(programs, scenario)


def assert_kept_apart(scenario, team):
    print(f"The least true separation was {(least := team.truth.least_separation()):.2f} m.")
    assert least >= 2 * scenario.radii.max()


def test_two_vehicles_swap_and_land(flight):
    scenario, team, launch = flight
    assert launch.finish() == 0 and launch.summary()["status"] == "arrived"
    assert_kept_apart(scenario, team)
    for drone, goal in zip(scenario.drones, scenario.goals, strict=True):
        path = team.truth.path(drone.name)[:, 1:]
        assert np.linalg.norm(path - goal, axis=1).min() < scenario.goal_tolerance and path[-1, 2] < ON_GROUND


def test_a_vehicle_that_is_taken_over_is_left_hovering_and_the_other_lands(flight):
    scenario, team, launch = flight
    launch.wait_for(lambda: launch.phases().get("cf1") == "flying")
    launch.wait_for(lambda: team.truth.position("cf1")[0] < 1.1)
    team.take_over("cf1")
    assert launch.finish() == 1
    assert_kept_apart(scenario, team)
    assert launch.phases() == {"cf1": "released", "cf2": "landed"}
    assert team.truth.position("cf1")[2] > 0.5 and team.truth.position("cf2")[2] < ON_GROUND
