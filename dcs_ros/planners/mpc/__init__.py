"""What the consensus, hierarchical and centralised methods share."""
