# One round of consensus ADMM, from one drone to all the others.

Envelope envelope

Track committed   # the plan that the sender flies
float64[] start   # the state that it expects to have at the next step, in its model's coordinates

# Its copy of the team's plan from the next step on: drones x horizon x (inputs + states), in the scenario's
# order. Each entry is multiplied by the square root of its weight in that drone's cost.
float64[] copy
