# What a drone should do from header.stamp until the next step.

std_msgs/Header header
int64 step

float64[] input                      # the model's own input, feed-forward plus feedback
geometry_msgs/Vector3 acceleration   # m/s^2, world frame, without gravity: what that input amounts to
