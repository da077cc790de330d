"""Stand-ins for real vehicles. docs/hil.md says what they imitate, and from which source.

They share no code with the links that fly them, so that one wrong reading of a protocol cannot hide another.
"""
