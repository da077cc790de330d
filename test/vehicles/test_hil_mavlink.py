"""PX4 and ArduCopter in the rig, stepped faster than real time, as a ground station sees them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("rotorpy")
mav = pytest.importorskip("pymavlink.dialects.v20.common")

from dcs_ros.hil.control import TICK  # noqa: E402
from dcs_ros.hil.faults import Fault  # noqa: E402
from dcs_ros.hil.fleet import make_vehicle  # noqa: E402
from support.hil_rig import EXACT, PROMPT, tuned  # noqa: E402

ACCEPTED = 0
REJECTED = 1
UNSUPPORTED = 3
FAILED = 4
POSITION = 3576
VELOCITY = 3527
ACCELERATION = 3135
POSITION_AND_ACCELERATION = 3128
EVERYTHING = 3072
OFFBOARD = 6 << 16
POSCTL = 3 << 16
AUTO_LAND = 4 << 16 | 6 << 24
GUIDED = 4
LOITER = 5
LAND = 9


class Station:
    def __init__(self, vehicle):
        self.vehicle = vehicle
        self.heard = []
        self.streaming = None
        self.link = mav.MAVLink(self, 255, 190)

    def write(self, packet):
        self.vehicle.receive(packet)
        for reply in self.vehicle.transmit():
            self.heard += self.link.parse_buffer(reply)

    def wait(self, seconds):
        for tick in range(round(seconds / TICK)):
            if self.streaming and tick % 5 == 0:
                self.setpoint(*self.streaming)
            self.vehicle.step()
            self.write(b"")

    def all(self, kind):
        return [message for message in self.heard if message.get_type() == kind]

    def command(self, command, *parameters, system=1):
        before = len(self.all("COMMAND_ACK"))
        self.link.command_long_send(system, 1, command, 0, *parameters, *[0] * (7 - len(parameters)))
        return next((ack.result for ack in self.all("COMMAND_ACK")[before:]), None)

    def ask(self, kind):
        self.command(mav.MAV_CMD_REQUEST_MESSAGE, getattr(mav, f"MAVLINK_MSG_ID_{kind}"))
        return self.all(kind)[-1]

    def arm(self, armed=1, force=0):
        return self.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, armed, force)

    def set_mode(self, main, sub=0):
        return self.command(mav.MAV_CMD_DO_SET_MODE, 1, main, sub)

    def takeoff(self, altitude):
        return self.command(mav.MAV_CMD_NAV_TAKEOFF, *[0] * 6, altitude)

    def setpoint(self, mask, position=(0, 0, 0), velocity=(0, 0, 0), acceleration=(0, 0, 0), yaw=0, frame=1):
        self.link.set_position_target_local_ned_send(
            0, 1, 1, frame, mask, *position, *velocity, *acceleration, yaw, 0
        )

    def stream(self, *setpoint):
        self.streaming = setpoint
        self.setpoint(*setpoint)

    def hover(self):
        """Take off, and hover one metre above the vehicle's origin."""
        if self.vehicle.spec.autopilot == "px4":
            self.stream(POSITION, (0, 0, -1))
            assert [self.set_mode(6), self.arm()] == [ACCEPTED] * 2
        else:
            assert [self.set_mode(GUIDED), self.arm(), self.takeoff(1)] == [ACCEPTED] * 3
        self.wait(5.5)
        self.streaming = None
        assert self.truth[2] == pytest.approx(1 + self.vehicle.spec.origin[2], abs=0.1)
        return self

    @property
    def truth(self):
        return self.vehicle.airframe.motion

    @property
    def armed(self):
        return bool(self.ask("HEARTBEAT").base_mode & 128)

    @property
    def mode(self):
        return self.ask("HEARTBEAT").custom_mode


