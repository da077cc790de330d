"""The message types with which ROS 2 bags are read and written, without ROS."""

from typing import Any

from dcs_ros.system.resources import shipped


def message_types() -> Any:
    """A rosbags ``Typestore`` of the standard messages, and of those of ours that a bag holds."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_JAZZY)
    for name in ("Command", "DroneStatus"):
        definition = (shipped("msg") / f"{name}.msg").read_text(encoding="utf-8")
        store.register(get_types_from_msg(definition, f"dcs_ros/msg/{name}"))
    return store
