"""Chooses a vehicle's link. Each is imported on first use, since its libraries may not be installed."""

from dcs_ros.ros.node import BaseNode
from dcs_ros.ros.vehicle_messages import load_vehicle_messages
from dcs_ros.scenario.hardware import SiteSpec, VehicleSpec
from dcs_ros.system.resources import require
from dcs_ros.vehicles.link import Link


def open_link(node: BaseNode, name: str, spec: VehicleSpec, site: SiteSpec | None = None) -> Link:
    if spec.has_autopilot:
        for module in ("pymap3d", "pymavlink", "serial"):
            require(module, "mavlink", "A PX4 or ArduPilot vehicle")
    load_vehicle_messages([spec.link])
    if spec.link == "mavlink":
        from dcs_ros.links.mavlink.link import MavlinkLink

        return MavlinkLink(spec, site)
    if spec.link == "mavros":
        from dcs_ros.links.mavros.link import MavrosLink

        return MavrosLink(node, name, spec, site)
    if spec.link == "px4_msgs":
        from dcs_ros.links.px4_dds.link import Px4DdsLink
        from dcs_ros.links.px4_dds.topics import Px4Topics

        return Px4DdsLink(Px4Topics(node, spec.prefix(name)), name, spec, site)
    if spec.link == "crazyswarm2":
        from dcs_ros.links.crazyflie.link import CrazyswarmLink, GoToLink

        return (GoToLink if spec.by_go_to else CrazyswarmLink)(node, name, spec)
    from dcs_ros.links.ros import RosLink

    return RosLink(node, name, spec)
