"""One contract for every link, against the rig's vehicles on real ports and topics."""

import dataclasses
import math
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest

import dcs_ros
from dcs_ros.links.mavros.packets import to_fields, to_packet
from dcs_ros.scenario.hardware import VehicleSpec
from dcs_ros.vehicles.leg import Leg
from dcs_ros.vehicles.link import Setpoint
from dcs_ros.vehicles.status import Phase, VehicleState
from dcs_ros.vehicles.team_view import TeamView
from support.airfield import mavlink
from support.hil_rig import EXACT, TEST_TIMEOUT, Bench, free_port, tuned

GROUND = np.array([1.0, 2.0, 0.0])
TOP = np.array([1.0, 2.0, 0.6])
OWN_FRAME = {"origin": [-4, 1, 0.5], "heading": 2.0}
BLOCKS = {
    "odometry": lambda _: {"link": "ros"},
    "poses": lambda _: {"link": "ros", "feedback": "pose"},
    "crazyswarm2": lambda _: {"link": "crazyswarm2"},
    "crazyswarm2 odometry": lambda _: {"link": "crazyswarm2", "feedback": "odometry", "namespace": "/cf"},
    "go_to": lambda _: {"link": "crazyswarm2", "setpoints": "go_to"},
    "px4": lambda _: mavlink("px4", system=7)["vehicle"],
    "px4 by tcp": lambda _: mavlink("px4", address=f"tcp:127.0.0.1:{free_port(1)}")["vehicle"],
    "ardupilot": lambda _: mavlink("ardupilot", address=f"udpout:127.0.0.1:{free_port()}")["vehicle"],
    "ardupilot by serial": lambda folder: mavlink("ardupilot", address=str(folder / "tty"))["vehicle"],
    "px4_msgs": lambda _: {"link": "px4_msgs"},
    "mavros px4": lambda _: {"link": "mavros", "autopilot": "px4", "system": 7},
    "mavros ardupilot": lambda _: {"link": "mavros", "autopilot": "ardupilot", "setpoint_timeout": 0.25},
}
AUTOPILOTS_ON_ROS = ("px4_msgs", "mavros px4", "mavros ardupilot")
ON_ROS = ("odometry", "poses", "crazyswarm2", "crazyswarm2 odometry", "go_to", *AUTOPILOTS_ON_ROS)


def each(*kinds):
    marked = [pytest.param(kind, marks=[pytest.mark.ros] * (kind in ON_ROS)) for kind in kinds]
    return pytest.mark.parametrize("stand", marked, indirect=True)


class Stand(ExitStack):
    """One link and its vehicle. The clock waits for a service's answer, however busy the machine."""

    def __init__(self, scenario):
        super().__init__()
        spec = scenario.vehicles[0]
        self.executor = None
        self.sample = None
        if spec.link == "mavlink":
            from dcs_ros.links.mavlink.link import MavlinkLink

            self.bench = self.enter_context(Bench(scenario))
            self.link = self.enter_context(closing(MavlinkLink(spec)))
        else:
            self._start_ros(scenario)
        self.vehicle = tuned(self.bench.vehicles["cf1"], EXACT)  # Here no pilot makes up for its errors.

    def _start_ros(self, scenario):
        dcs_ros.load_messages()
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        from dcs_ros.bringup.description import claim_domain
        from dcs_ros.nodes.pilot import open_link
        from dcs_ros.ros.node import BaseNode

        rclpy.init(domain_id=claim_domain())
        self.callback(rclpy.shutdown)
        node = BaseNode("pilot", "cf1")
        self.executor = SingleThreadedExecutor()
        self.callback(node.destroy_node)
        self.executor.add_node(node)
        self.node = node
        self.scenario = scenario
        self.link = self.enter_context(closing(open_link(node, "cf1", scenario.vehicles[0], scenario.site)))
        self.bench = self.enter_context(Bench(scenario, rclpy.get_default_context()))
        self.connect()

    def connect(self):
        self._deliver(lambda: all(client.service_is_ready() for client in self.node.clients))

    def answer(self):
        self._deliver(lambda: not any(client._pending_requests for client in self.node.clients))

    def _deliver(self, done):
        deadline = time.monotonic() + TEST_TIMEOUT
        while not done():
            assert time.monotonic() < deadline
            self.bench.exchange(0.001)
            self.executor.spin_once(timeout_sec=0)

    def until(self, condition, setpoint=lambda elapsed: None, timeout=15):
        began = self.bench.time
        while not condition():
            assert self.bench.time < began + timeout, self.bench.events
            self.sample = [self.sample, *self.link.poll(self.bench.time)][-1]
            if target := setpoint(self.bench.time - began):
                self.link.send(target, self.bench.time)
            if self.executor:
                self.bench.exchange(0.001)
                self.answer()
                self._deliver(lambda: getattr(self.link, "_call", None) is None)
            self.bench.step(0.04)

    def run(self, seconds, setpoint=lambda elapsed: None):
        end = self.bench.time + seconds
        self.until(lambda: self.bench.time >= end, setpoint)

    def arm(self):
        self.until(lambda: not self.link.missing(self.bench.time), timeout=60)
        assert not (self.link.objection() or self.vehicle.armed)
        self.link.arm(self.bench.time)
        self.until(lambda: self.link.armed or self.link.refusal, lambda _: Setpoint(GROUND - (0, 0, 0.1)))

    def climb(self):
        self.arm()
        leg = Leg(GROUND, TOP, 0.6)
        by_itself = self.link.take_off(GROUND, TOP, leg.duration)
        self.until(lambda: self.off(TOP) < 0.05, lambda elapsed: None if by_itself else leg.setpoint(elapsed))

    def off(self, position):
        return math.dist(self.bench.position("cf1"), position)


