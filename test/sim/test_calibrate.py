"""``dcs calibrate`` finds again what a simulated flight was made with."""

import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from typer.testing import CliRunner

from dcs_ros import InputError, load_scenario, simulate
from dcs_ros.calibration.bag import read_bag
from dcs_ros.calibration.flight import calibrate_flight
from dcs_ros.calibration.log import cut, read_csv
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
        (".", None, "neither a run's"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_refused_with_the_cause(tmp_path, name, content, message):
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        calibrate_flight(tmp_path / name)
