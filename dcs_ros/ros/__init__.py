"""What the nodes and the links need of rclpy: topics, conversions and clocks. No node runs here."""

WORLD = "world"  # the frame of all positions, unless a flight names another
