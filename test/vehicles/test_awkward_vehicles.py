"""Flights against the habits of real firmware that are easy to assume away, on a stepped clock."""

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from dcs_ros import InputError
from dcs_ros.hil.telemetry import REPORTS
from dcs_ros.vehicles.preflight import check_vehicles
from dcs_ros.vehicles.status import Order, Phase, Refused
from support.airfield import ROOM, Airfield, mavlink

HERE = (0, 0, 0.7)
THERE = (1.5, 0, 0.7)
DRIFTING = {"sensor": {"position": 0, "velocity": 0.05, "bias": {"position": 0.15, "time": 60}}}
VEHICLES = {
    "plain": lambda: {"vehicle": {"link": "ros", "rate": 50}},
    "streamed": lambda: {"vehicle": {"link": "crazyswarm2", "rate": 50}},
    "go_to": lambda: {"vehicle": {"link": "crazyswarm2", "setpoints": "go_to"}},
    "px4": lambda: mavlink("px4"),
    "ardupilot": lambda: mavlink("ardupilot"),
}


@pytest.fixture
def alone(scenario_of):
    """Make an airfield with one vehicle, cf1, of this kind and with these parameters."""
    made = []

    def make(kind, keys=(), goal=THERE, **parameters):
        keys = {"limits": ROOM, "monitor": {"land_after": 1, "vertical_speed": 0.7}, **dict(keys)}
        made.append(field := Airfield(scenario_of([(HERE, goal, VEHICLES[kind]())], **keys)))
        for name, value in parameters.items():
            assert field.vehicles["cf1"].set_parameter(name, value)
        return field

    yield make
    for field in made:
        field.close()


def start(field):
    field.until(lambda: field.monitor.connected)
    field.monitor.start()


def assert_refused(field, cause):
    with pytest.raises(Refused, match=cause):
        field.monitor.arm()
    assert not field.vehicles["cf1"].armed


@pytest.mark.parametrize(
    ("kind", "ratio"), [("streamed", 0.8), ("go_to", 0.8), ("plain", 0.9), ("plain", 1.1)]
)
def test_a_vehicle_with_a_steady_error_in_thrust_keeps_its_height_and_arrives(alone, kind, ratio):
    field = alone(kind, thrust_ratio=ratio)
    field.launch()
    field.run(4)
    assert field.arrived() and abs(field.path("cf1")[-40:, 2] - HERE[2]).max() < 0.06


def test_an_arducopter_that_loses_thrust_in_the_mission_is_not_dragged_down_by_its_setpoints(alone):
    field = alone("ardupilot", goal=HERE)
    field.launch()
    field.vehicles["cf1"].set_parameter("thrust_ratio", 0.75)
    field.run(2)
    assert field.path("cf1")[-20:, 2].min() > HERE[2] - 0.1


def test_an_arducopter_with_its_stock_smoothing_does_not_overshoot_a_climb(alone):
    stock = {"PSC_JERK_XY": 5, "PSC_JERK_Z": 5, "WPNAV_ACCEL": 250, "WPNAV_ACCEL_Z": 100}
    field = alone("ardupilot", goal=(0, 0, 1.7), **stock)
    field.launch()
    field.run(3)
    assert field.path("cf1")[:, 2].max() == pytest.approx(1.7, abs=0.15)


def test_thrust_that_fades_in_the_mission_is_trimmed_too(alone):
    field = alone("streamed", goal=HERE, thrust_ratio=1.0)
    field.launch()
    field.vehicles["cf1"].set_parameter("thrust_ratio", 0.9)
    field.run(5)
    assert field.position("cf1")[2] == pytest.approx(HERE[2], abs=0.04)


@pytest.mark.parametrize("status_frequency", [1, 0])
@pytest.mark.parametrize("kind", ["streamed", "go_to"])
def test_a_crazyflie_that_missed_its_take_off_stays_on_the_ground(alone, kind, status_frequency):
    field = alone(kind, status_frequency=status_frequency)
    field.vehicles["cf1"].takeoff = lambda *_: None
    start(field)
    field.reach(Phase.TAKING_OFF)
    if not status_frequency:
        field.monitor.land()
    field.reach(Phase.LANDED, timeout=3 if status_frequency else 8)
    assert field.path("cf1")[:, 2].max() == 0 and not field.vehicles["cf1"].armed
    assert not status_frequency or field.vehicle_state("cf1").detail == "it did not obey the take-off"


