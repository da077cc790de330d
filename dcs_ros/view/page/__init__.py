"""The 3-D page, served by viser to this machine only."""
