"""A flight in real time over DDS, among obstacles that the drones know only from point clouds and a tracker.

One drone meets a wall, and a person crosses the other's path. The scenario has both as unknown obstacles, so
the referee judges the flight, and a node here stands in for the lidar and the tracker.
"""

import array
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import dcs_ros
from dcs_ros import Scenario
from dcs_ros.arrays import Matrix, Vector
from dcs_ros.bringup.description import claim_domain

DCS = [sys.executable, "-m", "dcs_ros"]
POINTS = 30_000
COURSE_SECONDS = 20
RANGE_NOISE = 0.01  # m
COURSE = {
    "duration": COURSE_SECONDS,
    "limits": {"velocity": 1.5, "acceleration": 4, "workspace": {"min": [-9, -9, 0.2], "max": [9, 15, 2.3]}},
    "safety": {"risk": 1e-6},
    "obstacles": [
        {"type": "box", "center": [0.05, 0.5, 1.25], "size": [0.2, 2.4, 2.5], "known": False},
        {"type": "box", "center": [0, 0, -0.5], "size": [40, 40, 1], "known": False},
        {"type": "box", "center": [0, 0, 3], "size": [40, 40, 1], "known": False},
        {"type": "cylinder", "center": [0.5, 5.2], "radius": 0.3, "velocity": [0, 1.4], "known": False},
    ],
    "drones": [
        {"name": "cf1", "start": [-2, 0, 1.2], "goal": [1.2, 0, 1.2], "sensor": {"range": 4, "cloud": {}}},
        {
            "name": "cf2",
            "start": [-2.5, 8.5, 1.2],
            "goal": [2.5, 8.5, 1.2],
            "sensor": {"range": 4, "objects": {}},
        },
    ],
}


def cloud_of(points: Matrix) -> Any:
    """A PointCloud2 of these points, with an intensity after each as most drivers give."""
    from sensor_msgs.msg import PointCloud2, PointField

    names = "x", "y", "z", "intensity"
    fields = [
        PointField(name=name, offset=4 * i, datatype=PointField.FLOAT32, count=1)
        for i, name in enumerate(names)
    ]
    data = array.array("B", np.c_[points, np.ones(len(points))].astype("<f4").tobytes())
    return PointCloud2(
        height=1, width=len(points), fields=fields, point_step=16, row_step=len(data), data=data
    )


def scan(scenario: Scenario, origin: Vector, count: int, random: np.random.Generator) -> Matrix:
    """The first hits on the scenario's boxes of beams in random directions, relative to ``origin``."""
    beams = random.standard_normal((3, count))
    beams /= np.linalg.norm(beams, axis=0)
    ranges = np.full(count, np.inf)
    for box in (obstacle for obstacle in scenario.obstacles if obstacle.shape == "box"):
        one, other = ((box.center + side * box.half_size - origin)[:, None] / beams for side in (-1, 1))
        enters, leaves = np.minimum(one, other).max(axis=0), np.maximum(one, other).min(axis=0)
        ranges = np.where((enters > 0) & (enters < leaves), np.minimum(ranges, enters), ranges)
    return np.asarray((beams * (ranges + RANGE_NOISE * random.standard_normal(count))).T)


