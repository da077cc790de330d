# A vehicle's account of itself, from its pilot, once a step. The plant sends it for a simulated drone that
# flies among real ones.

std_msgs/Header header
string scenario   # the scenario's fingerprint

string phase      # such as grounded, flying or landing; docs/vehicles.md lists them
string detail     # what it is doing, or how its flight ended, in words
string fault      # on the ground, why it may not arm; in flight, what is wrong. Empty if all is well

float64[3] position   # m, world frame, at header.stamp; NaN until a pose has come
float64[3] velocity   # m/s
bool located          # false if the pose is stale. The position is then the last known
float64[3] rest       # m, where its setpoints end if nothing changes
bool settled          # whether they are there already
