# One object that a tracker follows: all points within `radius` of a box of `size`. A ball has no size, and a
# box no radius. A person may have a radius of 0.3 and a size.z of 1.5.

string id                         # the same in every report of this object
geometry_msgs/Point position      # m, of its centre
geometry_msgs/Vector3 velocity    # m/s over the ground, along the frame's axes
float64[9] position_covariance    # m², row by row. With 100 or more for z, it is avoided at every height
float64[9] velocity_covariance    # m²/s², row by row
float64 radius                    # m
geometry_msgs/Vector3 size        # m, along the frame's axes
