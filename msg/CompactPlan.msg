# A PlannedDistribution in about a seventh of the bytes, for the plant and the pilot. Its form may change between releases.
# Its first byte is its version. Your own nodes should read PlannedDistribution, and may publish it.

uint8[] data
