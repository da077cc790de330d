"""What drones tell each other, as rows of tables and as packets."""
