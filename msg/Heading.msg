# Where a drone's nose is to point.

uint8 KEEP=0      # go on as before
uint8 FIXED=1     # turn to yaw
uint8 FORWARD=2   # face where it goes

uint8 mode
float64 yaw   # rad, anticlockwise from the x axis
