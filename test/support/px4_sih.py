"""A team of PX4s in PX4's own simulator, SIH, with their true positions and a room's motion capture."""

import os
import re
import select
import socket
import time

import numpy as np
from pymap3d import enu2geodetic, geodetic2enu
from pymavlink.dialects.v20 import common as mav
from transforms3d.euler import quat2euler

from dcs_ros.hil.telemetry import USUAL_SITE
from dcs_ros.links.mavlink.autopilots import AUTOPILOTS
from dcs_ros.vehicles.airspace import stated_grounds
from support.firmware import Truth, wait_for

# Instance i has these ports, plus i.
ONBOARD_PORT = 14580  # its own end of the pilot's link
PILOT_PORT = 14540
TRUTH_PORT = 19410
# The pilot's link is as in PX4's own script. Those for a ground station, camera and gimbal only cost time.
LINKS = f"""
mavlink start -u $(({ONBOARD_PORT}+px4_instance)) -o $(({PILOT_PORT}+px4_instance)) -r 4000000 -f -m onboard
mavlink start -u $((19450+px4_instance)) -o $(({TRUTH_PORT}+px4_instance)) -r 400000 -m custom
mavlink stream -u $((19450+px4_instance)) -s HIL_STATE_QUATERNION -r 50
"""
CAPTURE_STD = 0.01  # m and rad. The truth comes in steps of about 1 cm.
CAPTURE_COVARIANCE = [CAPTURE_STD**2 * (place in (0, 6, 11, 15, 18, 20)) for place in range(21)]
# What PX4's manual asks for under motion capture, and a failsafe that works without a global position.
INDOORS = {
    "EKF2_EV_CTRL": 11,
    "EKF2_HGT_REF": 3,
    "EKF2_EVP_NOISE": CAPTURE_STD,
    "EKF2_GPS_CTRL": 0,
    "EKF2_BARO_CTRL": 0,
    "EKF2_MAG_TYPE": 5,
    "COM_OBL_RC_ACT": 4,
    # SIH's IMU is far noisier than the estimator assumes. With the defaults it takes half a minute to align,
    # and may then lose hold of so precise a pose.
    "EKF2_ANGERR_INIT": 0.02,
    "EKF2_GYR_NOISE": 0.1,
    "EKF2_ACC_NOISE": 1.0,
    "EKF2_EVP_GATE": 30,
}
POSITION_MODE = 3
STAGGER = 2.0  # s between starts. All have one seed, and would otherwise share their errors.


class Px4Team:
    """Starts instance i for the scenario's drone i, at its ``ground`` and with these parameters of PX4's.

    Without a ``site`` they navigate by motion capture, for which each is sent its true pose.
    """

    def __init__(self, build, programs, scenario, **parameters):
        self._build = build
        self._parameters = parameters
        self._site = scenario.site or USUAL_SITE
        self._indoors = scenario.site is None
        self._names = [drone.name for drone in scenario.drones]
        self.truth = Truth(scenario)
        self.modes = {name: [] for name in self._names}  # of its own heartbeats, at 1 Hz
        self._sockets = []
        self._talkers = []
        self._to_take_over = set()
        for index, ground in stated_grounds(scenario).items():
            port = programs.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            port.bind(("127.0.0.1", TRUTH_PORT + index))
            self._sockets.append(port)
            self._talkers.append(mav.MAVLink(None, 255, mav.MAV_COMP_ID_MISSIONPLANNER))
            self._start(programs, index, ground)
            time.sleep(0 if self._indoors else STAGGER)
        programs.callback(self._save_truth, programs.folder)
        programs.repeat(self._serve)
        for name in self._names:
            wait_for(lambda name=name: re.search("script returned|already running", programs.output(name)))
            assert "script returned successfully" in programs.output(name)

    def take_over(self, name):
        """Switch it to Position mode, as a safety pilot would whose sticks are centred."""
        self._to_take_over.add(self._names.index(name))

    def _start(self, programs, index, ground):
        site = self._site
        latitude, longitude, _ = enu2geodetic(*ground[:2], 0, site.latitude, site.longitude, site.altitude)
        parameters = {
            "SIH_LOC_LAT0": round(latitude * 1e7),
            "SIH_LOC_LON0": round(longitude * 1e7),
            "SIH_LOC_H0": site.altitude + ground[2],
            "SDLOG_MODE": -1,
            **(INDOORS if self._indoors else {}),
            **self._parameters,
        }
        (folder := programs.folder / self._names[index]).mkdir()
        lines = [f"param set {name} {value}\n" for name, value in parameters.items()]
        (folder / "px4-rc.params").write_text("".join(lines))  # PX4 looks for both on the PATH.
        (folder / "px4-rc.mavlink").write_text(LINKS)
        programs.start(
            self._names[index],
            [self._build / "bin" / "px4", "-d", "-i", index, self._build / "etc"],
            PX4_SIM_MODEL="sihsim_quadx",
            PATH=f"{folder}{os.pathsep}{os.environ['PATH']}",
        )

    def _save_truth(self, folder):
        for name in self._names:
            np.savetxt(folder / name / "truth.csv", self.truth.path(name), "%.3f", ",", header="t,x,y,z")

    def _serve(self):
        for port in select.select(self._sockets, [], [], 0.1)[0]:
            index = self._sockets.index(port)
            data, peer = port.recvfrom(4096)
            talker = self._talkers[index]
            talker.robust_parsing = True
            for message in talker.parse_buffer(data) or ():
                if message.get_type() == "HEARTBEAT":
                    self.modes[self._names[index]].append(AUTOPILOTS["px4"].mode_name(message.custom_mode))
                elif message.get_type() == "HIL_STATE_QUATERNION":
                    for answer in self._on_truth(index, message):
                        port.sendto(answer.pack(talker), peer)

    def _on_truth(self, index, state):
        """Record a true state, and yield what the motion capture and the safety pilot send."""
        site = self._site
        east, north, _ = geodetic2enu(
            state.lat * 1e-7, state.lon * 1e-7, site.altitude, site.latitude, site.longitude, site.altitude
        )
        up = state.alt * 1e-3 - site.altitude
        self.truth.add(self._names[index], time.monotonic(), (east, north, up))
        if self._indoors:
            attitude = quat2euler(state.attitude_quaternion)
            yield mav.MAVLink_vision_position_estimate_message(
                0, north, east, -up, *attitude, CAPTURE_COVARIANCE
            )
            yield mav.MAVLink_manual_control_message(index + 1, 0, 0, 500, 0, 0)
        if index in self._to_take_over:
            self._to_take_over.remove(index)
            custom = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            yield mav.MAVLink_command_long_message(
                index + 1, 1, mav.MAV_CMD_DO_SET_MODE, 0, custom, POSITION_MODE, 0, 0, 0, 0, 0
            )


class Cable:
    """Carries instance ``index``'s link to a pilot that listens on ``pilot_port``, until it is ``cut``."""

    def __init__(self, programs, index, pilot_port):
        self.cut = False
        self._ends = [("127.0.0.1", ONBOARD_PORT + index), ("127.0.0.1", pilot_port)]
        self._socket = programs.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._socket.bind(("127.0.0.1", PILOT_PORT + index))
        programs.repeat(self._carry)

    def _carry(self):
        if select.select([self._socket], [], [], 0.1)[0]:
            data, sender = self._socket.recvfrom(4096)
            if not self.cut:
                self._socket.sendto(data, self._ends[sender == self._ends[0]])
