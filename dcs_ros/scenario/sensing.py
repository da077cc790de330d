"""The keys for what a drone measures, how it answers a command, and the air that it flies in."""

from dcs_ros.scenario.fields import Block


class SensorSpec(Block):
    pass


class InnerLoopSpec(Block):
    pass


class WindSpec(Block):
    pass
