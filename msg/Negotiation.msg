# One round of consensus ADMM, from one drone to all its neighbours. A drone may skip a round that changes nothing.

Envelope envelope

Tube committed   # the plan that the sender flies
Tube wish        # its latest iterate, which fixes its copy of every plane; empty if the same as committed

# Always empty. Who goes first is settled in Guidance messages.
int64[<=3] claim

# One entry for each neighbour. Contracts are numbered by the step at which their planes start; -1 is none.
int64[] neighbour      # its index in the scenario's drones
int64[] held           # the contract that the sender takes to be common
int64[] latest         # from the lower index, its open offer; from the higher, the newest offer answered
int64[] heard          # the step of the latest message from that neighbour
int64[] acknowledged   # the first step of that neighbour's latest plan that the sender has taken note of
float64[] whereabouts  # m, 3 for each: where the sender takes it to be; NaN if it has no idea

# The planes of open offers, horizon x 7, as the sender sees them: the normal (3), the offset at the
# start and the end of the step (2) and the spread at both (2), in m.
int64[] offered_to
float64[] planes

# The same for offers of one fixed plane, 7 numbers each, which is enough for drones that are far apart.
int64[] walled_to
float64[] walls

# True if only the neighbours with news have an entry. The last message of a step has them all.
bool partial
