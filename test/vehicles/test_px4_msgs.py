"""What is particular to the px4_msgs link, on a stepped clock. test_links.py has what all links share."""

from types import SimpleNamespace

import numpy as np
import pytest

from dcs_ros.hil import px4_dds
from dcs_ros.ros.vehicle_messages import load_vehicle_messages
from dcs_ros.vehicles.status import Order, Phase, Refused
from support.airfield import ROOM, Airfield

pytestmark = pytest.mark.ros
HERE = (0, 0, 0.7)


@pytest.fixture
def field(scenario_of):
    drone = HERE, HERE, {"vehicle": {"link": "px4_msgs", "rate": 50}}
    monitor = {"land_after": 1, "vertical_speed": 0.7}
    with Airfield(scenario_of([drone], limits=ROOM, monitor=monitor)) as made:
        yield made


def assert_refused(field, cause):
    field.run(2.5)
    with pytest.raises(Refused, match=cause):
        field.monitor.arm()


def test_a_messages_hash_is_the_one_that_px4_has():
    load_vehicle_messages(["px4_msgs"])
    from dcs_ros.links.px4_dds.formats import format_hash

    fields = {"timestamp": "uint64"} | dict.fromkeys(
        ("position", "velocity", "acceleration", "jerk"), "float[3]"
    )
    setpoint = SimpleNamespace(
        get_fields_and_field_types=lambda: fields | {"yaw": "float", "yawspeed": "float"}
    )
    assert format_hash(setpoint) == 4128550110  # of trajectory_setpoint, in a build of PX4 1.15.4


def test_the_px4_msgs_of_another_release_is_refused_and_nothing_is_sent_by_it(field, monkeypatch):
    from dcs_ros.hil import px4_dds_driver

    true_hash = px4_dds_driver.format_hash
    monkeypatch.setattr(
        px4_dds_driver, "format_hash", lambda kind: true_hash(kind) ^ (kind.__name__ == "VehicleCommand")
    )
    field.vehicles["cf1"].take = lambda *_: pytest.fail("a message in the wrong format was sent")
    assert_refused(field, "its firmware's VehicleCommand is not that of px4_msgs")
    field.pilots["cf1"].stop()
    field.run(0.5)


def test_an_estimate_that_is_uncertain_or_has_no_source_fails_the_checks(field):
    field.vehicles["cf1"].set_parameter("estimate_drift", 0.04)
    assert_refused(field, "uncertain by 0.040 m in x")
    field.vehicles["cf1"].set_parameter("estimate_drift", 0)
    field.inject("cf1", "wander")
    field.run(0.7)
    assert "no source of position" in field.vehicle_state("cf1").fault


def test_a_refusal_to_arm_says_that_px4s_own_checks_fail(field):
    field.inject("cf1", "kill")
    field.until(lambda: field.monitor.connected)
    field.monitor.arm()
    field.reach(Phase.ARMING)
    field.reach(Phase.GROUNDED)
    assert "did not accept to arm in 8 tries (its own checks fail" in field.vehicle_state("cf1").detail


def test_no_setpoint_is_published_outside_offboard(field):
    field.inject("cf1", "refuse-mode")
    field.vehicles["cf1"]._on_trajectory_setpoint = lambda _: pytest.fail("it would fight the pilot")
    field.until(lambda: field.monitor.connected)
    field.monitor.arm()
    field.reach(Phase.ARMING)
    field.reach(Phase.GROUNDED)
    assert "OFFBOARD mode" in field.vehicle_state("cf1").detail


def test_a_step_of_its_clock_is_followed_a_reset_holds_the_flight_and_a_fall_ends_it(field, monkeypatch):
    estimator = field.vehicles["cf1"].airframe.estimator
    field.launch()
    monkeypatch.setattr(px4_dds, "BOOTED", px4_dds.BOOTED - 1)  # Its stamps go back, as after a new sync.
    field.run(0.8)
    assert field.in_force.order is Order.FLY
    estimator.offset = np.array([0, 0.2, 0])  # too little to count, but for the reset
    estimator.resets += 1
    field.until(lambda: "its estimate has jumped" in field.in_force.reason, timeout=0.5)
    field.inject("cf1", "kill")
    field.reach(Phase.STOPPED, timeout=0.3)


def test_a_take_over_shows_before_the_status_does(field):
    vehicle = field.vehicles["cf1"]
    field.launch()
    field.until(lambda: vehicle._last["vehicle_status"][0] == field.time)
    field.inject("cf1", "takeover")
    field.reach(Phase.RELEASED, timeout=0.06)


def test_an_estimate_that_coasts_in_flight_lands_the_team(field):
    field.launch()
    field.inject("cf1", "wander")
    field.until(lambda: field.in_force.order is Order.LAND, timeout=2.5)
    assert field.in_force.reason == "cf1: its estimator has no source of position"
