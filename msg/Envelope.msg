# The start of every message from one drone to its neighbours.

string sender         # the drone's name
string scenario       # the fingerprint of its scenario; receivers refuse any but their own
int64 step            # control steps since /swarm/start
uint16 round          # from 0; the last message of a step has the number of rounds
float64[3] position   # m, world frame, as the sender measured it at this step