@pytest.fixture
def stand(request, scenario_of, tmp_path):
    block = BLOCKS[request.param](tmp_path) | OWN_FRAME
    with Stand(scenario_of([(TOP, TOP, {"vehicle": block})])) as made:
        yield made


@each(*BLOCKS)
def test_a_link_flies_its_vehicle_in_the_world_frame_and_lands_it(stand):
    stand.climb()
    leg = Leg(TOP, TOP + np.array([0.8, -0.4, 0.2]), 0.5)

    def turned(elapsed):
        return dataclasses.replace(leg.setpoint(elapsed), yaw=0.7)

    stand.run(1.5, turned)
    position, velocity, _ = stand.vehicle.airframe.motion.reshape(3, 3)
    assert velocity[0] > 0.25 and math.dist(stand.sample.position, position) < 0.12
    assert stand.sample.velocity is None or math.dist(stand.sample.velocity, velocity) < 0.12
    stand.run(3, lambda elapsed: turned(elapsed + 1.5))
    assert stand.off(leg.end) < 0.1
    assert abs(stand.sample.yaw - 0.7) < 0.05 and abs(stand.vehicle.airframe.body.yaw + 2.0 - 0.7) < 0.05

    floor = leg.end * (1, 1, 0)
    stand.link.land(floor, 2.0)
    stand.until(lambda: stand.vehicle.landed, Leg(leg.end, floor - (0, 0, 0.3), 0.5).setpoint)
    stand.link.disarm()
    stand.until(lambda: not (stand.link.armed or stand.vehicle.armed))
    assert stand.bench.referee.status == "safe" and not (stand.link.refusal or stand.link.taken_over)


@each("odometry", "crazyswarm2", "go_to", "px4", "ardupilot", "px4_msgs", "mavros px4")
def test_a_released_link_passes_no_setpoint_yet_can_still_stop_the_motors(stand):
    stand.climb()
    stand.run(0.3, lambda _: Setpoint(TOP))
    stand.link.release()
    stand.run(0.8, lambda _: Setpoint(TOP + np.array([2, 0, 0])))
    assert stand.off(TOP) < 0.3 and stand.vehicle.armed
    stand.link.stop()
    stand.until(lambda: not stand.vehicle.armed, timeout=0.3)


@each("odometry", "go_to", "px4_msgs", "mavros ardupilot")
def test_a_joystick_on_the_setpoint_topic_is_told_as_a_take_over_and_our_own_stream_is_not(stand):
    stand.climb()
    stand.run(0.3, lambda _: Setpoint(TOP))
    assert not stand.link.taken_over
    stand.bench.inject("cf1", "joystick")
    stand.until(lambda: stand.link.taken_over, lambda _: Setpoint(TOP), timeout=2)
    assert (
        f"another node is commanding it on {stand.vehicle.spec.setpoints_on('cf1')}" == stand.link.taken_over
    )
    assert stand.link.objection()


