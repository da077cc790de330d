# A drone's account of one step, sent when it has finished that step's work.

std_msgs/Header header
int64 step

string state     # such as flying, at_goal or infeasible; docs/safety.md lists them
string detail    # the cause, in words
bool certified   # whether this step's command came from a plan that was certified for it

string[] neighbours
float64[3] goal           # m, world frame
float64 primal_residual   # m, the largest over its neighbours
float64 dual_residual     # m
float64 cpu_seconds       # spent on planning in this step
float64[] reference       # m, world frame: where its reference is at this step. Empty if it follows none