@pytest.fixture
def station_for(scenario_of):
    def make(autopilot, start=(0, 0, 1), keys=(), **vehicle):
        block = {"link": "mavlink", "autopilot": autopilot, "address": "udpin:127.0.0.1:1", **vehicle}
        scenario = scenario_of([(start, start, {"vehicle": block})], **dict(keys))
        return Station(tuned(make_vehicle(scenario, 0), EXACT | PROMPT))

    return make


@pytest.fixture(params=["px4", "ardupilot"])
def station(request, station_for):
    return station_for(request.param)


def test_a_vehicle_reports_and_flies_in_its_own_north_east_down_frame(station_for):
    # Its east is the world's y, so its north is the world's −x.
    px4 = station_for("px4", start=(3, 5, 1), origin=[2, 3, 0.5], heading=math.pi / 2)
    place = px4.ask("LOCAL_POSITION_NED")
    assert (place.x, place.y, place.z) == pytest.approx((-1, 2, 0.5))
    assert abs(px4.ask("ATTITUDE").yaw) == pytest.approx(math.pi)
    px4.stream(POSITION - 1024, (0, 2, -1), (0, 0, 0), (0, 0, 0), math.pi / 2)
    px4.set_mode(6), px4.arm()
    px4.wait(6.5)
    assert px4.truth[:3] == pytest.approx([2, 5, 1.5], abs=0.1)
    assert px4.ask("ATTITUDE").yaw == pytest.approx(math.pi / 2, abs=0.02)
    px4.stream(ACCELERATION, (0, 0, 0), (0, 0, 0), (1, 2, 0))
    px4.wait(1)
    # Facing east, it lowers its nose to go east, and its left side to go north.
    tilt = px4.ask("ATTITUDE")
    assert (tilt.pitch, tilt.roll) == pytest.approx((-2 / 9.81, -1 / 9.81), abs=0.02)


def test_px4_arms_in_offboard_only_with_a_live_stream(station_for):
    px4 = station_for("px4")
    assert (px4.set_mode(6), px4.arm()) == (ACCEPTED, REJECTED)
    px4.setpoint(POSITION)
    px4.wait(1.1)
    assert px4.arm() == REJECTED
    px4.setpoint(EVERYTHING | 512)  # A force is not a setpoint.
    px4.setpoint(POSITION, frame=mav.MAV_FRAME_LOCAL_ENU)
    assert px4.arm() == REJECTED
    px4.setpoint(POSITION)
    assert px4.arm() == ACCEPTED


@pytest.mark.parametrize(("action", "mode", "height"), [(0, POSCTL, 1), (4, AUTO_LAND, 0)])
def test_px4_leaves_offboard_a_second_after_the_last_setpoint(station_for, action, mode, height):
    px4 = station_for("px4").hover()
    px4.link.param_set_send(1, 1, b"COM_OBL_RC_ACT", float(np.int32(action).view(np.float32)), 6)
    px4.setpoint(VELOCITY, velocity=(0.5, 0, 0))
    px4.wait(0.9)
    assert px4.mode == OFFBOARD
    px4.wait(0.2)
    assert (px4.mode, px4.set_mode(6)) == (mode, REJECTED)
    px4.wait(3)
    assert px4.truth[2:6] == pytest.approx([height, 0, 0, 0], abs=0.1)


def test_px4_takes_off_to_an_altitude_above_sea_level(station_for):
    px4 = station_for("px4", origin=[0, 0, -3])
    px4.arm()
    px4.takeoff(px4.ask("HOME_POSITION").altitude / 1000 + 1)
    px4.wait(4.5)
    assert px4.truth[2] == pytest.approx(1, abs=0.1)
    assert px4.mode == 4 << 16 | 3 << 24


def test_px4_refuses_a_rate_for_its_heartbeat_and_ramps_its_thrust_up_at_take_off(station_for):
    px4 = station_for("px4")
    assert px4.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_HEARTBEAT, 1e5) == FAILED
    px4.vehicle.set_parameter("MPC_TKO_RAMP_T", 3)
    px4.stream(POSITION, (0, 0, -1))
    px4.set_mode(6), px4.arm()
    px4.wait(2.4)
    assert px4.truth[2] == 0 and len(px4.all("HEARTBEAT")) == 3
    px4.wait(3)
    assert px4.truth[2] > 0.3