@each("go_to")
def test_a_crazyflie_on_go_to_follows_unseen_and_hovers_when_its_radio_is_cut(stand):
    stand.climb()
    leg = Leg(TOP, TOP + np.array([2, 0, 0]), 0.6)
    stand.run(0.2, lambda _: Setpoint(TOP))
    stand.bench.inject("cf1", "mute")
    stand.run(1.4, leg.setpoint)
    assert stand.off(leg.setpoint(1.4).position) < 0.15
    stand.bench.inject("cf1", "cut")
    stand.bench.step(2.6)
    assert stand.vehicle.armed and stand.off(leg.setpoint(1.4).position) < 0.4


@each("crazyswarm2", "go_to")
def test_a_crazyflies_logged_target_shows_that_it_is_deaf_and_then_that_a_transmitter_has_it(stand):
    stand.climb()
    stand.run(1.0, lambda _: Setpoint(TOP))
    link = stand.link
    leg = Leg(TOP, TOP + np.array([3, 0, 0]), 0.6)
    stand.run(1.5, lambda elapsed: pytest.fail("a false alarm") if link.deaf else leg.setpoint(elapsed))
    assert not link.caveat()
    stand.vehicle.go_to = stand.vehicle.full_state = lambda *_: None
    stand.until(lambda: link.deaf, lambda elapsed: leg.setpoint(1.5 + elapsed), timeout=0.8)
    assert not link.taken_over
    stand.bench.inject("cf1", "takeover")
    stand.until(lambda: link.taken_over, lambda _: Setpoint(TOP), timeout=0.5)
    assert "transmitter" in link.taken_over


@each("go_to")
def test_a_logged_target_of_the_wrong_variables_is_refused_and_a_missing_one_warned_of(stand):
    from dcs_ros.nodes.pilot import open_link

    stand.vehicle._log = lambda _: None
    stand.vehicle.logged_target = np.zeros(3)
    stand.until(stand.link.objection)
    assert "/cf1/dcs_target has 3 values" in stand.link.objection()
    unlogged = stand.enter_context(closing(open_link(stand.node, "cf2", stand.vehicle.spec)))
    assert "nothing publishes /cf2/dcs_target" in unlogged.caveat()
    assert "does not publish /cf2/status" in unlogged.caveat()


@each("go_to")
def test_a_crazyflies_status_shows_a_flat_battery_a_lock_and_that_it_did_not_arm(stand):
    stand.bench.inject("cf1", "low-battery")
    stand.until(lambda: stand.link.battery_warning, timeout=60)
    stand.vehicle.emergency()
    stand.until(lambda: "locked" in stand.link.objection())
    stand.link.arm(stand.bench.time)
    stand.until(lambda: stand.link.refusal)
    assert stand.link.refusal == "it did not arm: it is locked: restart it" and not stand.link.armed


@each("crazyswarm2 odometry")
def test_the_velocity_of_either_crazyswarm2_server_is_right_or_left_out(stand):
    stand.climb()
    leg = Leg(TOP, TOP + np.array([3, 0, 0]), 1.0)
    stand.run(2, leg.setpoint)
    assert stand.sample.velocity == pytest.approx([1, 0, 0], abs=0.15)
    stand.vehicle.set_parameter("cflib", 1)
    stand.until(lambda: stand.sample.velocity is None, lambda elapsed: leg.setpoint(2 + elapsed), timeout=1)


@each("odometry", *AUTOPILOTS_ON_ROS)
def test_a_battery_is_read(stand):
    stand.bench.inject("cf1", "low-battery")
    stand.until(lambda: stand.link.charge == pytest.approx(0.1), timeout=60)


@each("crazyswarm2")
def test_the_guard_makes_a_crazyflie_hover_when_its_stream_stops_unless_it_was_released(stand):
    from dcs_ros.nodes.guard import make_guards

    team = TeamView(stand.scenario)
    (guard,) = make_guards(stand.node, stand.scenario, team)
    stand.connect()
    stand.climb()
    leg = Leg(TOP, TOP + np.array([2, 0, 0]), 0.6)

    def watch():
        guard.watch(stand.bench.time)

    for phase, stream, silence, mode in (
        (Phase.RELEASED, lambda _: Setpoint(TOP), 0.7, "level"),
        (Phase.FLYING, leg.setpoint, 2.6, "high-level"),
    ):
        team.vehicle(VehicleState(0, 0.0, phase, TOP, np.zeros(3), True, TOP, False), 0.0)
        stand.run(1.0, lambda elapsed, stream=stream: watch() or stream(elapsed))
        stand.run(silence, lambda _: watch())
        assert stand.vehicle.mode == mode
    assert stand.vehicle.armed and stand.off(leg.setpoint(1.5).position) < 0.15


