"""Dynamics and geometry."""
