# What a drone says to agree on an order of passage. It is sent only by drones that wait for one or follow one.

Envelope envelope

# Statuses: the sender's own and, with a limited range, those that it passes on. Each array has one entry for each.
int32[] drone         # its index in the scenario
int32[] step          # at which that drone said this
int32[] call          # the step of the latest call for an order that it has joined
bool[] waiting        # whether it awaits the answer to that call
bool[] parked         # whether it is at its goal
int64[] order         # the number of the latest order that it has followed
int32[] visit         # in that order, to which it is on its way
int32[] vertices      # 4 for each: the roadmap's vertices of that visit and the next
float32[] position    # 3 for each, m: where it is, or where it stops to wait
float32[] goal        # 3 for each, m
float32[] closed      # 6 for each, m: the centre and half size of a box that it avoids; zeros if none

# An order of passage, if anyone is heard to wait for it. Otherwise there are no members.
int64 order_number    # the step at which it was issued, times the size of the team, plus its leader's index
int32 order_call      # the call that it answers
bool impossible       # whether the members can never all arrive
int32[] members       # ascending
int32[] counts        # of each member's visits
int32[] visit_vertices
int32[] visit_ticks   # at which the solution has the member arrive there
