"""The ROS 2 nodes, and how they are started. This is the only code that imports rclpy."""