def test_arducopter_sends_only_heartbeats_until_it_is_asked(station_for):
    copter = station_for("ardupilot")
    copter.wait(3)
    assert [message.get_type() for message in copter.heard] == ["HEARTBEAT"] * 4
    copter.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED, 1e6 / 30)
    copter.link.request_data_stream_send(1, 1, mav.MAV_DATA_STREAM_EXTRA1, 4, 1)
    copter.wait(2)
    assert [len(copter.all(kind)) for kind in ("LOCAL_POSITION_NED", "ATTITUDE")] == pytest.approx(
        [60, 8], abs=1
    )


def test_arducopter_leaves_the_ground_only_by_an_undisturbed_takeoff_in_guided(station_for):
    copter = station_for("ardupilot")
    assert (copter.takeoff(1), copter.arm(), copter.takeoff(1)) == (FAILED, ACCEPTED, FAILED)
    assert (copter.set_mode(GUIDED), copter.takeoff(1)) == (ACCEPTED, ACCEPTED)
    copter.stream(POSITION, (0, 0, -1))
    copter.wait(6)
    assert copter.armed and copter.truth[2] == 0


@pytest.mark.parametrize("timeout", [None, 0.5])
def test_arducopter_flies_on_at_its_last_velocity_until_guided_times_out(station_for, timeout):
    copter = station_for("ardupilot").hover()
    if timeout:
        copter.link.param_set_send(1, 1, b"GUID_TIMEOUT", timeout, 9)
    copter.link.param_request_read_send(1, 1, b"GUID_TIMEOUT", -1)
    assert copter.all("PARAM_VALUE")[-1].param_value == (timeout or 3)
    copter.setpoint(EVERYTHING, (0, 0, -1), (0.5, 0, 0))
    copter.wait((timeout or 3) + 4)
    assert copter.truth[:6] == pytest.approx([0, 0.5 * (timeout or 3), 1, 0, 0, 0], abs=0.1)
    assert copter.mode == GUIDED


def test_arducopter_stops_for_a_position_and_an_acceleration_without_a_velocity(station_for):
    copter = station_for("ardupilot").hover()
    copter.stream(POSITION_AND_ACCELERATION, (2, 0, -1))
    copter.wait(1)
    assert copter.truth[:2] == pytest.approx([0, 0], abs=0.01)
    assert "type mask" in copter.all("STATUSTEXT")[-1].text


def test_a_vehicle_disarms_after_landing_and_not_before(station):
    station.hover()
    assert station.arm(0) == station.vehicle.REFUSAL
    assert station.command(mav.MAV_CMD_NAV_LAND) == ACCEPTED
    assert station.ask("EXTENDED_SYS_STATE").landed_state == mav.MAV_LANDED_STATE_LANDING
    station.wait(6)
    assert station.ask("EXTENDED_SYS_STATE").landed_state == mav.MAV_LANDED_STATE_ON_GROUND
    assert not station.armed and station.vehicle.airframe.hardest_touchdown < 1


def test_a_forced_disarming_drops_the_vehicle(station):
    assert station.hover().arm(0, 21196) == ACCEPTED
    station.wait(1)
    assert station.truth[2] == 0 and station.vehicle.airframe.hardest_touchdown > 3


def test_a_vehicle_that_does_not_take_off_disarms_after_ten_seconds(station):
    station.arm()
    station.wait(9.9)
    assert station.armed
    station.wait(0.2)
    assert not station.armed


def test_a_vehicle_will_not_arm_in_land_nor_obey_what_is_not_meant_for_it(station):
    assert station.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1, system=2) is None
    assert station.command(mav.MAV_CMD_DO_WINCH) == UNSUPPORTED
    station.command(mav.MAV_CMD_NAV_LAND)
    assert station.arm() == station.vehicle.REFUSAL and not station.armed


