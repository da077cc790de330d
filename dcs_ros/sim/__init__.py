"""Plants, the radio, the run loop and its log."""
