"""Model predictive control by hierarchical ADMM, each drone against its neighbours' predictions."""
