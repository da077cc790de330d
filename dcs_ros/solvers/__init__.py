"""One drone's covariance steering problem, its policy and its solvers. Nothing here knows of scenarios."""
