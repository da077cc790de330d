"""``dcs hil`` as a user runs it, and MAVSDK as a second reading of MAVLink."""

import math
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import psutil
import pytest

from dcs_ros.cli import main
from dcs_ros.hil.control import Target
from dcs_ros.hil.faults import Fault
from dcs_ros.hil.fleet import make_fleet
from dcs_ros.hil.ports import open_port
from dcs_ros.hil.truth import RigReferee, Sample
from dcs_ros.logs.trajectory import COLUMNS
from dcs_ros.scenario import save_scenario
from support.hil_rig import EXACT, PROMPT, TEST_TIMEOUT, Bench, RunningRig, free_port, tuned

pytest.importorskip("rotorpy")
mavutil = pytest.importorskip("pymavlink.mavutil")


def drone(x, **vehicle):
    return (x, 0, 1), (x, 0, 1), {"vehicle": vehicle}


def mavlink(x, address, autopilot="px4", **keys):
    return drone(x, link="mavlink", autopilot=autopilot, address=address, **keys)


@pytest.fixture
def dcs(monkeypatch, capsys, tmp_path):
    """Run a command in this process. Returns its status and its complaints."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dcs_ros.cli.hil.catch_signals", lambda *_: [])  # They are pytest's.

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["dcs", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, capsys.readouterr().err

    return run


def test_mavsdk_flies_px4_over_udp_and_arducopter_over_a_serial_port(scenario_of, tmp_path):
    mavsdk = pytest.importorskip("mavsdk")
    from mavsdk.plugins.action import Action
    from mavsdk.plugins.offboard import Offboard, PositionNedYaw
    from mavsdk.plugins.telemetry import Telemetry

    port = free_port()
    terminal = tmp_path / "tty"
    scenario = scenario_of(
        [
            mavlink(0, f"udpin:127.0.0.1:{port}", origin=[0, -1, 0]),
            mavlink(3, str(terminal), "ardupilot", origin=[2, 0, 0], system=7),
        ]
    )

    def mission(name, url, north, east, goal):
        station = mavsdk.Mavsdk(
            mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION)
        )
        try:
            station.add_any_connection(url)
            system = station.first_autopilot(TEST_TIMEOUT)
            action = Action(system)
            offboard = Offboard(system)
            telemetry = Telemetry(system)
            telemetry.set_rate_position_velocity_ned(10)
            action.set_takeoff_altitude(0.6)
            action.arm()
            rig.wait_for(telemetry.armed)
            action.takeoff()
            rig.wait_for(lambda: telemetry.position_velocity_ned().position.down_m < -0.45)
            offboard.set_position_ned(PositionNedYaw(north, east, -0.6, 90))
            offboard.start()
            rig.wait_for(lambda: math.dist(rig.position(name), goal) < 0.1)
            action.land()
            rig.wait_for(lambda: rig.rows(name)[-1]["armed"] == "0")
        finally:
            station.destroy()

    with (
        RunningRig(scenario, tmp_path, "--param=COM_DISARM_LAND=0.1", "--param=rangefinder=0") as rig,
        ThreadPoolExecutor() as pool,
    ):
        flights = [
            pool.submit(mission, "cf1", f"udpin://127.0.0.1:{port}", 1.4, -0.2, (-0.2, 0.4, 0.6)),
            pool.submit(mission, "cf2", f"serial://{terminal}:57600", -0.3, 1.2, (3.2, -0.3, 0.6)),
        ]
        for flight in flights:
            flight.result()
        verdict = rig.verdict()
    assert verdict["status"] == "safe" and verdict["min_separation"] == pytest.approx(3, abs=0.05)
    assert [(state["armed"], state["landed"]) for state in verdict["vehicles"].values()] == [
        (False, True)
    ] * 2
    assert {"TAKEOFF", "OFFBOARD", "LAND"} <= {row["mode"] for row in rig.rows("cf1")}
    assert rig.process.returncode == 0 and not terminal.is_symlink()


@pytest.mark.ros
def test_each_vehicle_is_a_process_that_takes_faults_and_is_missed_if_it_dies(scenario_of, tmp_path, dcs):
    pytest.importorskip("rclpy")
    from dcs_ros.bringup.description import claim_domain

    drones = [drone(0, link="ros"), ((1, 1, 1), (1, 1, 1)), mavlink(2, f"udpout:localhost:{free_port()}")]
    with RunningRig(scenario_of(drones), tmp_path, "--fault=cf1:mute", domain=claim_domain()) as rig:
        assert tuple(rig.rows()[0])[:11] == COLUMNS[:11]
        assert [(row["drone"], row["faults"]) for row in rig.rows()[:2]] == [("cf1", "mute"), ("cf3", "")]
        assert dcs("fault", "all", "cut", "--rig", rig.folder) == (0, "")
        rig.wait_for(lambda: [row["faults"] for row in rig.rows()[-2:]] == ["cut mute", "cut"])
        status, complaint = dcs("fault", "cf2", "cut", "--rig", rig.folder)
        assert status == 2 and "Choose from cf1, cf3, all" in complaint
        assert "another rig is running" in dcs("hil", rig.file, "--out", rig.folder, "--overwrite")[1]
        first, second = psutil.Process(rig.process.pid).children()
        first.kill()
        assert rig.process.wait(TEST_TIMEOUT) == 1 and not second.is_running()
        assert rig.verdict()["status"] == "aborted"
    assert "no rig is running" in dcs("fault", "cf1", "cut", "--rig", rig.folder)[1]
    assert "already exists" in dcs("hil", rig.file, "--out", rig.folder)[1]


@pytest.mark.parametrize("scheme", ["udpin", "udpout", "tcp", "serial"])
def test_pymavlink_reaches_a_vehicle_at_each_kind_of_address(scenario_of, tmp_path, scheme):
    port = free_port(socket.SOCK_STREAM if scheme == "tcp" else socket.SOCK_DGRAM)
    address = str(tmp_path / "tty") if scheme == "serial" else f"{scheme}:127.0.0.1:{port}"
    with (
        Bench(scenario_of([mavlink(0, address)])) as bench,
        closing(mavutil.mavlink_connection(address)) as link,
    ):
        for _ in range(1000):
            link.mav.command_long_send(1, 1, mavutil.mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0, 1, *[0] * 6)
            bench.step()
            if answer := link.recv_match(type="COMMAND_ACK", blocking=True, timeout=0.01):
                break
        assert answer.result == 0 and bench.vehicles["cf1"].armed


@pytest.mark.parametrize(
    "address", ["udpin:0.0.0.0:14540", "udpout:192.0.2.1:14540", "tcp:drone.invalid:5760"]
)
def test_an_address_that_is_not_loopback_is_refused_before_any_socket_is_made(monkeypatch, address):
    for name in ("socket", "getaddrinfo", "gethostbyname"):
        monkeypatch.delattr(socket, name)
    with pytest.raises(ValueError, match="not a loopback address"):
        open_port(address)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ([], "drones[0].vehicle.address: the rig will not put its serial port at"),
        (["--fault", "cut"], "write DRONE:FAULT"),
        (["--fault", "cf1:cut@-1"], "write DRONE:FAULT"),
        (["--fault", "cf1:cut@nan"], "write DRONE:FAULT"),
        (["--fault", "cf1:melt"], 'no fault called "melt"'),
        (["--fault", "cf9:cut"], 'no vehicle "cf9"'),
        (["--fault", "all:drop-acks"], "cf2 (plain ROS) has no fault drop-acks"),
        (["--param", "GUID_TIMEOUT=1"], "no vehicle has such a parameter"),
        (["--param", "COM_OF_LOSS_T=soon"], "write COM_OF_LOSS_T=NUMBER"),
        (["--param", "COM_OBL_RC_ACT=3"], "cannot use this value"),
        (["--duration", "0"], "must be a positive number"),
    ],
)
def test_bad_input_is_named_and_costs_no_file(scenario_of, tmp_path, dcs, flags, complaint):
    (precious := tmp_path / "precious").write_text("kept")
    save_scenario(scenario_of([mavlink(0, str(precious)), drone(1, link="ros")]), tmp_path / "bad.yaml")
    status, said = dcs("hil", "bad.yaml", *flags)
    assert status == 2 and complaint in said
    assert precious.read_text() == "kept" and not (tmp_path / "runs").exists()


def test_a_scenario_without_vehicles_is_refused(dcs):
    status, said = dcs("hil", "circle8")
    assert status == 2 and "vehicle block" in said


@pytest.mark.parametrize(
    ("goal", "cut", "status", "reason"),
    [
        ((0, 0, 0.5), False, "safe", ""),
        ((1, 0, 0.1), False, "collision", "cf1 and cf2"),
        ((0, 1, 0.5), False, "collision", "cf1 touched obstacles[0]"),
        ((0, 0, 0.5), True, "crash", "cf1 hit the ground"),
    ],
)
def test_the_verdict_names_collisions_and_crashes(scenario_of, goal, cut, status, reason):
    pillar = {"type": "cylinder", "center": [0, 1], "radius": 0.2}
    scenario = scenario_of([drone(x, link="crazyswarm2") for x in (0, 1)], obstacles=[pillar])
    fleet = make_fleet(scenario)
    referee = RigReferee(scenario)
    tuned(fleet[0], EXACT | PROMPT).arm(True)
    for tick in range(150 if cut else 60):
        fleet[0].full_state(Target(np.array(goal, float), np.zeros(3), np.zeros(3)))
        if cut and tick == 10:
            fleet[0].inject(Fault.CUT)
        for vehicle in fleet.values():
            vehicle.step()
        referee.watch([Sample.take(vehicle) for vehicle in fleet.values()])
    assert referee.status == status and reason in referee.reason