class Sensors:
    """Publishes a cloud for each odometry of cf1, and the person for each of cf2."""

    def __init__(self, node: Any, scenario: Scenario, count: int) -> None:
        from builtin_interfaces.msg import Time
        from dcs_ros.msg import TrackedObjects
        from nav_msgs.msg import Odometry
        from rclpy.qos import qos_profile_sensor_data
        from sensor_msgs.msg import PointCloud2

        from dcs_ros.ros.topics import LATEST

        self._scenario = scenario
        self._count = count
        self._random = np.random.default_rng(0)
        self._starts: list[Any] = []
        self.sent = 0  # clouds
        self.clouds = node.create_publisher(PointCloud2, "/cf1/cloud", qos_profile_sensor_data)
        self.objects = node.create_publisher(TrackedObjects, "/cf2/objects", qos_profile_sensor_data)
        node.create_subscription(Time, "/swarm/start", self._starts.append, LATEST)
        node.create_subscription(Odometry, "/cf1/odom", self._send_cloud, 1)
        node.create_subscription(Odometry, "/cf2/odom", self._send_person, 1)

    def _send_cloud(self, odometry: Any) -> None:
        point = odometry.pose.pose.position
        origin = np.array([point.x, point.y, point.z])
        points = scan(self._scenario, origin, self._count, self._random)
        cloud = cloud_of(points + origin)
        cloud.header.stamp = odometry.header.stamp
        self.clouds.publish(cloud)
        self.sent += 1

    def _send_person(self, odometry: Any) -> None:
        from dcs_ros.msg import TrackedObject, TrackedObjects

        from dcs_ros.ros.topics import from_stamp

        for start in self._starts:
            truth = self._scenario.obstacles[-1]
            x, y, _ = truth.center_at((from_stamp(odometry.header.stamp) - from_stamp(start)) * 1e-9)
            person = TrackedObject(id="person", radius=truth.radius)
            person.position.x, person.position.y = self._random.normal([x, y], 0.02).tolist()
            person.velocity.x, person.velocity.y = self._random.normal(truth.velocity[:2], 0.05).tolist()
            person.position_covariance = np.diag([0.02**2, 0.02**2, 1e6]).ravel()
            person.velocity_covariance = np.diag([0.05**2, 0.05**2, 1e6]).ravel()
            self.objects.publish(TrackedObjects(header=odometry.header, objects=[person]))


def fly(count: int) -> str:
    """Fly the course with clouds of this many points, and return a row of the table."""
    import rclpy
    from dcs_ros.msg import DroneStatus

    domain = claim_domain()
    rclpy.init(domain_id=domain)
    node = rclpy.create_node("sensors")
    statuses: list[Any] = []
    node.create_subscription(DroneStatus, "/cf1/status", statuses.append, 50)
    with tempfile.TemporaryDirectory() as scratch:
        file, out = Path(scratch, "course.yaml"), Path(scratch, "run")
        file.write_text(yaml.safe_dump(COURSE))
        sensors = Sensors(node, dcs_ros.load_scenario(file), count)
        environment = os.environ | {"ROS_DOMAIN_ID": str(domain)}
        nodes = (
            ["plant", str(file), "--out", str(out), "--stay"],
            *(["drone", str(file), name] for name in ("cf1", "cf2")),
        )
        plant, *drones = (
            subprocess.Popen([*DCS, "node", *each], env=environment, stdout=subprocess.DEVNULL)
            for each in nodes
        )
        try:
            while plant.poll() is None:
                rclpy.spin_once(node, timeout_sec=0.1)
        finally:
            for process in (plant, *drones):
                process.terminate()
                process.wait()
        summary = json.loads((out / "summary.json").read_text())
    node.destroy_node()
    rclpy.shutdown()
    milliseconds = 1e3 * np.array([status.cpu_seconds for status in statuses])
    cells = (
        f"{count:,}",
        f"{sensors.sent / COURSE_SECONDS:.1f}",
        summary["status"],
        f"{summary['min_clearance']:.2f}",
        f"{summary['uncertified_steps']} of {2 * summary['steps']}",
        f"{milliseconds.mean():.1f}, {milliseconds.max():.1f}",
    )
    return f"| {' | '.join(cells)} |"


def main(counts: list[int]) -> None:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    dcs_ros.load_messages()
    print("| Points | Rate [Hz] | Outcome | Clearance [m] | Uncertified steps | Mean, longest step [ms] |")
    print("| --- " * 6 + "|")
    for count in counts:
        print(fly(count), flush=True)


if __name__ == "__main__":
    main(list(map(int, sys.argv[1:])) or [POINTS])
