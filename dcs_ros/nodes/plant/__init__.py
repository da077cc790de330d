"""The node that simulates the drones, keeps the clock and logs the flight."""
