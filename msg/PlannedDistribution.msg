# A drone's policy and the distribution of its states under it, from header.stamp on.
#
# k steps in, the input is feedforward[k] + feedback[k] (x - mean[k]). After the last step it is
# hold_gain (x - last mean). A vehicle that gets no Command flies this, and so comes to rest safely.
# Matrices are row-major. The state begins with the position and then the velocity.

std_msgs/Header header
int64 step
float64 dt         # s
uint16 states      # n
uint16 inputs      # m

float64[] mean          # (T + 1) x n
float64[] covariance    # (T + 1) x n x n
float64[] feedforward   # T x m
float64[] feedback      # T x m x n
float64[] hold_gain     # m x n
