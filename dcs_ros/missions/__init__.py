"""Orders to a flying team, and how each turns out. Nothing here does I/O."""
