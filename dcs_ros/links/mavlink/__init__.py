"""The link to PX4 and ArduCopter, over MAVLink."""
