"""Where each drone heads, and who goes first. Safety never depends on any of it."""
