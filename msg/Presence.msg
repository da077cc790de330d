# A slow beacon, from which drones learn whose topics to subscribe to.

string name
float64[3] position   # m, world frame
string[] hearing      # the drones whose topics it has subscribed to and found
