"""Flights of PX4's own firmware, judged by its simulator's true positions. Run with -rP for the figures."""

from pathlib import Path

import numpy as np
import pytest

from support.examples import load_scenarios
from support.firmware import Launch
from support.hil_rig import free_port
from support.px4_sih import PILOT_PORT, Cable, Px4Team

pytestmark = pytest.mark.firmware("px4")
PAGE = Path(__file__).parents[2] / "docs" / "simulators.md"
ROOM = {
    "noise": {"position": 0.012, "velocity": 0.06},  # what dcs calibrate finds on its worst axis
    "limits": {
        "velocity": 1.0,
        "acceleration": 2,
        "workspace": {"min": [-2.5, -2.5, 0.4], "max": [2.5, 2.5, 2.2]},
    },
    "safety": {"distance": 0.5, "downwash": 2, "risk": 1e-4},
}
ON_GROUND = 0.03  # m


@pytest.fixture
def swap(scenario_of):
    """Make a scenario in which four vehicles swap across a room, on a circle that is turned by an angle."""

    def make(turn=0.0, first_port=PILOT_PORT):
        drones = []
        for index in range(4):
            angle = turn + index * np.pi / 2
            x, y = 1.5 * np.cos(angle), 1.5 * np.sin(angle)
            vehicle = {
                "link": "mavlink",
                "autopilot": "px4",
                "address": f"udpin:127.0.0.1:{PILOT_PORT + index if index else first_port}",
                "system": index + 1,
                "setpoint_timeout": 0.5,
            }
            drones.append(((x, y, 1), (-x, -y, 1), {"vehicle": vehicle}))
        return scenario_of(drones, **ROOM)

    return make


def assert_kept_apart(scenario, truth):
    least = truth.least_separation()
    print(f"The least true separation was {least:.2f} m.")
    assert least >= 2 * scenario.radii.max()


def assert_arrived_and_landed(scenario, launch, truth, within):
    assert launch.finish() == 0 and launch.summary()["status"] == "arrived"
    assert_kept_apart(scenario, truth)
    for drone, goal in zip(scenario.drones, scenario.goals, strict=True):
        position = truth.position(drone.name)
        assert np.linalg.norm(position[:2] - goal[:2]) < within and position[2] < ON_GROUND


@pytest.mark.parametrize("flight", range(5))
def test_four_vehicles_swap_and_land_under_motion_capture(installed, programs, swap, flight):
    scenario = swap(turn=0.3 * flight)
    team = Px4Team(installed, programs, scenario)
    assert_arrived_and_landed(scenario, Launch(programs, scenario), team.truth, within=0.25)


def test_the_manuals_team_swaps_outdoors_at_5_metres_a_second_on_satellite_noise(
    installed, programs, tmp_path
):
    scenario = next(each for each in load_scenarios(PAGE, tmp_path) if each.name == "field")
    team = Px4Team(installed, programs, scenario)
    assert_arrived_and_landed(
        scenario, Launch(programs, scenario), team.truth, within=scenario.goal_tolerance
    )
    assert "its estimator has no source of position" in programs.output("launch")  # It said why it waited.
    for drone in scenario.drones:
        path = team.truth.path(drone.name)[::25]
        speed = (np.linalg.norm(np.diff(path[:, 1:], axis=0), axis=1) / np.diff(path[:, 0])).max()
        print(f"{drone.name} reached {speed:.1f} m/s.")
        assert speed >= 5


@pytest.mark.parametrize("fault", ["take-over", "killed pilot", "cut link"])
def test_nobody_comes_inside_the_distance_of_one_that_fails_before_the_crossing(
    installed, programs, swap, fault
):
    scenario = swap(first_port=(port := free_port()))
    cable = Cable(programs, 0, port)
    team = Px4Team(installed, programs, scenario)
    launch = Launch(programs, scenario)
    launch.wait_for(lambda: launch.phases().get("cf1") == "flying")
    launch.wait_for(lambda: team.truth.position("cf1")[0] < 1.1)
    if fault == "take-over":
        team.take_over("cf1")
    elif fault == "cut link":
        cable.cut = True
    else:
        launch.kill("pilot", "cf1")
    assert launch.finish() == 1
    assert_kept_apart(scenario, team.truth)
    phases = launch.phases()
    for name in ("cf2", "cf3", "cf4"):
        assert phases[name] == "landed" and team.truth.position(name)[2] < ON_GROUND
    if fault == "take-over":
        assert phases["cf1"] == "released" and team.truth.position("cf1")[2] > 0.5
    else:  # Its own failsafe has landed it.
        assert "LAND" in team.modes["cf1"] and team.truth.position("cf1")[2] < ON_GROUND
