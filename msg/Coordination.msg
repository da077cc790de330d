# One round of the centralised method, between the drones and the first of them, which plans for all.

Envelope envelope

Track committed   # the plan that the sender flies

# In round 0, from the other drones; otherwise empty. All run from the next step on.
float64[] states    # (horizon + 1) x states: the sender's present plan, from the state that it expects
float64[] inputs    # horizon x inputs
float64[] targets   # m, world frame: (horizon + 1) x 3, the position that draws each state

# In round 1, from the first drone, if its solve succeeded; otherwise empty.
float64[] team      # the team's plan, laid out as TeamCopy's copy
int64[] served      # the drones whose states it had; the others must keep the plans that they have
