"""What one drone learns of obstacles in flight. It does no I/O, and knows of no method."""
