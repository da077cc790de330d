"""A run as a ROS 2 bag in MCAP, written without ROS."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from dcs_ros.arrays import Vector
from dcs_ros.models.linear import LinearModel
from dcs_ros.reading.bag_types import message_types
from dcs_ros.view.ellipsoids import DEFAULT_PROBABILITY
from dcs_ros.view.recording import Recording
from dcs_ros.view.scene import MARKER_TYPES, Shape

_ROSBAG2_VERSION: Final = 8  # the older of the two that rosbags writes, so that more distributions read it
_UPRIGHT = np.array([1.0, 0, 0, 0])
# A topic with no stored QoS is played as volatile, and a display that asks for transient local gets nothing.
_UNLIMITED = QosTime(0, 0)
_KEPT = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNLIMITED,
    lifespan=_UNLIMITED,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNLIMITED,
    avoid_ros_namespace_conventions=False,
)


def write_bag(recording: Recording, path: Path) -> None:
    """Write the folder ``path``. Its files appear only once they are whole."""
    messages = _Messages(recording)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".bag", dir=path.parent) as scratch:
        draft = Path(scratch, "bag")
        writer = Writer(draft, version=_ROSBAG2_VERSION, storage_plugin=StoragePlugin.MCAP)
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        with writer:
            connections: dict[str, Any] = {}
            for step, time in enumerate(recording.trajectory.times.tolist()):
                for topic, message in messages.at(step):
                    kind = message.__msgtype__
                    if topic not in connections:
                        connections[topic] = writer.add_connection(
                            topic, kind, typestore=messages.store, offered_qos_profiles=[_KEPT]
                        )
                    writer.write(
                        connections[topic], round(time * 1e9), messages.store.serialize_cdr(message, kind)
                    )
        path.mkdir(exist_ok=True)
        for file in draft.iterdir():
            file.replace(path / file.name)


class _Messages:
    """Builds the messages of a live flight from its log, which has no attitudes."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.store = message_types()
        self._accelerates = [_input_is_acceleration(drone.model) for drone in recording.scenario.drones]

    def _new(self, kind: str, *values: Any, **fields: Any) -> Any:
        return self.store.types[kind.replace("/", "/msg/")](*values, **fields)

    def at(self, step: int) -> Iterator[tuple[str, Any]]:
        recording = self._recording
        new = self._new
        scenario = recording.scenario
        trajectory = recording.trajectory
        stamp = new("builtin_interfaces/Time", *divmod(round(trajectory.times[step] * 1e9), 10**9))
        header = new("std_msgs/Header", stamp, "world")
        transforms = []
        for index, track in enumerate(recording.tracks(step)):
            name = scenario.drones[index].name
            acceleration = trajectory.accelerations[step, index]
            pose = self._pose(track.position, _UPRIGHT)
            yield f"/{name}/odom", self._odometry(header, name, pose, trajectory.velocities[step, index])
            control = acceleration[: scenario.dimension if self._accelerates[index] else 0].copy()
            yield (
                f"/{name}/command",
                new("dcs_ros/Command", header, step, control, self._vector(acceleration)),
            )
            yield f"/{name}/status", self._status(header, step, index, track.goal, track.neighbours)
            transform = new("geometry_msgs/Transform", self._vector(track.position), pose.orientation)
            transforms.append(new("geometry_msgs/TransformStamped", header, name, transform))
        yield "/tf", new("tf2_msgs/TFMessage", transforms)
        counts: Counter[str] = Counter()
        markers = []
        for shape in recording.scene(step, DEFAULT_PROBABILITY):
            markers.append(self._marker(header, shape, counts[shape.layer]))
            counts[shape.layer] += 1
        yield "/swarm/markers", new("visualization_msgs/MarkerArray", markers)

    def _vector(self, values: Vector, kind: str = "Vector3") -> Any:
        return self._new(f"geometry_msgs/{kind}", *values.tolist())

    def _pose(self, position: Vector, orientation: Vector) -> Any:
        w, x, y, z = orientation.tolist()
        turn = self._new("geometry_msgs/Quaternion", x, y, z, w)
        return self._new("geometry_msgs/Pose", self._vector(position, "Point"), turn)

    def _odometry(self, header: Any, name: str, pose: Any, velocity: Vector) -> Any:
        new = self._new
        exact = np.zeros(36)
        twist = new("geometry_msgs/Twist", self._vector(velocity), self._vector(np.zeros(3)))
        return new(
            "nav_msgs/Odometry",
            header,
            name,
            new("geometry_msgs/PoseWithCovariance", pose, exact),
            new("geometry_msgs/TwistWithCovariance", twist, exact),
        )

    def _status(self, header: Any, step: int, index: int, goal: Vector, neighbours: Sequence[int]) -> Any:
        recording = self._recording
        trajectory = self._recording.trajectory
        primal_residual = dual_residual = np.nan
        if recording.intentions and step < recording.planned_steps:
            primal_residual, dual_residual = recording.intentions.residuals[step, index].tolist()
        reference = np.zeros(0) if recording.references is None else recording.references[step, index]
        return self._new(
            "dcs_ros/DroneStatus",
            header=header,
            step=step,
            state=trajectory.states[step][index],
            detail=trajectory.details[step][index],
            certified=bool(trajectory.certified[step, index]),
            neighbours=[recording.scenario.drones[other].name for other in neighbours],
            goal=np.array(goal),
            primal_residual=primal_residual,
            dual_residual=dual_residual,
            cpu_seconds=1e-3 * recording.step_times[step, 0] if step < len(recording.step_times) else np.nan,
            reference=reference[~np.isnan(reference)],
        )

    def _marker(self, header: Any, shape: Shape, number: int) -> Any:
        new = self._new
        nothing = np.zeros(0, np.uint8)
        return new(
            "visualization_msgs/Marker",
            header=header,
            ns=shape.layer,
            id=number,
            type=MARKER_TYPES[shape.kind],
            action=0,
            pose=self._pose(shape.position, shape.orientation),
            scale=self._vector(shape.size),
            color=new("std_msgs/ColorRGBA", *shape.colour, shape.opacity),
            lifetime=new("builtin_interfaces/Duration", shape.lifetime, 0),
            frame_locked=False,
            points=[self._vector(point, "Point") for point in shape.points],
            colors=[],
            texture_resource="",
            texture=new("sensor_msgs/CompressedImage", header, "", nothing),
            uv_coordinates=[],
            text=shape.text,
            mesh_resource="",
            mesh_file=new("visualization_msgs/MeshFile", "", nothing),
            mesh_use_embedded_materials=False,
        )


def _input_is_acceleration(model: LinearModel) -> bool:
    alone = np.eye(model.dimension, model.states + model.inputs, model.states)
    return model.inputs == model.dimension and np.allclose(model.acceleration_map, alone)