@pytest.mark.parametrize("kind", ["px4", "plain"])
def test_a_landing_sends_nothing_upward_to_a_vehicle_that_has_not_left_the_ground(alone, kind):
    field = alone(kind)
    vehicle = field.vehicles["cf1"]
    vehicle._wants_up = lambda target: False
    start(field)
    field.reach(Phase.TAKING_OFF)
    field.run(2)
    field.pilots["cf1"].land()
    field.run(0.1)
    del vehicle._wants_up
    field.until(lambda: not vehicle.armed, timeout=6)
    assert field.path("cf1")[:, 2].max() == 0


def test_a_vehicle_that_has_dropped_back_to_the_ground_is_not_lifted_again_to_land(alone):
    field = alone("plain")
    vehicle = field.vehicles["cf1"]
    start(field)
    field.until(lambda: field.position("cf1")[2] > 0.2)
    vehicle.set_parameter("thrust_ratio", 0.5)
    field.run(1.5)
    field.pilots["cf1"].land()
    field.run(0.1)
    vehicle.set_parameter("thrust_ratio", 0.7)
    field.history.clear()
    field.until(lambda: not vehicle.armed, timeout=6)
    assert vehicle.landed and field.path("cf1")[:, 2].max() < 0.15


def test_a_crazyflie_whose_pose_froze_on_the_ground_is_landed_and_not_dropped(alone):
    field = alone("go_to")
    start(field)
    field.reach(Phase.TAKING_OFF)
    field.inject("cf1", "freeze")
    field.run(2)
    field.monitor.land()
    field.reach(Phase.LANDED)
    assert field.path("cf1")[:, 2].max() > 0.5 and field.referee.status == "safe"


def test_a_crazyflie_is_told_to_take_off_only_once_its_status_says_that_it_can_fly(alone):
    field = alone("go_to", spin_up_time=2.5)
    field.launch()
    assert not any(event.startswith("refused") for _, event in field.events)


@pytest.mark.parametrize(
    ("kind", "fault", "cause"),
    [
        ("go_to", "kill", "tumbled"),
        ("go_to", "refuse-arm", "its own pre-flight checks fail"),
        ("go_to", "low-battery", "battery is low, at 3.10 V"),
        ("px4", "kill", "kill switch"),
        ("ardupilot", "kill", "its own pre-arm checks fail"),
        ("px4", "low-battery", "battery is low, at 10%"),
        ("px4", "wander", "no source of position"),
        ("ardupilot", "wander", "no source of position"),
        ("plain", "wander", "still settling: it moves at 0.3"),
    ],
)
def test_a_vehicle_that_is_unfit_to_fly_fails_the_checks_until_it_is_put_right(alone, kind, fault, cause):
    field = alone(kind)
    field.inject("cf1", fault)
    field.run(2)
    assert_refused(field, cause)
    field.inject("cf1", "restore")
    field.run(3)
    field.monitor.check()


def test_a_locked_crazyflie_fails_the_checks(alone):
    field = alone("go_to")
    field.vehicles["cf1"].emergency()
    field.run(2)
    assert_refused(field, "locked: restart it")


@pytest.mark.parametrize("kind", ["px4", "ardupilot"])
def test_an_uncertainty_that_the_plan_does_not_allow_for_is_waited_out_or_must_be_stated(alone, kind):
    field = alone(kind, estimate_drift=0.06)
    field.run(2.5)
    assert not field.monitor.connected
    assert_refused(field, "uncertain by 0.060 m in x, over the 0.024 m that the plan allows")
    field = alone(kind, DRIFTING, estimate_drift=0.06)
    field.until(lambda: field.monitor.connected, timeout=4)


def test_an_arducopter_that_states_no_uncertainty_flies_only_on_a_stated_one(alone):
    field = alone("ardupilot", EK3_SRC1_POSXY=6)
    field.run(2.5)
    assert_refused(field, "does not say how uncertain its estimate is: state that in sensor.bias")
    stated = {"sensor": {"bias": {"position": 0.03, "time": 10}}}
    field = alone(
        "ardupilot", stated, EK3_SRC1_POSXY=6, estimate_drift=0.05
    )  # Its receiver's does not count.
    field.until(lambda: field.monitor.connected, timeout=4)


def test_px4_says_what_is_wrong_while_it_aligns_and_is_waited_for(alone):
    field = alone("px4", alignment_time=2)
    field.run(1.5)
    assert_refused(field, "its estimator has no source of position")
    field.until(lambda: field.monitor.connected, timeout=4)


