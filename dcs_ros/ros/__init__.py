"""What the nodes and the links need of rclpy: topics, conversions and clocks. No node runs here."""
