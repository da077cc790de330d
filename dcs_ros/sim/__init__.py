"""The simulator: plants, sensors, the referee and the run loop."""
