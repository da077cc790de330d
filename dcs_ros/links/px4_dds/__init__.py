"""The link to PX4 through its own ROS 2 interface: ``px4_msgs`` over uXRCE-DDS."""
