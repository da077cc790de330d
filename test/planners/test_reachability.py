"""``dcs check`` finds what would spoil a flight, and the commands that fly say the same before they start."""

import pytest

from dcs_ros import InputError, load_scenario
from dcs_ros.bringup.description import Options, prepare_flight
from dcs_ros.errors import InfeasibleError
from dcs_ros.planners.reachability import missing_floor, unreachable_in_flight
from dcs_ros.scenario import checks
from support.command import dcs_here, read_summary

LIMITS = {"velocity": 1.5, "acceleration": 4}
ROOM = LIMITS | {"workspace": {"min": [-3, -2, 0], "max": [3, 2, 2]}}
ACROSS = [([-2, 0, 1], [2, 0, 1])]


def box(center, size):
    return {"type": "box", "center": center, "size": size}


def findings(scenario, method="steering"):
    return "\n".join(unreachable_in_flight(scenario, method))


@pytest.mark.parametrize(
    ("obstacle", "stops"),
    [
        (box([0.6, 0, 1], [0.5, 3, 3]), False),  # From 1.4 m/s it needs 0.245 m, and has 0.2 m.
        (box([0.36, 0, 1], [0.01, 3, 3]), False),
        (box([0.66, 0, 1], [0.5, 3, 3]), True),
        ({"type": "cylinder", "center": [0.35, 0.12], "radius": 0.02}, True),  # It can swerve.
    ],
)
def test_a_start_that_can_neither_stop_nor_swerve_is_found(scenario_of, obstacle, stops):
    scenario = scenario_of([([0, 0, 1, 1.4, 0, 0], [-1, 0, 1])], limits=LIMITS, obstacles=[obstacle])
    assert ("cf1 cannot stop in time for obstacles[0]" not in findings(scenario)) == stops


@pytest.mark.parametrize(("speed", "stops"), [(-1.4, False), (1.4, True)])
def test_two_starts_that_must_collide_are_found(scenario_of, speed, stops):
    pair = [([0, 0, 1, 1.4, 0, 0], [-1, 0, 1]), ([0.4, 0, 1, speed, 0, 0], [2, 0, 1])]
    assert ("cf1 cannot stop in time for cf2" not in findings(scenario_of(pair, limits=LIMITS))) == stops


@pytest.mark.parametrize(("gap", "fits"), [(0.32, False), (0.8, True)])
def test_a_gap_must_hold_the_drone_and_its_margins(scenario_of, gap, fits):
    walls = [box([0, side * (gap / 2 + 1.5), 1], [0.2, 3, 3]) for side in (-1, 1)]
    assert (
        "no gap is wide enough" not in findings(scenario_of(ACROSS, limits=ROOM, obstacles=walls))
    ) == fits


def test_the_waypoint_that_is_walled_off_is_named(scenario_of, tmp_path):
    waypoints = [{"time": 3, "position": [-1, 1, 1]}, {"time": 9, "position": [2, 0, 1]}]
    scenario_of([([-2, 0, 1], [-2, 1, 1])], limits=ROOM, obstacles=[box([0, 0, 1], [0.2, 5, 3])])
    scenario = load_scenario(tmp_path / "made.yaml", [f"drones.0.waypoints={waypoints}"])
    assert "cf1 has no way past the obstacles to its waypoint at 9 s" in findings(scenario)


def test_sim_and_launch_refuse_a_hopeless_flight_in_the_words_of_check(scenario_of, tmp_path):
    scenario = scenario_of(ACROSS, limits={"velocity": 1, "acceleration": 0.3})
    checked = dcs_here("check", tmp_path / "made.yaml")
    flown = dcs_here("sim", tmp_path / "made.yaml", "--out", tmp_path / "run")
    assert (checked.returncode, flown.returncode) == (1, 1)
    assert findings(scenario).startswith("cf1 cannot hover")
    assert findings(scenario) in checked.stderr and findings(scenario) in flown.stderr
    with pytest.raises(InfeasibleError, match="cf1 cannot hover"):
        prepare_flight(scenario, Options(), tmp_path / "run", False, print)
    assert not (tmp_path / "run").exists()


def test_a_flight_that_is_cut_short_is_warned_of_and_flown(scenario_of, tmp_path):
    scenario_of(ACROSS, limits=LIMITS, duration=0.3)
    flown = dcs_here("sim", tmp_path / "made.yaml", "--out", tmp_path / "run")
    assert "warning: cf1 cannot reach its goal within the duration" in flown.stderr
    assert read_summary(tmp_path / "run")["status"] == "timeout"


def test_a_missing_floor_is_warned_of_where_it_matters(scenario_of):
    wall = [box([0, 0, 1], [0.3, 3, 2])]
    unfloored = scenario_of(ACROSS, limits=LIMITS, obstacles=wall)
    assert "under obstacles[0], below z = 0. There is no floor" in next(missing_floor(unfloored))
    assert "cf1 flew as low as z = -0.20 m" in next(missing_floor(unfloored, unfloored.starts[None] - 1.2))
    assert not any(missing_floor(unfloored, unfloored.starts[None]))
    assert not any(missing_floor(scenario_of(ACROSS, limits=ROOM, obstacles=wall)))
    assert not any(missing_floor(scenario_of(ACROSS, limits=LIMITS)))


def test_equal_limits_on_the_height_point_to_the_plane(scenario_of):
    with pytest.raises(InputError, match=r"model\.dimension: 2"):
        scenario_of(ACROSS, limits={"workspace": {"min": [-4, -4, 1], "max": [4, 4, 1]}})


def test_of_many_waypoints_only_the_unusable_are_looked_at_singly(scenario_of, tmp_path, monkeypatch):
    scenario_of(ACROSS, obstacles=[box([0, 1, 1], [1, 1, 1])])
    looked_at = []
    look = checks._inside_obstacle
    monkeypatch.setattr(checks, "_inside_obstacle", lambda *given: looked_at.append(given) or look(*given))
    waypoints = [{"time": time, "position": [0, int(time == 70), 1]} for time in range(1, 100)]
    with pytest.raises(InputError, match=r"waypoints\[69\]: cf1 is inside obstacles\[0\]"):
        load_scenario(tmp_path / "made.yaml", [f"drones.0.waypoints={waypoints}"])
    assert len(looked_at) == 1
