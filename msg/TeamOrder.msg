# The monitor's standing order to every pilot, repeated several times a second.

std_msgs/Header header
string scenario   # the scenario's fingerprint

string order      # wait, arm, disarm, takeoff, fly, hold, land or stop
string reason
