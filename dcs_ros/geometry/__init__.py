"""Turns neighbours and obstacles into constraints, and finds a way round obstacles."""
