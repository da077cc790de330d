"""The free space: how much room a drone needs, where there is that room, and the routes through it."""