def test_a_px4_that_wanders_on_a_satellite_fix_takes_off_hovers_and_lands(alone):
    keys = {
        "limits": {"velocity": 2, "acceleration": 3},
        "sensor": {"position": 0, "velocity": 0.1, "bias": {"position": 0.4, "time": 3000}},
        "monitor": {"start_tolerance": 1.5, "land_after": 0, "vertical_speed": 1},
    }
    field = alone("px4", keys, velocity_error=0.8)
    field.until(lambda: field.monitor.connected)
    field.monitor.arm()
    field.reach(Phase.ARMED)
    field.run(0.1)
    field.monitor.take_off()
    field.run(9)
    assert field.pilots["cf1"].phase is Phase.READY and 0.75 < -field.position("cf1")[0] < 1.5
    field.monitor.land()
    field.reach(Phase.LANDED)


def test_the_drag_at_speed_is_not_taken_for_a_failure_to_follow(alone):
    keys = {"limits": {"velocity": 6, "acceleration": 8}, "wind": {"drag": 1, "allowance": 0.5}}
    field = alone("px4", keys, goal=(40, 0, 0.7), drag=0.75)
    field.launch()
    field.run(4)
    assert {phase for _, phase in field.history["cf1"][-39:]} == {Phase.FLYING}
    assert field.vehicle_state("cf1").velocity[0] > 5


def test_a_px4_that_is_cut_off_and_then_strays_from_its_line_is_given_room(scenario_of):
    drones = [((0, -1, 0.7), (0, 2, 0.7), mavlink()), ((-0.8, 0, 0.7), (-0.8, 0, 0.7), mavlink())]
    keys = {"limits": ROOM, "safety": {"distance": 0.5, "risk": 1e-4}, "monitor": {"vertical_speed": 0.7}}
    with Airfield(scenario_of(drones, **keys)) as field:
        field.launch()
        field.until(lambda: field.position("cf1")[1] > -0.7)
        field.inject("cf1", "cut")
        field.vehicles["cf1"].set_parameter("velocity_error", 0.25)
        field.run(4)
        assert field.position("cf1")[0] < -0.3 and field.referee.status == "safe"


def test_a_battery_that_px4_calls_unhealthy_lands_it_only_if_that_lasts(alone):
    field = alone("px4")
    start(field)
    field.reach(Phase.TAKING_OFF)
    for seconds, unhealthy in ((1.1, True), (1.1, False)):
        field.vehicles["cf1"].battery_unhealthy = unhealthy
        field.run(seconds)
        assert field.pilots["cf1"].phase is Phase.TAKING_OFF
    field.vehicles["cf1"].battery_unhealthy = True
    field.reach(Phase.LANDING, timeout=4)


def test_climbs_keep_a_margin_for_the_drift_of_the_estimates(scenario_of):
    drones = [
        ((0, 0, 3), (0, 0, 3), mavlink(ground=[0, 0, 0])),
        ((5, 0, 3), (5, 0, 3), mavlink(ground=[1, 0, 0])),
    ]
    check_vehicles(scenario_of(drones, safety={"distance": 0.5}))
    sensor = {"position": 0, "velocity": 0.1, "bias": {"position": 0.3, "time": 300}}
    with pytest.raises(InputError, match="would climb too near cf2 on the ground"):
        check_vehicles(scenario_of(drones, safety={"distance": 0.5}, sensor=sensor))


def test_arducopters_kill_switch_ends_the_flight(alone):
    field = alone("ardupilot")
    start(field)
    field.until(lambda: field.position("cf1")[2] > 0.4)
    field.inject("cf1", "kill")
    field.reach(Phase.STOPPED, timeout=0.2)


@pytest.mark.parametrize(
    ("kind", "fault", "reason"),
    [
        ("px4", "wander", "its estimator has no source of position"),
        ("ardupilot", "jump", "its estimate has jumped by 0.5 m"),
    ],
)
def test_an_estimate_that_fails_in_flight_lands_the_team(alone, kind, fault, reason):
    field = alone(kind)
    field.launch()
    field.inject("cf1", fault)
    field.until(lambda: field.in_force.order is Order.LAND, timeout=2.5)
    assert field.in_force.reason == f"cf1: {reason}"


def test_px4s_resets_count_by_how_far_they_move_it_and_its_kill_switch_ends_the_flight(alone):
    field = alone("px4")
    estimator = field.vehicles["cf1"].airframe.estimator
    field.launch()
    for shift, order in ((0.02, Order.FLY), (0.2, Order.HOLD)):
        estimator.offset = estimator.offset + np.array([0, shift, 0])
        estimator.resets += 1
        field.run(0.8)
        assert field.in_force.order is order
    field.inject("cf1", "kill")
    field.reach(Phase.STOPPED, timeout=0.2)


def test_a_take_over_of_px4_shows_at_once_though_it_refuses_a_faster_heartbeat(alone):
    field = alone("px4")
    field.launch()
    field.run(1.1 - field.time % 1)  # just after one of its own heartbeats
    field.inject("cf1", "takeover")
    field.reach(Phase.RELEASED, timeout=0.16)


