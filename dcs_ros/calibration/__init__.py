"""Fits a scenario's noise, lag, sensor and wind to a flight log: ``dcs calibrate``."""
