"""Describes, starts and supervises the processes of a flight."""
