"""Following a reference in time: the way round what blocks it, and the motion that keeps up with it."""
