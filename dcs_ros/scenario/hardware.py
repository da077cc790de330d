"""The keys for real vehicles, and for the monitor that watches them. docs/vehicles.md describes them."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from dcs_ros.scenario.fields import READ, Block, NonNegative, Number, Numbers, Positive

GO_TO_RATE = 10.0  # Hz
# Beyond these, on any axis, a Crazyflie that is flown by go_to lags its goals and swings.
GO_TO_SPEED = 1.5  # m/s
GO_TO_ACCELERATION = 2.5  # m/s²
_KEYS_OF_LINK = {
    "ros": {"namespace", "feedback", "feedback_topic", "feedback_frame", "setpoint_topic"},
    "crazyswarm2": {"namespace", "feedback", "feedback_topic", "feedback_frame", "setpoints"},
    "mavlink": {"autopilot", "address", "baud", "system", "setpoint_timeout"},
    "mavros": {"autopilot", "namespace", "system", "setpoint_timeout"},
    "px4_msgs": {"namespace"},
}
_NEEDED_KEYS = {"mavlink": ("autopilot", "address"), "mavros": ("autopilot",)}
_FEEDBACK_TOPICS = {"mavros": "mavlink_source", "px4_msgs": "out/vehicle_local_position"}
_SETPOINT_TOPICS = {
    "crazyswarm2": "cmd_full_state",
    "mavros": "mavlink_sink",
    "px4_msgs": "in/trajectory_setpoint",
}


def _topic(name: str) -> str:
    if not re.fullmatch(r"(/[A-Za-z](_?[A-Za-z0-9])*)+", name):
        raise ValueError(f'"{name}" is not an absolute ROS name. Write one such as /cf1/pose')
    return name


def _address(address: str) -> str:
    network = re.fullmatch(r"(udpin|udpout|tcp):[\w.-]+:(\d{1,5})", address)
    if not (address.startswith("/") or (network and 0 < int(network[2]) < 65536)):
        raise ValueError(
            f'"{address}" is not an address. Write udpin:HOST:PORT to listen, udpout:HOST:PORT or '
            "tcp:HOST:PORT to call, or the absolute path of a serial port"
        )
    return address


def _in_space(position: list[float]) -> list[float]:
    if len(position) != 3:
        raise ValueError(f"needs x, y and z, and has {len(position)} numbers")
    return position


Topic = Annotated[str, AfterValidator(_topic)]
Share = Annotated[float, Field(allow_inf_nan=False, ge=0, le=1), READ]
Position = Annotated[Numbers, AfterValidator(_in_space)]


class VehicleSpec(Block):
    """The real vehicle that flies this drone under ``dcs launch``."""

    link: Literal["ros", "crazyswarm2", "mavlink", "mavros", "px4_msgs"]
    ground: Position | None = None  # where it stands in the world; by default below its start, at z = 0
    origin: Position = Field(default_factory=lambda: [0.0, 0.0, 0.0])  # of its own frame, in the world frame
    heading: Number = 0.0  # rad, anticlockwise from the world's x axis to its own (an autopilot's east)
    rate: Annotated[float, Field(allow_inf_nan=False, ge=5, le=500), READ] = 30.0  # Hz, of the setpoints
    follow_tolerance: Positive | None = None  # m from where its last half second of setpoints should take it

    namespace: Topic | None = None
    feedback: Literal["odometry", "pose", "tf"] | None = None
    feedback_topic: Topic | None = None
    feedback_frame: Annotated[str, Field(pattern=r"^\w[\w/.-]*$")] | None = None
    setpoint_topic: Topic | None = None
    setpoints: Literal["cmd_full_state", "go_to"] | None = None

    autopilot: Literal["px4", "ardupilot"] | None = None
    address: Annotated[str, AfterValidator(_address)] | None = None
    baud: Annotated[int, Field(ge=1200, le=12_000_000)] | None = None
    system: Annotated[int, Field(ge=1, le=254)] | None = None
    setpoint_timeout: Annotated[float, Field(ge=0.1, le=60), READ] | None = (
        None  # s; written to the autopilot
    )

    @model_validator(mode="after")
    def _fits_link(self) -> "VehicleSpec":
        allowed = _KEYS_OF_LINK[self.link]
        for key in sorted(set.union(*_KEYS_OF_LINK.values()) - allowed):
            if getattr(self, key) is not None:
                raise ValueError(f"{key} means nothing to a {self.link} link. Remove it")
        for key in _NEEDED_KEYS.get(self.link, ()):
            if getattr(self, key) is None:
                raise ValueError(f"a {self.link} link needs the key {key}. Add it")
        if getattr(self, key := "feedback_topic" if self.from_tf else "feedback_frame") is not None:
            raise ValueError(
                f"{key} means nothing {'with' if self.from_tf else 'without'} feedback: tf. Remove it"
            )
        return self

    @property
    def has_autopilot(self) -> bool:
        """Whether it runs PX4 or ArduCopter, which have flight modes and a north-east-down frame."""
        return self.link in ("mavlink", "mavros", "px4_msgs")

    @property
    def from_tf(self) -> bool:
        return self.feedback == "tf"

    @property
    def system_id(self) -> int:
        return self.system or 1

    @property
    def baud_rate(self) -> int:
        return self.baud or 57600

    @property
    def by_go_to(self) -> bool:
        return self.setpoints == "go_to"

    @property
    def falls_without_setpoints(self) -> bool:
        return self.link == "crazyswarm2" and not self.by_go_to

    @property
    def setpoint_rate(self) -> float:
        return GO_TO_RATE if self.by_go_to else self.rate

    @property
    def poses_only(self) -> bool:
        return self.feedback in ("pose", "tf") or (self.feedback is None and self.link == "crazyswarm2")

    def prefix(self, name: str) -> str:
        """The namespace of the driver of the drone called ``name``."""
        if self.link == "px4_msgs":
            return (self.namespace or f"/{name}").removesuffix("/fmu") + "/fmu"
        if self.link == "mavros":
            return self.namespace or f"/uas{self.system_id}"
        return self.namespace or (f"/{name}" if self.link == "crazyswarm2" else f"/{name}/vehicle")

    def feedback_on(self, name: str) -> str:
        last = _FEEDBACK_TOPICS.get(self.link, "pose" if self.poses_only else "odom")
        return self.feedback_topic or f"{self.prefix(name)}/{last}"

    def frame_of(self, name: str) -> str:
        return self.feedback_frame or name

    def setpoints_on(self, name: str) -> str:
        last = _SETPOINT_TOPICS.get(self.link, "setpoint")
        return self.setpoint_topic or f"{self.prefix(name)}/{last}"

    def ground_below(self, start: list[float]) -> list[float]:
        return self.ground or [start[0], start[1], 0.0]


class SiteSpec(Block):
    """Where on the Earth the world's origin is. The world's x axis then points east, and its y axis north."""

    latitude: Annotated[float, Field(allow_inf_nan=False, ge=-90, le=90), READ]  # degrees, WGS 84
    longitude: Annotated[float, Field(allow_inf_nan=False, ge=-180, le=180), READ]  # degrees
    altitude: Number  # m above mean sea level


class MonitorSpec(Block):
    """The limits of the pre-flight checks and of the monitor, for flights with real vehicles."""

    stale_after: Positive = 0.5  # s without a new pose or a planner's word
    land_after: NonNegative = 5.0  # s of holding for a fault
    start_tolerance: Positive = 0.3  # m from the stated place on the ground
    pose_tolerance: Positive = 0.1  # m, the largest standard deviation that a usable pose may state
    clock_tolerance: Positive = 0.03  # s
    workspace_margin: NonNegative = 0.2  # m beyond the workspace
    vertical_speed: Positive = 0.5  # m/s, of take-off and landing
    battery_to_arm: Share = 0.3  # of a full charge, below which a vehicle fails the checks
    battery_to_fly: Share = 0.2  # below which it lands
