"""Converts sensed obstacles to ROS messages, and tracked objects and bodies from them."""

import array

import numpy as np
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from dcs_ros.arrays import Matrix
from dcs_ros.jit.records import blank
from dcs_ros.models.obstacles import ENDLESS
from dcs_ros.models.sensed import SensedObstacle
from dcs_ros.msg import Obstacles, TrackedObject
from dcs_ros.planners.perception.percepts import Sensed
from dcs_ros.ros.convert import from_odometry
from dcs_ros.ros.topics import doubles
from dcs_ros.ros.transforms import Placement
from dcs_ros.scenario.sensing import BodySpec

LARGEST = 1e7  # No usable number is greater, in any unit.
UNKNOWN_HEIGHT = 100.0  # m², the variance from which a tracker is taken to say nothing of the height
_ARRAYS = {
    "epochs": "epoch",
    "centers": "center",
    "half_sizes": "half_size",
    "radii": "radius",
    "velocities": "velocity",
}


def to_obstacles(obstacles: Sensed, header: Header) -> Obstacles:
    message = Obstacles(header=header, numbers=array.array("q", obstacles["number"].tobytes()))
    for name, field in _ARRAYS.items():
        setattr(message, name, doubles(obstacles[field]))
    return message


def from_obstacles(message: Obstacles) -> Sensed:
    """Raises ValueError unless the message is whole, and its numbers are usable."""
    obstacles = blank(SensedObstacle, len(message.numbers))
    obstacles["number"] = message.numbers
    for name, field in _ARRAYS.items():
        values = np.frombuffer(getattr(message, name))
        if values.size != obstacles[field].size or not np.isfinite(values).all():
            raise ValueError(f"{name} that are too few, too many or not finite")
        obstacles[field] = values.reshape(obstacles[field].shape)
    obstacles["moves"] = obstacles["velocity"].any(axis=1)
    return obstacles


def as_tracked(odometry: Odometry, body: BodySpec) -> TrackedObject:
    """A body's odometry as a tracked object in the same frame. Its twist is in the body's own."""
    tracked = TrackedObject(id=body.topic, position=odometry.pose.pose.position, radius=float(body.radius))
    velocity = tracked.velocity
    velocity.x, velocity.y, velocity.z = from_odometry(odometry, 3, False)[3:].tolist()
    tracked.size.z = float(body.height)
    tracked.position_covariance = odometry.pose.covariance.reshape(6, 6)[:3, :3].flatten()
    tracked.velocity_covariance = odometry.twist.covariance.reshape(6, 6)[:3, :3].flatten()
    return tracked


def from_tracked(
    objects: list[TrackedObject], placement: Placement, time: float, dimension: int
) -> tuple[Sensed, dict[int, str]]:
    """Return the usable objects in the world frame, and what is wrong with each other one, by its place.

    The deviations are those of the most doubtful direction. A box that is turned is replaced by one round it.
    """
    vectors = np.reshape(
        [(v.x, v.y, v.z) for each in objects for v in (each.position, each.velocity, each.size)], (-1, 3, 3)
    )
    radii = np.array([each.radius for each in objects])
    covariances = np.reshape(
        [(each.position_covariance, each.velocity_covariance) for each in objects], (-1, 2, 3, 3)
    )
    variances = covariances.diagonal(axis1=2, axis2=3)
    endless = (variances[:, 0, 2] >= UNKNOWN_HEIGHT) | (dimension == 2)
    covariances[endless, :, 2] = covariances[endless, :, :, 2] = 0.0
    numbers = np.hstack([vectors.reshape(-1, 9), radii[:, None], covariances.reshape(-1, 18)])
    checks = (
        ((variances < 0).any(axis=(1, 2)), "a negative variance"),
        ((vectors[:, 2] < 0).any(axis=1) | (radii < 0), "a negative size"),
        (~(np.abs(numbers) < LARGEST).all(axis=1), "a number that is NaN or too large"),
    )
    faults = {place: fault for wrong, fault in checks for place in np.flatnonzero(wrong).tolist()}
    usable = [place for place in range(len(objects)) if place not in faults]

    obstacles = blank(SensedObstacle, len(usable))
    positions, velocities, sizes = vectors[usable].swapaxes(0, 1)
    obstacles["center"] = placement.of(positions)
    obstacles["velocity"] = velocities @ placement.rotation.T
    obstacles["half_size"] = sizes @ np.abs(placement.rotation).T / 2
    obstacles["radius"] = radii[usable]
    obstacles["position_std"], obstacles["velocity_std"] = _deviations(covariances[usable]).T
    obstacles["epoch"] = time
    obstacles["half_size"][endless[usable], 2] = ENDLESS
    obstacles["velocity"][endless[usable], 2] = 0.0
    return obstacles, faults


def _deviations(covariances: Matrix) -> Matrix:
    return np.asarray(
        np.sqrt(np.linalg.eigvalsh(covariances + covariances.swapaxes(-1, -2))[..., -1].clip(0) / 2)
    )
