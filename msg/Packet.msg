# One round of consensus ADMM, from one drone to all its neighbours, in a compact form that may change between releases.
# Its first byte is its version. Your own nodes should read Negotiation, which has the same in plain fields.

uint8[] data
