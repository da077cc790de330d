"""What a drone keeps and does for each neighbour: ADMM, contracts, and silence."""
