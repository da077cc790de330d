"""One drone's planner as a node, with its radio."""
