"""Flights from ground to ground against the rig's vehicles, with no real time and no ROS."""

import numpy as np
import pytest

from benchmarks.fault_sweep import least_separation
from dcs_ros import InputError
from dcs_ros.vehicles.preflight import check_vehicles
from dcs_ros.vehicles.status import Order, Phase, Refused
from support.airfield import ROOM, Airfield, mavlink

SAFETY = {"distance": 0.5, "risk": 1e-4}
BRISK = {"land_after": 2.5, "vertical_speed": 0.7}
EAST, NORTH = ((-1.2, 0, 0.7), (1.2, 0, 0.7)), ((0, -1.2, 0.7), (0, 1.2, 0.7))


@pytest.fixture
def field_of(scenario_of):
    made = []

    def make(drones, **keys):
        keys = {"limits": ROOM, "safety": SAFETY, "monitor": BRISK, **keys}
        made.append(Airfield(scenario_of(drones, **keys)))
        return made[-1]

    yield make
    for field in made:
        field.close()


@pytest.fixture
def crossing(field_of):
    """A PX4 and an ArduCopter at speed, about to cross."""
    field = field_of([(*EAST, mavlink("px4")), (*NORTH, mavlink("ardupilot"))])
    field.launch()
    field.run(0.6)
    return field


def assert_down(field, *names):
    for name in names or field.vehicles:
        assert field.vehicles[name].landed and not field.vehicles[name].armed, name
    assert field.referee.status == "safe", field.referee.reason


def test_four_vehicles_with_frames_of_their_own_swap_places_from_ground_to_ground(field_of):
    places = [(1.2, 0), (0, 1.2), (-1.2, 0), (0, -1.2)]
    field = field_of(
        [
            (
                (x, y, 0.7),
                (-x, -y, 0.7),
                mavlink(kind, system=n + 1, origin=[3 * y, x, n - 1], heading=0.9 * n),
            )
            for n, ((x, y), kind) in enumerate(zip(places, ["px4", "ardupilot"] * 2, strict=True))
        ]
    )
    field.until(lambda: field.monitor.connected)
    field.run(1)
    assert not any(vehicle.armed for vehicle in field.vehicles.values())

    field.launch()
    field.until(field.arrived)
    field.monitor.land()
    field.reach(Phase.LANDED)

    assert_down(field)
    for name, goal in zip(field.pilots, field.scenario.goals, strict=True):
        assert np.linalg.norm(field.position(name) - goal * (1, 1, 0)) < 0.15


def test_a_held_team_stands_still_and_then_flies_on(crossing):
    crossing.monitor.hold()
    crossing.run(3)
    assert np.ptp(crossing.path("cf1")[-10:], axis=0).max() < 0.1 and not crossing.arrived()
    crossing.monitor.resume()
    crossing.until(crossing.arrived)
    assert crossing.referee.status == "safe"


@pytest.mark.parametrize("victim", ["cf1", "cf2"])
def test_a_vehicle_that_is_cut_off_holds_by_itself_and_the_other_lands_clear(crossing, victim):
    (other,) = set(crossing.pilots) - {victim}
    crossing.inject(victim, "cut")
    crossing.reach(Phase.LANDED, other)
    assert_down(crossing, other)
    assert np.ptp(crossing.path(victim)[-10:], axis=0).max() < 0.1
    assert f"{victim}: its pose is" in crossing.in_force.reason


def test_a_pose_that_freezes_for_a_moment_holds_the_team_and_one_that_stays_frozen_lands_it(crossing):
    crossing.inject("cf1", "freeze")
    crossing.reach(Phase.HOLDING, timeout=1)
    crossing.inject("cf1", "restore")
    crossing.reach(Phase.FLYING, timeout=3)
    crossing.run(0.5)

    crossing.inject("cf1", "freeze")
    crossing.reach(Phase.LANDED)
    assert crossing.in_force.reason == "cf1: its pose is frozen"
    assert_down(crossing)


def test_the_team_flies_on_after_the_vehicles_clocks_have_stalled(crossing):
    crossing.stalled = 0.3
    crossing.until(crossing.arrived, timeout=10)
    assert crossing.referee.status == "safe", crossing.referee.reason


def test_with_a_planner_killed_and_land_mode_refused_all_land_on_setpoints(crossing):
    crossing.dead.add("cf1 planner")
    for name in crossing.pilots:
        crossing.inject(name, "refuse-mode")
    crossing.reach(Phase.LANDED)
    assert crossing.in_force.reason == "cf1: the planner is silent"
    assert not any(event.startswith("mode LAND") for _, event in crossing.events)
    assert_down(crossing)


def test_pilots_land_by_themselves_when_the_monitor_dies(crossing):
    crossing.dead.add("monitor")
    crossing.reach(Phase.LANDED)
    assert crossing.vehicle_state("cf2").detail == "the monitor is silent"
    assert_down(crossing)


