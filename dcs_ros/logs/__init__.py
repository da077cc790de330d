"""The files that a flight writes as it goes, in the simulator and in the plant's node alike."""
