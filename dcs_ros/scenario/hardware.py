"""The keys for real vehicles, and for the monitor that watches them."""

from dcs_ros.scenario.fields import Block


class VehicleSpec(Block):
    pass


class MonitorSpec(Block):
    pass
