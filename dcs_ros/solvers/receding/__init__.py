"""The receding-horizon solver, which a drone runs at every step of a flight."""
