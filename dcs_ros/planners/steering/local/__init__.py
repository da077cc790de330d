"""One drone's own optimisation problem: its constraints, the local update and the certificate."""
