# Obstacles in the world frame, with an entry for each in every array. One is all points within its radius of a
# box, which moves in a straight line.

std_msgs/Header header
int64[] numbers        # its place in the scenario's obstacles. From 10,000,000 on, it is not one of those
float64[] epochs       # s of the flight, at which it is at its centre
float64[] centers      # m, three for each
float64[] half_sizes   # m, three for each; 1e6 along z if it is endless
float64[] radii        # m
float64[] velocities   # m/s, three for each
