"""A Kalman filter between a drone's measurements and its planner. docs/estimation.md gives the method."""
