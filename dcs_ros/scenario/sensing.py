"""The keys for what a drone measures, how it answers a command, and the air that it flies in."""

from typing import Annotated

from pydantic import Field

from dcs_ros.scenario.fields import READ, Block, NonNegative, Numbers, PerAxis, Positive, StateBlocks

USUAL_DRAG = 0.25  # 1/s, about a hovering Crazyflie's


class BiasSpec(Block):
    """A slowly wandering error in the position: its standard deviation [m] and correlation time [s]."""

    position: PerAxis
    time: Positive


class GustsSpec(Block):
    """Gusts that the whole team shares: their standard deviation [m/s] and correlation time [s]."""

    std: PerAxis
    time: Positive


class SensorSpec(StateBlocks):
    """The standard deviation of each measured part of the state, and the age [s] of a measurement."""

    latency: NonNegative = 0.0
    bias: BiasSpec | None = None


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
