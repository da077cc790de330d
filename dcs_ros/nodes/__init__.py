"""The ROS 2 nodes: one for each ``dcs node KIND``, and the operator's."""
