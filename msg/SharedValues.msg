# The sender's side of the handshake on one kind of value that it shares with each neighbour.
# Values are numbered by the step from which they are offered; -1 is none.

int64[] neighbour   # its index in the scenario's drones
int64[] held        # the value that the sender takes to be common
int64[] latest      # from the lower index, its open offer; from the higher, the newest offer answered

# From the lower index, the open offer; from the higher, the value held. One row for each entry of told_to,
# as the sender sees it: the neighbour's view is its negative.
int64[] told_to
float64[] values
