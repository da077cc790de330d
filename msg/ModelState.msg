# The whole state of a linear model that has more states than nav_msgs/Odometry can carry.

std_msgs/Header header
float64[] state
