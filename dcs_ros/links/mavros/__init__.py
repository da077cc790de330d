"""The link to PX4 and ArduCopter through MAVROS."""
