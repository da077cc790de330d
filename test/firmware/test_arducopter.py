"""Flights of ArduCopter's own simulator, as docs/simulators.md sets it up."""

import socket
import struct
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from pymap3d import enu2geodetic, geodetic2enu
from pymavlink.dialects.v20 import ardupilotmega as mav

from support.examples import blocks, load_scenarios
from support.firmware import Launch, Truth, wait_for
from support.hil_rig import free_port

pytestmark = pytest.mark.firmware("arducopter")

PAGE = Path(__file__).parents[2] / "docs" / "simulators.md"
LOITER = 5
TRUTH_RATE = 25  # Hz
FLIGHT_TIMEOUT = 240  # s, of which the estimators take 40 to start


class Copter:
    """One simulator. Its first serial port is the pilot's, and its second tells the test its true state."""

    def __init__(self, programs, program, scenario, index, truth):
        self.name = scenario.drones[index].name
        self._truth = truth
        self._site = scenario.site.latitude, scenario.site.longitude, scenario.site.altitude
        self._transmitter = ("127.0.0.1", free_port())
        self._socket = programs.enter_context(closing(socket.socket(type=socket.SOCK_DGRAM)))
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.2)
        self.heartbeat = None
        spec = scenario.vehicles[index]
        latitude, longitude, _ = enu2geodetic(*scenario.starts[index][:2], 0, *self._site)
        changes = programs.folder / f"{self.name}.parm"
        changes.write_text(next(block for block in blocks(PAGE, "text") if block.startswith("# agile.parm")))
        stock = program.parents[3] / "Tools/autotest/default_params/copter.parm"
        flags = {
            "model": "quad",
            "instance": index,
            "sysid": spec.system_id,
            "home": f"{latitude:.8f},{longitude:.8f},{scenario.site.altitude},0",
            "defaults": f"{stock},{changes}",
            "serial0": spec.address.replace("udpin", "udpclient"),
            "serial1": f"udpclient:127.0.0.1:{self._socket.getsockname()[1]}",
            "serial2": "none",
            "rc-in-port": self._transmitter[1],
        }
        programs.start(self.name, [program, *(f"--{flag}={value}" for flag, value in flags.items())])
        self._over = threading.Event()
        listener = threading.Thread(target=self._listen)
        listener.start()
        programs.callback(listener.join)
        programs.callback(self._over.set)

    @property
    def armed(self):
        return bool(self.heartbeat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)

    def switch_to_loiter(self):
        """Centre the transmitter's sticks, and move its mode switch to the fifth position."""
        self._socket.sendto(struct.pack("<8H", *[1500] * 4, 1700, 1000, 1000, 1800), self._transmitter)

    def _listen(self):
        codec = mav.MAVLink(None, 254)
        codec.robust_parsing = True
        request = codec.command_long_encode(
            0,
            0,
            mav.MAV_CMD_SET_MESSAGE_INTERVAL,
            0,
            mav.MAVLINK_MSG_ID_SIM_STATE,
            1e6 / TRUTH_RATE,
            *[0] * 5,
        )
        while not self._over.is_set():
            try:
                data, sender = self._socket.recvfrom(4096)
            except TimeoutError:
                continue
            for message in codec.parse_buffer(data) or ():
                if message.get_type() == "SIM_STATE":
                    place = geodetic2enu(
                        message.lat_int / 1e7, message.lon_int / 1e7, message.alt, *self._site
                    )
                    self._truth.add(self.name, time.monotonic(), place)
                elif message.get_type() == "STATUSTEXT":
                    print(self.name, message.text)
                elif message.get_type() == "HEARTBEAT":
                    self.heartbeat = message
                    if not len(self._truth.path(self.name)):
                        self._socket.sendto(request.pack(codec), sender)


@pytest.fixture
def scenario(tmp_path):
    return next(each for each in load_scenarios(PAGE, tmp_path) if each.name == "copters")


@pytest.fixture
def truth(scenario):
    return Truth(scenario)


@pytest.fixture
def copters(installed, programs, scenario, truth):
    return [Copter(programs, installed, scenario, index, truth) for index in scenario.vehicles]


def assert_down(copter, truth):
    wait_for(lambda: not copter.armed)
    assert truth.position(copter.name)[2] == pytest.approx(truth.path(copter.name)[0, 3], abs=0.03)


def test_two_arducopters_cross_from_ground_to_ground(programs, scenario, truth, copters):
    launch = Launch(programs, scenario)
    assert launch.finish(FLIGHT_TIMEOUT) == 0 and launch.summary()["status"] == "arrived"
    assert truth.least_separation() > 2 * scenario.radii.max()
    for copter, start, goal in zip(copters, scenario.starts, scenario.goals, strict=True):
        assert_down(copter, truth)
        assert truth.position(copter.name)[:2] == pytest.approx(goal[:2], abs=0.2)
        path = truth.path(copter.name)[:, 1:]
        above_start = np.linalg.norm((path - start)[:, :2], axis=1) < 0.2
        assert path[above_start, 2].max() == pytest.approx(start[2], abs=0.1)


def test_one_that_a_safety_pilot_takes_is_left_to_them_and_the_other_lands_clear(
    programs, scenario, truth, copters
):
    taken, other = copters
    launch = Launch(programs, scenario)
    launch.wait_for(lambda: launch.phases().get(taken.name) == "flying", FLIGHT_TIMEOUT)
    launch.wait_for(lambda: truth.position(taken.name)[0] > -1.2)
    taken.switch_to_loiter()
    assert launch.finish() == 1
    assert launch.phases() == {taken.name: "released", other.name: "landed"}
    assert truth.least_separation() > 2 * scenario.radii.max()
    assert taken.armed and taken.heartbeat.custom_mode == LOITER and truth.position(taken.name)[2] > 1
    assert_down(other, truth)
