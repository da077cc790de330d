# One round of moving the barriers' walls, from one drone to all its neighbours. Lengths in m, world frame.

Envelope envelope

float64[3] next_position   # where this step's command takes the sender, in the mean
float64[3] stop            # where it would come to rest from there
float64[3] wish            # where its nominal command is taking that stopping point

# One entry for each side of safety.centroid, the minima first; empty with no region.
float64[] prices   # the multiplier of the sender's share, or minus its slack
float64[] spare    # the room that it could give away

SharedValues planes      # rows of 4: the normal and the offset
SharedValues transfers   # rows of one entry for each side: the room given to that neighbour
