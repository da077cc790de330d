# One round of the hierarchical methods, from one drone to all its neighbours.

Envelope envelope

Track committed   # the plan that the sender flies
Track proposal    # the plan that it would fly from the next step on; no positions if it has none
