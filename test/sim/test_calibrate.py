"""``dcs calibrate`` finds again what a simulated flight was made with."""

import struct

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from typer.testing import CliRunner

from dcs_ros import InputError, load_scenario, simulate
from dcs_ros.calibration.bag import read_bag
from dcs_ros.calibration.flight import calibrate_flight
from dcs_ros.calibration.log import cut, read_csv
from dcs_ros.calibration.ulog import read_ulog
from dcs_ros.cli import app
from dcs_ros.sim.plant import make_plant
from dcs_ros.system.resources import shipped

NOISE = {"position": 0.002, "velocity": 0.03}
HOVER = [([0, 0, 1], [0, 0, 1])]


def flown(scenario, steps=1500, plant="model"):
    """Rows of time, measurement and command, under feedback on the measurement towards a goal that jumps."""
    vehicle, rng, rows, d = (
        make_plant(plant, scenario, 0, 0),
        np.random.default_rng(1),
        [],
        scenario.dimension,
    )
    before = scenario.drones[0].start[:d]
    for step in range(steps):
        if step % 25 == 0:
            goal = rng.uniform(-1, 1, d)
        seen = vehicle.measurement
        command, before = 2 * (goal - seen[:d]) - 2 * (seen[:d] - before) / scenario.dt, seen[:d]
        rows.append([step * scenario.dt, *seen, *command])
        vehicle.step(command)
    return np.array(rows)


def write_csv(path, rows, header="t,x,y,z,vx,vy,vz,ax,ay,az"):
    path.write_text(
        "\n".join([f"drone,{header}", *(f"cf1,{','.join(map(str, row))}" for row in rows.tolist())])
    )
    return path


def write_bag(path, rows, storage, poses=False):
    """The nose points north, so that the twist, which is in the body frame, has to be turned."""
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg((shipped("msg") / "Command.msg").read_text(), "dcs_ros/msg/Command"))

    def new(kind, *values):
        return store.types[(kind if "/" in kind else f"geometry_msgs/{kind}").replace("/", "/msg/")](*values)

    with Writer(path, version=8, storage_plugin=storage) as writer:
        topic = (
            ("/cf1/pose", "geometry_msgs/msg/PoseStamped")
            if poses
            else ("/cf1/odom", "nav_msgs/msg/Odometry")
        )
        odom = writer.add_connection(*topic, typestore=store)
        command = writer.add_connection("/cf1/command", "dcs_ros/msg/Command", typestore=store)
        for step, (time, x, y, z, vx, vy, vz, *acceleration) in enumerate(rows.tolist()):
            stamp = 1_800_000_000 * 10**9 + round(time * 1e9)
            header = new("std_msgs/Header", new("builtin_interfaces/Time", *divmod(stamp, 10**9)), "world")
            pose = new("Pose", new("Point", x, y, z), new("Quaternion", 0, 0, 0.5**0.5, 0.5**0.5))
            twist = new("Twist", new("Vector3", vy, -vx, vz), new("Vector3", 0, 0, 0))
            parts = (
                new("PoseWithCovariance", pose, np.zeros(36)),
                new("TwistWithCovariance", twist, np.zeros(36)),
            )
            for connection, message in (
                (
                    odom,
                    new("PoseStamped", header, pose)
                    if poses
                    else new("nav_msgs/Odometry", header, "cf1", *parts),
                ),
                (command, new("dcs_ros/Command", header, step, np.zeros(0), new("Vector3", *acceleration))),
            ):
                writer.write(connection, stamp, store.serialize_cdr(message, connection.msgtype))
    return path


