"""Links that call a vehicle of the rig directly, in place of a ROS link and its driver."""

import math
from collections import defaultdict
from types import SimpleNamespace

from dcs_ros.hil.control import TICK, Target
from dcs_ros.hil.faults import Fault
from dcs_ros.links.crazyflie.go_to import DURATION, GoToFollower
from dcs_ros.links.crazyflie.logged_target import LoggedTargetCheck
from dcs_ros.links.crazyflie.supervisor import Supervisor
from dcs_ros.ros.vehicle_messages import load_vehicle_messages
from dcs_ros.vehicles.link import Link, Sample, Setpoint

PHASE = 3  # ticks by which the poses are out of step with the pilot


class Wire:
    """Carries MAVLink's bytes between a link and its vehicle, in place of a port."""

    def __init__(self, vehicle):
        self.write = lambda data: vehicle.receive(data)  # A test may replace that method later.
        self._vehicle = vehicle

    def read(self, size):
        return b"".join(self._vehicle.transmit())

    def close(self):
        pass


class DirectLink(Link):
    """Stands in for the plain ROS link. The vehicle's frame must be the world's."""

    def __init__(self, vehicle):
        self.vehicle = vehicle
        self._samples = []
        self._streaming = False

    def exchange(self, timeout):
        vehicle = self.vehicle
        period = round(1 / (vehicle.parameters["pose_frequency"] * TICK))
        if (vehicle.ticks - PHASE) % period == 0 and (seen := vehicle.measurement()):
            velocity = None if vehicle.spec.poses_only else seen.velocity
            stamped = vehicle.airframe.latency * (
                vehicle.spec.link == "ros"
            )  # Crazyswarm2 stamps on arrival.
            self._samples = [Sample(vehicle.time - stamped, seen.position, velocity)]
            self.charge = vehicle.charge if vehicle.spec.link == "ros" else None

    def poll(self, now):
        samples = self._samples
        self._samples = []
        return samples

    def missing(self, now):
        return ""

    def send(self, setpoint, now):
        if self._streaming:
            self._pass_on(setpoint, now)

    def _pass_on(self, setpoint, now):
        self.vehicle.follow(Target(**vars(setpoint)))

    def arm(self, now):
        self.vehicle.arm(True)
        self.armed = True

    def take_off(self, ground, top, seconds):
        self._streaming = True
        return False

    def land(self, ground, seconds):
        pass

    def disarm(self):
        self.vehicle.arm(False)
        self.armed = False

    def stop(self):
        self.vehicle.emergency()

    def release(self):
        self._streaming = False


class DirectCrazyflieLink(DirectLink):
    def __init__(self, vehicle):
        super().__init__(vehicle)
        self._target_check = LoggedTargetCheck()
        self._targets_logged = 0
        self._supervisor = Supervisor()
        self._statuses = 0

    def poll(self, now):
        vehicle = self.vehicle
        if not self._streaming:
            self._target_check = LoggedTargetCheck()
        due = math.floor((vehicle.ticks - PHASE) * TICK * vehicle.parameters["target_frequency"] + 1e-6)
        if due > self._targets_logged and Fault.CUT not in vehicle.faults:
            self._targets_logged = due
            target = vehicle.logged_target
            self._target_check.hear(Setpoint(target[:3], acceleration=target[3:]), now)
        supervisor = self._supervisor
        due = math.floor(vehicle.time * vehicle.parameters["status_frequency"])
        if due > self._statuses and Fault.CUT not in vehicle.faults:
            self._statuses = due
            supervisor.hear(*vehicle.status, now)
        self.armed = supervisor.armed(now)
        self.landed = supervisor.missed_take_off or None
        self.refusal = self.refusal or supervisor.refusal()
        self.battery_warning = supervisor.battery_warning
        self.deaf = self._target_check.deaf(now)
        self.taken_over = "a transmitter has it" * self._target_check.overridden
        return super().poll(now)

    def objection(self):
        return self._supervisor.objection()

    def arm(self, now):
        self.refusal = ""
        self.vehicle.arm(True)
        self._supervisor.reset()
        self._supervisor.asked_to_arm(now)

    def disarm(self):
        self.release()
        self.vehicle.arm(False)
        self._supervisor.asked_to_disarm()

    def _pass_on(self, setpoint, now):
        self.vehicle.full_state(Target(**vars(setpoint)))
        self._target_check.expect(setpoint, now)

    def take_off(self, ground, top, seconds):
        self.vehicle.takeoff(top[2], seconds)
        self._supervisor.asked_to_take_off(self.vehicle.time)
        self._streaming = True
        return True

    def land(self, ground, seconds):
        self.release()
        self.vehicle.notify_setpoints_stop()
        self.vehicle.land(ground[2], seconds)


class DirectGoToLink(DirectCrazyflieLink):
    def __init__(self, vehicle):
        super().__init__(vehicle)
        self._follower = GoToFollower()

    def poll(self, now):
        if target := self._follower.target(now):
            self._target_check.expect(target, now)
        samples = super().poll(now)
        for sample in samples:
            self._follower.see(sample, now)
        return samples

    def _pass_on(self, setpoint, now):
        if goal := self._follower.goal(setpoint, now):
            self.vehicle.go_to(goal.position, 0.0, DURATION, goal.relative)


def direct_link_to(vehicle):
    kind = (
        DirectLink
        if vehicle.spec.link == "ros"
        else DirectGoToLink
        if vehicle.spec.by_go_to
        else DirectCrazyflieLink
    )
    return kind(vehicle)


def px4_link_to(vehicle, site):
    """Make a px4_msgs link whose messages go straight to its vehicle, in place of topics."""
    load_vehicle_messages(["px4_msgs"])
    from dcs_ros.hil.px4_dds_driver import deliver
    from dcs_ros.links.px4_dds.link import Px4DdsLink
    from dcs_ros.links.px4_dds.topics import TYPES

    waiting = defaultdict(list)

    def take(topic):
        for sent, fields in vehicle.publications():
            waiting[sent].append(TYPES[sent](**fields))
        return waiting.pop(topic, [])[-1 if topic == "vehicle_local_position" else 0 :]

    def publish(topic, **fields):
        deliver(vehicle, topic, TYPES[topic](**fields))

    topics = SimpleNamespace(publish=publish, take=take, rival=lambda now: "")
    return Px4DdsLink(topics, vehicle.name, vehicle.spec, site)