@each("odometry", "px4", "ardupilot", "px4_msgs", "mavros ardupilot")
def test_a_refusal_to_arm_is_told(stand):
    stand.bench.inject("cf1", "refuse-arm")
    stand.arm()
    assert "arm" in stand.link.refusal and not stand.link.armed


@each("px4", "ardupilot", "px4_msgs")
def test_commands_are_repeated_until_they_get_through(stand):
    stand.bench.inject("cf1", "drop-commands")
    stand.climb()
    assert stand.vehicle.armed and not stand.link.refusal


@each("px4_msgs", "mavros px4")
def test_a_switch_of_mode_is_told_as_a_take_over_and_ends_the_setpoints(stand):
    stand.climb()
    stand.bench.inject("cf1", "takeover")
    stand.until(lambda: stand.link.taken_over, lambda _: Setpoint(TOP), timeout=0.25)
    assert stand.link.taken_over.endswith(("switched it to POSITION", "switched it out of OFFBOARD"))
    stand.run(0.8, lambda _: Setpoint(TOP + np.array([2, 0, 0])))
    assert stand.off(TOP) < 0.3


@pytest.mark.ros
@pytest.mark.parametrize("kind", ["px4_msgs", "mavros ardupilot"])
def test_with_a_site_the_origin_comes_from_the_autopilot(scenario_of, kind):
    site = {"latitude": -33.9, "longitude": 151.2, "altitude": 30}
    block = BLOCKS[kind](None) | {"ground": [40, -25, 2]}
    with Stand(scenario_of([((40, -25, 3), (40, -25, 3), {"vehicle": block})], site=site)) as stand:
        stand.until(lambda: stand.sample, timeout=60)
        assert stand.vehicle.airframe.position == pytest.approx([0, 0, 0], abs=0.01)
        assert stand.sample.position == pytest.approx([40, -25, 2], abs=0.02)


@each("mavros px4")
def test_an_absent_mavros_or_px4_is_named_and_so_is_a_mavros_behind_a_plain_link(stand):
    from mavros_msgs.msg import Mavlink

    from dcs_ros.nodes.pilot import open_link

    def link_with(**keys):
        return stand.enter_context(closing(open_link(stand.node, "cf2", VehicleSpec(**keys))))

    assert "no MAVROS publishes /uas1/mavlink_source" in link_with(link="mavros", autopilot="px4").missing(0)
    assert "answers under /px4_1/fmu:" in link_with(link="px4_msgs", namespace="/px4_1").missing(0)
    plain = link_with(link="ros", setpoint_topic="/uav/mavros/setpoint_trajectory/local")
    assert "no Odometry" in plain.missing(0) and not plain.objection()
    stand.node.create_publisher(Mavlink, "/uav/mavros/state", 1)  # Any of its types will do.
    stand._deliver(plain.objection)
    assert plain.objection().startswith("/uav/mavros is MAVROS") and plain.missing(0) == plain.objection()
    assert not link_with(link="ros").objection()


def test_a_packet_is_split_into_the_fields_that_mavros_has_and_joined_again():
    packet = bytes.fromhex("fd2000000007c04c00000000803f" + "00" * 24 + "900107010e46")  # arm system 7
    fields = to_fields(packet)
    assert (fields["len"], fields["sysid"], fields["compid"], fields["msgid"]) == (32, 7, 192, 76)
    assert fields["payload64"] == [0x3F800000, 0, 0, 0x0107019000000000] and fields["checksum"] == 0x460E
    assert to_packet(SimpleNamespace(**fields)) == packet
    first_version = SimpleNamespace(**fields | {"magic": 0xFE, "len": 5})
    assert to_packet(first_version).hex() == "fe050007c04c" + "0000803f00" + "0e46"


def test_the_wrong_system_or_autopilot_is_named_and_a_busy_port_refused(scenario_of):
    from dcs_ros.links.mavlink.link import MavlinkLink

    with Stand(scenario_of([(TOP, TOP, mavlink("px4", system=3))])) as stand:
        spec = stand.vehicle.spec
        with pytest.raises(dcs_ros.InputError, match="cannot be opened"):
            MavlinkLink(spec)
        for change, cause in (
            ({"system": 1}, "but one from system 3"),
            ({"autopilot": "ardupilot"}, "not run"),
        ):
            stand.link.close()
            stand.link = stand.enter_context(closing(MavlinkLink(spec.model_copy(update=change))))
            stand.run(1.5)
            assert cause in stand.link.missing(stand.bench.time)