def write_ulog(path, rows, landed=(), resets=()):
    """PX4's topics, in north, east and down. ``landed`` has the land detector's times and verdicts."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    def ned(vector):
        return vector[1], vector[0], -vector[2]

    state = "float x;float y;float z;float vx;float vy;float vz;"
    formats = {
        "vehicle_local_position": f"{state}uint8_t z_reset_counter;",
        "vehicle_local_position_setpoint": "float[3] acceleration;",
        "vehicle_land_detected": "bool landed;",
    }
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]
    parts += [
        message("F", f"{name}:uint64_t timestamp;{fields}".encode()) for name, fields in formats.items()
    ]
    parts += [message("A", struct.pack("<BH", 0, i) + name.encode()) for i, name in enumerate(formats)]
    for row in rows:
        stamp, count = round(1e6 * row[0]), sum(row[0] >= time for time in resets)
        parts.append(message("D", struct.pack("<HQ6fB", 0, stamp, *ned(row[1:4]), *ned(row[4:7]), count)))
        parts.append(message("D", struct.pack("<HQ3f", 1, stamp, *ned(row[7:]))))
    parts += [message("D", struct.pack("<HQ?", 2, round(1e6 * time), down)) for time, down in landed]
    path.write_bytes(b"".join(parts))
    return path


def ticking(intervals, steps=200):
    """Rows of a double integrator with NOISE for each 0.1 s, whose ticks take these intervals in turn."""
    rng, rows, time = np.random.default_rng(2), [], 0.0
    position, velocity = np.array([0.0, 0.0, 1.0]), np.zeros(3)
    for tick in np.resize(intervals, steps):
        goal = np.sin(time * np.array([1.3, 2.1, 1.7])) + np.array([0, 0, 2])
        command = 2 * (goal - position) - 2 * velocity
        rows.append([time, *position, *velocity, *command])
        noise = rng.normal(0, [[NOISE["position"]], [NOISE["velocity"]]], (2, 3)) * np.sqrt(tick / 0.1)
        position = position + tick * velocity + tick**2 / 2 * command + noise[0]
        velocity = velocity + tick * command + noise[1]
        time += tick
    return np.array(rows)


def test_noisy_late_measurements_in_closed_loop_give_back_every_parameter(scenario_of, tmp_path):
    sensor, wind = (
        {"position": 0.01, "velocity": 0.04, "latency": 0.06},
        {"velocity": [2, -1, 0], "drag": 0.4},
    )
    rows = flown(scenario_of(HOVER, noise=NOISE, sensor=sensor, wind=wind, inner_loop={"lag": 0.12}))
    blocks = calibrate_flight(write_bag(tmp_path / "bag", rows, StoragePlugin.MCAP)).blocks
    assert blocks["noise"]["velocity"] == pytest.approx([0.03] * 3, rel=0.12)
    assert blocks["inner_loop"]["lag"] == pytest.approx([0.12] * 3, abs=0.02)
    assert blocks["sensor"]["position"] == pytest.approx([0.01] * 3, rel=0.1)
    assert blocks["sensor"]["velocity"] == pytest.approx([0.04] * 3, rel=0.1)
    assert blocks["sensor"]["latency"] == pytest.approx(0.06, abs=0.015)
    assert blocks["wind"]["drag"] == pytest.approx(0.4, abs=0.04)
    assert blocks["wind"]["velocity"] == pytest.approx([2, -1, 0], abs=0.2)


def test_gusts_are_told_from_noise_and_from_a_steady_wind(scenario_of, tmp_path):
    wind = {"velocity": [2, 0], "drag": 0.4, "gusts": {"std": [1.5, 0.8], "time": 1.5}}
    scenario = scenario_of([([0, 0], [0, 0])], noise=NOISE, wind=wind)
    calibration = calibrate_flight(write_csv(tmp_path / "log.csv", flown(scenario), "t,x,y,vx,vy,ax,ay"))
    fitted = yaml.safe_load(calibration.text)
    assert fitted["noise"]["velocity"] == pytest.approx([0.03] * 2, rel=0.15)
    assert fitted["wind"]["gusts"]["std"] == pytest.approx([1.5, 0.8], rel=0.25)
    assert fitted["wind"]["gusts"]["time"] == pytest.approx(1.5, rel=0.35)
    assert fitted["wind"]["velocity"] == pytest.approx([2, 0], abs=0.6)


def test_a_flight_on_the_plain_model_shows_its_noise_and_nothing_else(scenario_of, tmp_path):
    rows = flown(scenario_of(HOVER, noise=NOISE), steps=600)
    rows[300:310, 7:] = np.nan
    bag = write_bag(tmp_path / "bag", np.delete(rows, range(100, 120), axis=0), StoragePlugin.SQLITE3)
    blocks = calibrate_flight(bag / "bag.db3").blocks
    assert blocks.keys() == {"noise", "inner_loop"}
    assert blocks["inner_loop"] == {"lag": 0}
    for part, deviation in NOISE.items():
        assert blocks["noise"][part] == pytest.approx([deviation] * 3, rel=0.1)


def test_a_planar_table_of_positions_alone_gives_a_sensor_of_position_alone(scenario_of, tmp_path):
    scenario = scenario_of(
        [([0, 0], [0, 0])], noise=NOISE, sensor={"position": 0.005}, inner_loop={"lag": 0.2}
    )
    table = write_csv(tmp_path / "log.csv", flown(scenario)[:, [0, 1, 2, 5, 6]], "t,x,y,ax,ay")
    blocks = calibrate_flight(table).blocks
    assert blocks["sensor"] == {"position": pytest.approx([0.005] * 2, rel=0.15), "latency": 0}
    assert blocks["noise"]["velocity"] == pytest.approx([0.03] * 2, rel=0.15)
    assert blocks["inner_loop"]["lag"] == pytest.approx([0.2] * 2, abs=0.03)


def test_the_printed_blocks_fly_rotorpys_own_controller_in_a_wind(scenario_of, tmp_path):
    pair = [([-1.5, 0, 1], [1.5, 0, 1]), ([1.5, 0.1, 1], [-1.5, 0.1, 1])]
    rows = flown(scenario_of(pair, wind={"velocity": [2, 0, 0]}), steps=250, plant="rotorpy-stock")
    arguments = [write_csv(tmp_path / "log.csv", rows), "--scenario", tmp_path / "made.yaml", "--out"]
    result = CliRunner().invoke(app, ["calibrate", *map(str, arguments), str(tmp_path / "fitted.yaml")])
    pasted = scenario_of(pair, **yaml.safe_load(result.stdout.split("wrote")[0]))
    assert pasted.fingerprint == load_scenario(tmp_path / "fitted.yaml").fingerprint
    assert pasted.drones[0].lag == pytest.approx([0.18, 0.18, 0.07], abs=0.03)
    flight = simulate(pasted, plant="rotorpy-stock")
    assert flight.status == "arrived"
    assert np.abs(flight.velocities).max() < 1.5 + 3 * 0.03


def test_a_bag_of_poses_gives_positions_and_no_velocities(scenario_of, tmp_path):
    rows = flown(scenario_of(HOVER), steps=60)
    log = cut(read_bag(write_bag(tmp_path / "bag", rows, StoragePlugin.MCAP, poses=True)), tmp_path)
    assert (log.dt, log.names, log.has_velocity) == (0.1, ("cf1",), False)
    assert log.stretches[0][:, [0, 2]].reshape(60, 6) == pytest.approx(np.delete(rows, [0, 4, 5, 6], axis=1))


def test_rows_in_which_the_planner_was_not_in_command_are_left_out(scenario_of, tmp_path):
    rows = flown(scenario_of(HOVER), steps=100).astype(object)
    states = np.where(np.arange(100) < 30, "no_odometry", "flying")
    table = write_csv(tmp_path / "log.csv", np.c_[rows, states], "t,x,y,z,vx,vy,vz,ax,ay,az,state")
    assert cut(read_csv(table), table).steps == 69
    assert cut(read_csv(table), table, start=3.95, end=9.55).steps == 55


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("none.csv", None, "no such file"),
        ("empty.csv", "t,drone,x,y,ax,ay\n", "only 0 steps"),
        ("short.csv", "t,drone,x,y,ax,ay\n0,a,0,0,0,0\n0.1,a,0,0,0,0\n", "only 0 steps"),
        ("other.csv", "t,drone,x,y\n0,a,0,0\n", "ax"),
        ("broken.mcap", "no bag", "cannot be read as a ROS 2 bag"),
        ("broken.db3", "no bag", "cannot be read as a ROS 2 bag"),
        ("broken.ulg", "no log", "cannot be read as a ULog"),
        ("bare.ulg", "ULog\x01\x12\x35\x01" + "\0" * 8, "holds no vehicle_local_position"),
        (".", None, "neither a run's"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_refused_with_the_cause(tmp_path, name, content, message):
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        calibrate_flight(tmp_path / name)


def test_uneven_ticks_give_the_mean_step_and_no_more_noise(tmp_path):
    calibration = calibrate_flight(write_csv(tmp_path / "log.csv", ticking([0.092, 0.108])))
    assert (calibration.log.dt, calibration.log.steps) == (0.1, 199)
    assert calibration.blocks["noise"]["position"] == pytest.approx([0.002] * 3, rel=0.15)


@pytest.mark.parametrize(
    ("height", "jitter", "command", "cause"),
    [(5.0, 0.0, -100.0, "on the ground"), (0.03, 0.003, -2.0, "on the ground"), (0.5, 0.0, 1.0, "frozen")],
)
def test_rows_that_are_not_flight_are_left_out_and_counted(tmp_path, height, jitter, command, cause):
    flight = ticking([0.1])
    before = np.zeros((20, 10))
    before[:, 0] = np.arange(-20, 0) / 10
    before[:, 1:4] = np.random.default_rng(0).normal([0, 0, height], jitter, (20, 3))
    before[:, 9] = command
    log = cut(read_csv(write_csv(tmp_path / "log.csv", np.r_[before, flight])), tmp_path)
    assert np.concatenate(log.stretches).reshape(-1, 9) == pytest.approx(flight[:, 1:])
    assert log.omissions.startswith("Left out 20 rows")
    assert cause in log.omissions


@pytest.mark.parametrize(
    ("cells", "factor", "offset", "cause"),
    [
        (np.s_[:, 9], 1, 9.81, "includes gravity"),
        (np.s_[:, 1:4], 1000, 0, "units"),
        (np.s_[:, 5], -1, 0, "frame"),
        (np.s_[:, 7:], 0, 0, "never change"),
        (np.s_[60:, 1], 1, 0.4, "cf1's at 6.00 s, where x jumps by 0.4 m"),
    ],
)
def test_a_fit_that_cannot_be_believed_is_refused_with_the_cause(tmp_path, cells, factor, offset, cause):
    rows = ticking([0.1], steps=80)
    rows[cells] = factor * rows[cells] + offset
    with pytest.raises(InputError, match=f"no believable fit.*{cause}"):
        calibrate_flight(write_csv(tmp_path / "log.csv", rows))


def test_a_ulog_is_fitted_in_east_north_up_without_its_time_on_the_ground(tmp_path):
    rows = ticking([0.02], steps=2000)
    rows[:, 7] -= 0.3  # A wind pushes it east.
    ulog = write_ulog(tmp_path / "log.ulg", rows, [(0, True), (1.95, False), (38.95, True)], resets=[20])
    calibration = calibrate_flight(ulog)
    assert "# Left out 60 rows on the ground, 1 row in which PX4's estimate" in calibration.text
    assert calibration.log.dt == 0.1
    assert calibration.log.stretches[0][0, 0] == pytest.approx(rows[150, 1:4], abs=1e-6)
    # Noise that acts all through a step correlates position and velocity by 0.5, and is no sensor's.
    # PX4's feedback takes a tenth of it away before the step ends.
    assert calibration.blocks["noise"]["velocity"] == pytest.approx([0.9 * 0.03 * 1.5**0.5] * 3, rel=0.1)
    assert "sensor" not in calibration.blocks
    wind = calibration.blocks["wind"]
    assert wind["drag"] * np.array(wind["velocity"]) == pytest.approx([0.3, 0, 0], abs=0.1)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2000), st.binary(max_size=4), st.booleans())
def test_a_damaged_ulog_is_read_or_refused(tmp_path_factory, at, damage, truncated):
    path = write_ulog(tmp_path_factory.mktemp("ulog") / "log.ulg", ticking([0.1], steps=70))
    whole = path.read_bytes()
    path.write_bytes(whole[:at] + damage + (b"" if truncated else whole[at + len(damage) :]))
    try:
        assert 50 <= cut(read_ulog(path), path).steps <= 69
    except InputError as error:
        assert str(error).startswith(f"{path}: ")


def test_a_small_misfit_is_no_reason_to_refuse_a_quiet_flight(scenario_of, tmp_path):
    quiet = scenario_of([([0, 0], [0, 0])], noise={"position": 1e-4, "velocity": 2e-3})
    rows = flown(quiet, steps=80)
    rows[40:, 1] += 0.008
    blocks = calibrate_flight(write_csv(tmp_path / "log.csv", rows, "t,x,y,vx,vy,ax,ay")).blocks
    assert blocks["noise"]["velocity"] == pytest.approx([2e-3] * 2, rel=0.3)
