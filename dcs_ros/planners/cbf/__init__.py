"""Control barrier functions, split between the drones by the violation-free method. See docs/cbf.md."""
