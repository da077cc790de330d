"""The Riccati interior point, which solves a whole flight's problem for ``dcs plan``."""