def test_a_refusal_to_send_a_message_fails_the_checks(alone):
    field = alone("px4")
    field.vehicles["cf1"].LACKS = {0}  # It then sends its own heartbeats, and no more.
    field.run(3)
    assert_refused(field, "refused to send HEARTBEAT at 10 Hz")


def test_px4_idles_while_its_estimate_sinks(alone):
    field = alone("px4")
    field.until(lambda: field.monitor.connected)
    field.monitor.arm()
    field.reach(Phase.ARMED)
    field.run(1.1)
    field.vehicles["cf1"].airframe.estimator.offset = np.array([0, 0, -0.35])
    field.run(0.5)
    assert field.vehicles["cf1"].armed and ("cf1", "taking off") not in field.events


def test_a_slow_climb_is_waited_for_as_long_as_it_goes_on(alone):
    field = alone("px4", MPC_Z_VEL_MAX_UP=0.045, thrust_ratio=1, COM_DISARM_PRFLT=0, MPC_TKO_RAMP_T=0.1)
    start(field)
    field.reach(Phase.FLYING)
    assert field.time > 16


def test_an_arducopter_takes_off_no_faster_than_the_scenario_says(alone):
    field = alone("ardupilot", rangefinder=0)
    field.launch()
    heights = field.path("cf1")[:, 2]
    assert np.diff(heights).max() / field.scenario.dt < field.scenario.monitor.vertical_speed


def test_an_arducopter_that_a_safety_pilot_takes_coasts_and_its_follower_keeps_clear(scenario_of):
    drones = [((x, 0, 0.7), (x + 4, 0, 0.7), mavlink("ardupilot")) for x in (-1.5, -2.5)]
    with Airfield(scenario_of(drones, limits=ROOM, safety={"distance": 0.5, "risk": 1e-4})) as field:
        field.launch()
        field.run(1.5)
        taken_at = field.position("cf1")[0]
        field.inject("cf1", "takeover")
        field.run(2)
        assert field.position("cf1")[0] > taken_at + 0.4 and field.referee.status == "safe"


def test_an_arducopter_that_stops_short_by_its_rangefinder_finishes_on_setpoints(alone):
    field = alone("ardupilot", rangefinder=0.25)
    field.launch()
    assert field.position("cf1") == pytest.approx(HERE, abs=0.12)


def test_a_ground_station_that_keeps_lowering_arducopters_rates_does_not_hold_the_flight(alone):
    field = alone("ardupilot", rangefinder=0)
    field.launch()
    field.inject("cf1", "ground-station")
    field.run(4.5)
    assert field.arrived() and {phase for _, phase in field.history["cf1"][-44:]} == {Phase.FLYING}


def test_outdoors_each_vehicles_origin_is_read_from_its_autopilot(scenario_of):
    site = {"latitude": -33.9, "longitude": 151.2, "altitude": 30}
    places = {"px4": (40, -25, 2), "ardupilot": (0, 110.92, 0)}
    drones = [
        ((x, y, z + 1), (x, y, z + 1), mavlink(kind, ground=[x, y, z])) for kind, (x, y, z) in places.items()
    ]
    with Airfield(scenario_of(drones, site=site)) as field:
        # At this latitude, a degree of the meridian is 110.92 km long.
        origin = REPORTS[mav.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN](field.vehicles["cf2"])
        assert (origin.latitude, origin.longitude, origin.altitude) == (-338_990_000, 1_512_000_000, 30_000)
        field.until(lambda: field.monitor.connected)
        field.monitor.check()
        for name, place in zip(field.pilots, places.values(), strict=True):
            assert field.vehicle_state(name).position == pytest.approx(place, abs=0.04)
    with pytest.raises(InputError, match="each autopilot gives its own origin"):
        check_vehicles(scenario_of([(HERE, HERE, mavlink(origin=[1, 0, 0]))], site=site))


def test_a_vehicle_with_a_low_battery_lands_and_the_other_goes_on(scenario_of):
    drones = [
        ((0, -1, 0.7), (2, -1, 0.7), VEHICLES["go_to"]()),
        ((0, 1, 0.7), (2, 1, 0.7), VEHICLES["plain"]()),
    ]
    with Airfield(scenario_of(drones, limits=ROOM)) as field:
        field.launch()
        field.inject("cf1", "low-battery")
        field.reach(Phase.LANDED, "cf1")
        assert field.vehicle_state("cf1").detail == "its battery is low"
        field.reach(Phase.FLYING, "cf2")
        field.until(lambda: field.position("cf2")[0] > 1.9)
        assert field.referee.status == "safe"
