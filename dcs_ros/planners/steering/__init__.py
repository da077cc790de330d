"""Distributed covariance steering over a receding horizon, with a certificate at every step."""
