# What a tracker reports at one time, in any frame that TF gives. It need not have every object every time.

std_msgs/Header header
TrackedObject[] objects
