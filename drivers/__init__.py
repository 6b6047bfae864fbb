"""Amplifier drivers. The core finds them through the entry-point group `hgafw.drivers`."""
