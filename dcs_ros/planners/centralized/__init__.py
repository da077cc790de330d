"""The baseline: the first drone plans for the whole team."""
