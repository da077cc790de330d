# The Gaussian distribution of a drone's position at each step of a plan. After the last, it stays there.

int64 step             # of the first entry
float64[] mean         # m, world frame: (horizon + 1) x 3
float64[] covariance   # m^2: (horizon + 1) x 3 x 3
