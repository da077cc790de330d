"""Where each drone heads, and who goes first. docs/guidance.md describes the design.

Guidance only shapes the reference that a drone's cost follows. It has no part in safety, which rests on the
constraints.
"""
