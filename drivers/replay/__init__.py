"""Plays a recording as if it came from an amplifier."""