def test_faults_refuse_and_lose_commands_until_restored(station):
    vehicle = station.vehicle
    vehicle.inject(Fault.REFUSE_ARM), vehicle.inject(Fault.REFUSE_MODE)
    assert [station.arm(), station.command(mav.MAV_CMD_NAV_LAND)] == [vehicle.REFUSAL] * 2
    vehicle.inject(Fault.RESTORE), vehicle.inject(Fault.DROP_ACKS)
    assert station.arm() is None and vehicle.armed
    vehicle.inject(Fault.RESTORE), vehicle.inject(Fault.DROP_COMMANDS)
    assert [(station.arm(0), vehicle.armed) for _ in range(3)] == [(None, True), (None, True), (0, False)]
    vehicle.inject(Fault.RESTORE), vehicle.inject(Fault.CUT)
    station.heard.clear()
    station.arm()
    station.wait(2)
    assert not station.heard and not vehicle.armed


def test_a_frozen_pose_has_fresh_stamps_and_a_muted_one_leaves_the_heartbeat(station_for):
    px4 = station_for("px4")
    px4.vehicle.inject(Fault.FREEZE, delay=0.5)
    px4.hover()
    before, last = px4.all("LOCAL_POSITION_NED")[-2:]
    assert before.z == last.z and -0.7 < last.z < -0.1 and last.time_boot_ms > before.time_boot_ms
    px4.vehicle.inject(Fault.MUTE)
    px4.heard.clear()
    px4.wait(1)
    assert px4.all("HEARTBEAT") and not px4.all("LOCAL_POSITION_NED")


def test_after_a_takeover_setpoints_move_nothing(station):
    station.hover().vehicle.inject(Fault.TAKEOVER)
    station.stream(POSITION, (2, 0, -1))
    station.wait(1)
    assert station.mode in (POSCTL, LOITER)
    assert station.truth[:3] == pytest.approx([0, 0, 1], abs=0.1)


def test_the_scenario_gives_the_wind_and_the_sensor(station_for):
    sensor = {"position": [0.01, 0.04, 0.02], "velocity": 0.1, "latency": 0.2}
    px4 = station_for("px4", keys={"sensor": sensor, "wind": {"velocity": [2, 0, 0]}}, heading=math.pi / 2)
    px4.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED, 20000)
    px4.wait(8)
    noise = np.std([(m.x, m.y, m.z, m.vx) for m in px4.all("LOCAL_POSITION_NED")[10:]], axis=0)
    assert noise == pytest.approx([0.01, 0.04, 0.02, 0.1], rel=0.15)
    px4.stream(ACCELERATION, (0, 0, 0), (0, 0, 0), (0, 0, -2))
    px4.set_mode(6), px4.arm()
    px4.wait(2.3)
    height = px4.truth[2]
    stamp = round(px4.vehicle.time * 1000)
    px4.wait(0.2)
    seen = px4.all("LOCAL_POSITION_NED")[-1]
    assert seen.time_boot_ms == stamp and -seen.z == pytest.approx(height, abs=0.06)
    assert px4.truth[2] > height + 0.2 and px4.truth[3] > 0.4 and abs(px4.truth[4]) < 0.05


def test_no_bytes_and_no_numbers_break_a_vehicle(station):
    station.hover()
    numbers = st.floats(width=32)
    commands = st.sampled_from([21, 22, 176, 185, 400, 511, 512])

    @settings(max_examples=30)
    @given(st.binary(), commands, st.lists(numbers, min_size=10, max_size=10), st.integers(0, 4095))
    def feed(junk, command, values, mask):
        station.setpoint(mask, values[:3], values[3:6], values[6:9], values[9])
        station.wait(2 * TICK)
        station.command(command, *values[:7])
        station.write(junk + bytes(300))
        assert np.isfinite(station.truth).all()

    feed()
    assert station.command(mav.MAV_CMD_DO_WINCH) == UNSUPPORTED