def test_a_vehicle_that_a_safety_pilot_takes_is_never_commanded_again(crossing):
    crossing.inject("cf1", "takeover")
    crossing.reach(Phase.RELEASED, "cf1", timeout=1.2)
    mode = crossing.vehicles["cf1"].mode
    crossing.pilots["cf1"].close()
    with pytest.raises(Refused, match="no more commands"):
        crossing.pilots["cf1"].land()
    crossing.reach(Phase.LANDED, "cf2")
    assert crossing.vehicles["cf1"].mode == mode and not crossing.vehicles["cf1"].landed
    assert_down(crossing, "cf2")


def test_a_vehicle_that_is_seen_but_deaf_to_its_setpoints_is_noticed(field_of):
    field = field_of([((-2, 0, 0.7), (2, 0, 0.7), mavlink("ardupilot"))])
    field.launch()
    field.run(0.5)
    field.vehicles["cf1"].receive = lambda data: None
    field.until(lambda: field.in_force.reason == "cf1: it does not follow its setpoints", timeout=5)


def test_a_vehicle_that_is_stopped_unannounced_is_noticed_before_its_follower_hits_it(field_of):
    leader = mavlink(follow_tolerance=0.2)
    field = field_of([((-1.5, 0, 0.7), (2.5, 0, 0.7), leader), ((-2.5, 0, 0.7), (1.5, 0, 0.7), mavlink())])
    field.launch()
    field.run(1.2)
    assert field.in_force.order is Order.FLY
    field.pilots["cf1"]._link._on_mode = lambda mode: None  # As on the links that have no modes.
    field.inject("cf1", "takeover")
    field.until(lambda: field.in_force.reason == "cf1: it does not follow its setpoints", timeout=0.8)
    field.run(2)
    assert field.in_force.order is Order.HOLD and field.referee.status == "safe"


def test_a_vehicle_on_its_plan_keeps_clear_of_a_neighbour_that_brakes_for_a_cut_off_one():
    assert least_separation("go_to", "cut", layout=6, moment=2.1) > 0.5


@pytest.mark.parametrize("fault", ["refuse-mode", "takeover"])
def test_the_others_keep_clear_of_a_crazyflie_that_stops_as_they_cross(fault):
    assert least_separation("go_to", fault, layout=3, moment=1.1) > 0.5


@pytest.mark.parametrize(
    ("vehicle", "sensor"),
    [
        ({"link": "crazyswarm2"}, {"position": 0.04}),
        ({"link": "crazyswarm2", "setpoints": "go_to"}, {"position": 0.04}),
        ({"link": "ros"}, {"position": 0.04, "velocity": 0.1}),
    ],
)
def test_a_vehicle_with_a_noisy_pose_goes_from_ground_to_ground(field_of, vehicle, sensor):
    field = field_of([(*EAST, {"vehicle": vehicle})], sensor=sensor, noise={"velocity": 0.05})
    field.launch()
    field.until(field.arrived, timeout=8)
    field.monitor.land()
    field.reach(Phase.LANDED, timeout=8)
    assert_down(field)


def test_an_emergency_stop_cuts_the_motors_in_flight(crossing):
    crossing.monitor.stop()
    crossing.run(0.3)
    assert not any(vehicle.armed for vehicle in crossing.vehicles.values())
    assert all(pilot.phase is Phase.STOPPED for pilot in crossing.pilots.values())


def test_vehicles_stacked_above_each_other_climb_in_turn_and_land_side_by_side(field_of):
    field = field_of(
        [
            ((0, 0, 0.6), (0, 0, 0.6), mavlink()),
            ((0, 0, 1.8), (0, 0, 1.8), mavlink(ground=[0.7, 0, 0])),
        ],
        safety=SAFETY | {"downwash": 2},
        monitor={"vertical_speed": 0.8},
    )
    field.vehicles["cf1"].set_parameter("COM_DISARM_PRFLT", 30)  # as the manual asks of one that must wait
    field.launch()
    for pilot in field.pilots.values():
        pilot.close()
    field.dead |= {"monitor", "cf1 planner", "cf2 planner"}
    field.reach(Phase.LANDED)

    assert_down(field)
    assert np.linalg.norm((field.path("cf1") - field.path("cf2")) * (1, 1, 0.5), axis=1).min() > 0.5


def test_one_vehicle_lands_beside_an_obstacle_while_the_other_waits_and_then_flies_on(field_of):
    table = {"type": "box", "center": [0, 1.5, 0.15], "size": [0.6, 0.6, 0.3]}
    field = field_of(
        [((0, 1.5, 1), (0, 1.5, 1), mavlink(ground=[0.8, 1.5, 0])), ((-2, 0, 0.7), (2, 0, 0.7), mavlink())],
        obstacles=[table],
    )
    field.launch()
    field.pilots["cf1"].land()
    field.reach(Phase.HOLDING, "cf2")
    field.reach(Phase.LANDED, "cf1")
    field.until(lambda: field.position("cf2")[0] > 1.8)
    assert field.scenario.obstacles[0].distance(field.path("cf1")).min() > 0.2
    assert_down(field, "cf1")


def test_a_take_off_can_be_called_off_half_way(field_of):
    field = field_of([((x, 0, 2), (x, 0, 2), mavlink(kind)) for x, kind in enumerate(["px4", "ardupilot"])])
    field.until(lambda: field.monitor.connected)
    field.monitor.start()
    field.until(lambda: field.position("cf1")[2] > 0.4)
    field.monitor.land()
    field.reach(Phase.LANDED)
    assert_down(field)
    assert field.path("cf1")[:, 2].max() < 1


