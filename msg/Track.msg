# The positions that a drone plans to pass. After the last, it stays there.

int64 step            # of the first position
float64[] positions   # m, world frame: (horizon + 1) x 3
