"""Compiles the kernels or the messages, so that no two tests compile the same, and none waits in flight."""

import sys

import dcs_ros
from dcs_ros.planners.methods import warm_up
from dcs_ros.ros.vehicle_messages import load_vehicle_messages


def flight() -> None:
    warm_up("steering")


def others() -> None:
    dcs_ros.load_messages()
    load_vehicle_messages(["crazyswarm2", "mavros", "px4_msgs"])
    dcs_ros.plan(dcs_ros.load_scenario("plan_crossing"))
    warm_up("hierarchical")


{"flight": flight, "others": others}[sys.argv[1]]()
