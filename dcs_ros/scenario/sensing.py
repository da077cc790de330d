"""The keys for what a drone measures, how it answers a command, and the air that it flies in."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from dcs_ros.scenario.fields import READ, Block, NonNegative, Numbers, PerAxis, Positive, StateBlocks

USUAL_DRAG = 0.25  # 1/s, about a hovering Crazyflie's


def _topic(name: str) -> str:
    if not re.fullmatch(r"/?[A-Za-z]\w*(/[A-Za-z]\w*)*", name, re.ASCII) or len(name) > 150:
        raise ValueError(
            f'"{name[:80]}" cannot be a topic. Use up to 150 letters, digits, underscores and single '
            "slashes, and start each part with a letter"
        )
    return name


Topic = Annotated[str, AfterValidator(_topic)]


class BiasSpec(Block):
    """A slowly wandering error in the position: its standard deviation [m] and correlation time [s]."""

    position: PerAxis
    time: Positive


class GustsSpec(Block):
    """Gusts that the whole team shares: their standard deviation [m/s] and correlation time [s]."""

    std: PerAxis
    time: Positive


class CloudSpec(Block):
    """A point cloud of what stands still: its topic, the side [m] of the cubes that it is sorted into, and
    the time [s] for which a cube that is in range outlasts its last point.
    """

    topic: Topic = "cloud"
    resolution: Annotated[float, Field(allow_inf_nan=False, ge=0.01, le=100), READ] = 0.2
    memory: Positive = 10.0

    @property
    def padding(self) -> float:
        """The distance [m] by which each cube is grown."""
        return self.resolution / 4


class BodySpec(Block):
    """One object with an odometry topic: all within ``radius`` [m] of an upright line of ``height`` [m]."""

    topic: Topic
    radius: Positive
    height: NonNegative = 0.0


class ObjectsSpec(Block):
    """Tracked objects: the topic of a list of them, single bodies, and the time [s] for which one outlasts
    its last report.
    """

    topic: Topic = "objects"
    bodies: Annotated[list[BodySpec], Field(max_length=32, default_factory=list)]
    memory: Positive = 2.0


class SensorSpec(StateBlocks):
    """The standard deviation of each measured part of the state, the age [s] of a measurement, and how
    obstacles are sensed.
    """

    latency: NonNegative = 0.0
    bias: BiasSpec | None = None
    range: Positive | None = None
    cloud: CloudSpec | None = None
    objects: ObjectsSpec | None = None

    @property
    def senses_obstacles(self) -> bool:
        return bool(self.range or self.cloud or self.objects)

    @property
    def senses_state(self) -> bool:
        """Whether it describes the measurement of the state. A block that says nothing at all does."""
        parts = (self.position, self.velocity, self.attitude, self.rate, self.latency, self.bias)
        return any(parts) or not self.senses_obstacles


class InnerLoopSpec(Block):
    """The time constant [s] with which the vehicle's acceleration follows the command."""

    lag: PerAxis


class WindSpec(Block):
    """The drones estimate the wind and reject it. Only the simulated plants are told its velocity [m/s]."""

    velocity: Numbers | None = None
    drag: Annotated[float, Field(allow_inf_nan=False, gt=0, le=10), READ] = USUAL_DRAG
    allowance: PerAxis = Field(default_factory=lambda: [2.0])
    drift: Annotated[float, Field(allow_inf_nan=False, ge=0, le=10), READ] = 0.15
    gusts: GustsSpec | None = None
