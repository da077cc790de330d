"""Model predictive control by consensus ADMM on copies of the whole team's plan."""
