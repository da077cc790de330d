"""A run as one HTML file, which needs nothing else and asks the network for nothing."""
