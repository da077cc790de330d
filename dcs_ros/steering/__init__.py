"""Covariance steering: the problem, its policy and its solvers."""