def test_if_one_vehicle_refuses_to_arm_the_others_disarm_and_none_tries_again(field_of):
    field = field_of([(*EAST, mavlink("px4")), (*NORTH, mavlink("ardupilot"))])
    field.inject("cf2", "refuse-arm")
    field.until(lambda: field.monitor.connected)
    field.monitor.start()
    field.until(lambda: field.in_force.order is Order.DISARM)
    assert "cf2: the vehicle refused to arm" in field.in_force.reason
    field.inject("cf2", "restore")
    field.run(4)
    assert not any(vehicle.armed for vehicle in field.vehicles.values())
    assert field.path("cf1")[:, 2].max() < 0.01
    field.launch()


def test_each_failed_check_is_named_and_keeps_the_vehicle_disarmed(field_of):
    field = field_of([(*EAST, mavlink("ardupilot", setpoint_timeout=None)), (*NORTH, mavlink())])
    pilot = field.pilots["cf2"]

    def refused(who, cause):
        field.run(3.2)
        for request in (who.check, who.arm):
            with pytest.raises(Refused, match=cause):
                request()

    refused(field.monitor, "^cf1: GUID_TIMEOUT is 3 s[^\n]*$")
    field.clock_errors["monitor"] = 0.08
    refused(pilot, "its clock is 80 ms ahead")
    field.clock_errors.clear()
    field.vehicles["cf2"].airframe.body.position[:2] = 3.2, 0
    refused(pilot, r"3.4\d m from its place.*outside the workspace")
    field.dead |= {"cf1 planner", "cf1 pilot"}
    field.inject("cf2", "mute")
    refused(pilot, "LOCAL_POSITION_NED.*; no word from cf1; its planner does not hear cf1")
    assert not any(vehicle.armed for vehicle in field.vehicles.values())


def test_a_pilot_whose_checks_lapse_just_as_the_order_comes_arms_once_they_pass(field_of):
    field = field_of([(*EAST, mavlink())])
    field.until(lambda: field.monitor.connected)
    field.monitor.arm()
    link = field.pilots["cf1"]._link
    link.missing = lambda now: "no heartbeat"
    field.run(0.4)
    del link.missing
    field.reach(Phase.ARMED, timeout=3)


def test_a_pilot_that_starts_under_a_standing_order_to_arm_does_not_arm(field_of):
    field = field_of([(*EAST, mavlink())])
    field.monitor.watch = lambda now: type(field.in_force)(now, Order.ARM)
    field.run(4)
    assert field.pilots["cf1"].phase is Phase.GROUNDED and not field.vehicles["cf1"].armed


@pytest.mark.parametrize(
    ("shove", "reason"),
    [((-0.9, 1.0, 0), "inside their safety distance"), ((0, -2.2, 0), "outside the workspace")],
)
def test_the_monitor_lands_the_team_at_once_for_a_breach(field_of, shove, reason):
    field = field_of([(EAST[0], EAST[0], mavlink()), (NORTH[0], NORTH[0], mavlink())])
    field.launch()
    field.vehicles["cf2"].airframe.body.position += shove
    field.run(0.2)
    assert field.in_force.order is Order.LAND and reason in field.in_force.reason


ROS = {"vehicle": {"link": "ros"}}
GO_TO = {"vehicle": {"link": "crazyswarm2", "setpoints": "go_to"}}


@pytest.mark.parametrize(
    ("drones", "cause"),
    [
        (
            [((0, 0, 1), (0, 0, 1), ROS), ((0, 0, 2), (0, 0, 2), ROS)],
            "cf2 would climb too near cf1 on the ground",
        ),
        ([((0, 0, 0.1), (0, 0, 1), ROS)], "Raise the start"),
        (
            [((0, 0, 1), (0, 0, 1), GO_TO)],
            "go_to is for slow flight",
        ),
        ([((0, 0), (0, 1), ROS)], "dimension 3"),
        (
            [((0, 0, 1), (0, 0, 1), {"vehicle": {"link": "crazyswarm2", "feedback": "odometry"}})],
            "planner's own input",
        ),
        (
            [((x, 0, 1), (x, 0, 1), {"vehicle": {"link": "ros", "namespace": "/a"}}) for x in (0, 1)],
            "cf1 uses /a/odom",
        ),
        (
            [((0, 0, 1), (0, 0, 1), {"vehicle": {"link": "mavlink", "autopilot": "px4"}})],
            "needs the key address",
        ),
        ([((0, 0, 1), (0, 0, 1), mavlink(address="14540"))], "not an address"),
        ([((0, 0, 1), (0, 0, 1), {"vehicle": {"link": "ros", "system": 2}})], "means nothing to a ros link"),
    ],
)
def test_vehicles_that_could_not_fly_the_scenario_are_refused(scenario_of, drones, cause):
    with pytest.raises(InputError, match=cause):
        check_vehicles(scenario_of(drones))
