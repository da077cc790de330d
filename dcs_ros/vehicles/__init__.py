"""Real vehicles, from ground to ground. Nothing here knows ROS or reads a clock: times are given, in s."""
